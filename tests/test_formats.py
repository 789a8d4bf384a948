"""Stored data of every released format still opens, and means the same. Never rewrite a fixture."""

import io
import json
import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from benchmarks import worlds
from pyarrow import parquet
from tests.support.stored_cases import (
    CASES,
    FIXTURES,
    alarms,
    eventful,
    first_scheme,
    new_river_model,
    numbers,
    taught,
    verdicts,
)

import gglm
from gglm._model import layout
from gglm._storage import migrations
from gglm_connectors.checkpoints.format import VERSION, Checkpoint
from gglm_connectors.outputs import history


@pytest.fixture(params=[None, 1, 200_000], ids="group cells {}".format)
def each_grouping(request, monkeypatch):
    """Runs a test with the engine's own size of location groups, and as if that had been tuned."""
    monkeypatch.setattr(layout, "_GROUP_CELLS", request.param or layout._GROUP_CELLS)
    layout.lay_out.cache_clear()
    yield
    layout.lay_out.cache_clear()


@pytest.mark.usefixtures("each_grouping")
@pytest.mark.parametrize("name", CASES)
def test_a_loaded_state_is_saved_again_to_the_same_bits(name):
    path = FIXTURES / f"checkpoint-{CASES[name].versions[-1]}-{name}.ckpt"
    saved = Checkpoint.from_bytes(path.read_bytes(), path.name).streams["k"]
    stored = {key: (a.dtype, a.shape, a.data) for key, a in saved.arrays.items()}
    again = {
        key: (a.dtype.str, a.shape, a.tobytes()) for key, a in saved.estimator().state().items()
    }
    assert again == stored | {"version": again["version"]}


def test_a_new_version_of_the_state_is_one_of_the_checkpoint_too():
    assert migrations.VERSION <= VERSION
    assert all(case.versions[-1] >= migrations.VERSION for case in CASES.values())
    assert {v for case in CASES.values() for v in case.versions} == {*range(1, VERSION + 1)}


@pytest.mark.parametrize("version", range(3, VERSION + 1))
def test_a_checkpoint_keeps_gaps_times_and_votes_for_a_restart(version):
    path, (partition, _, later) = FIXTURES / f"checkpoint-{version}-eventful.ckpt", eventful()
    Checkpoint.from_bytes(path.read_bytes(), path.name).restore(partition)
    assert partition.streams["holed"].shortfall().missing == {"b": 1}
    assert partition.keys.spent_seeds == {"seeded": 7}
    partition.feed(later)
    assert [notice[:2] for notice in partition.notices] == [
        ("restarted", "grown"),
        ("went_back", "k"),
        ("expired", "silent"),
        ("expired", "holed"),
    ]
    steps = {name: stream.steps for name, stream in partition.streams.items()}
    assert steps == {"grown": 30, "k": 60 + 4 + (90 - 72) + (210 - 99)}


class OnlyPublicClasses(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("gglm") or name in {
            "Estimator",
            "Forecast",
            "MultiCountRegressor",
        }
        return super().find_class(module, name)


@pytest.mark.usefixtures("each_grouping")
@pytest.mark.parametrize("version", range(1, migrations.VERSION + 1))
def test_a_pickled_river_model_opens_whole_and_carries_on(version):
    with first_scheme() if version < 3 else nullcontext():
        fresh = taught(new_river_model(), range(300))
    with (FIXTURES / f"river-{version}.pickle").open("rb") as file:
        model = OnlyPublicClasses(file).load()
    for steps in (), range(300, 400):
        found, expected = (taught(m, steps).predict_one({"heat": 1}) for m in (model, fresh))
        assert found == pytest.approx(expected, rel=1e-6)
        found, expected = (m.estimator.solve().contrast("both") for m in (model, fresh))
        assert found == pytest.approx(expected, rel=1e-6)


def test_a_new_pickle_names_only_public_classes():
    data = pickle.dumps(taught(new_river_model(), range(3)))
    assert OnlyPublicClasses(io.BytesIO(data)).load().estimator.steps == 3


@pytest.mark.usefixtures("each_grouping")
@pytest.mark.parametrize(
    ("version", "name"),
    [(v, name) for name, case in CASES.items() for v in case.versions],
)
def test_a_checkpoint_opens_whole_and_carries_on(version, name):
    path, case = FIXTURES / f"checkpoint-{version}-{name}.ckpt", CASES[name]
    expected, partition = json.loads(path.with_suffix(".json").read_text()), case.partition()
    stored = Checkpoint.from_bytes(path.read_bytes(), path.name)
    stored.check(partition.rules, "counts", path.name)
    stored.restore(partition)
    assert (len(partition.streams["k"].order.held), list(partition.keys.pending)) == (2, ["new"])
    for moment, messages in ("saved", []), ("later", case.log()[case.saved :]):
        partition.feed(messages)
        assert numbers(partition) == pytest.approx(expected[moment], rel=1e-4, abs=1e-6)
        if f"{moment}_alarms" in expected:  # three fixtures record no alarms
            assert alarms(partition) == expected[f"{moment}_alarms"]
        if version > 1:
            assert verdicts(partition, version) == expected[f"{moment}_verdicts"]


@pytest.mark.parametrize("name", [name for name in CASES if 1 in CASES[name].versions])
def test_a_first_version_checkpoint_starts_its_checks_and_says_so(name):
    path = FIXTURES / f"checkpoint-1-{name}.ckpt"
    saved = Checkpoint.from_bytes(path.read_bytes(), path.name).streams["k"]
    estimator = saved.estimator()
    found = estimator.solve()
    assert all("unchecked" in link.reasons for link in found.links)
    assert estimator.options.steps_per_day == 1440
    if estimator.options.method == "efficient":
        assert found.checked_from == np.frombuffer(saved.arrays["folded.steps"].data, np.int64)
        assert f"checks start from step {found.checked_from:,}" in found.warnings[-1]
    if found.previous:
        assert found.previous.checked_from == found.previous.steps
        assert found.changes[-1].target not in {link.target for link in found.previous.certified}


def test_a_stored_stream_keeps_its_own_weights_however_wide_it_is():
    names = list(map(str, range(50)))
    with first_scheme():
        old = gglm.Estimator(names)
    old.update(np.random.default_rng(0).poisson(1, (150, 50)))
    new = "scheme", "stretch", "packing", "folded.rows", "folded.regime_row", "open_visit"
    state = {key: a for key, a in old.state().items() if not key.endswith(new)} | {"version": 2}
    for _ in range(2):  # the second time from today's version
        resumed = gglm.Estimator.from_state(names, state)
        assert not resumed.solve().shared_weights
        assert (resumed.solve().totals.upper == old.solve().totals.upper).all()
        state = resumed.state()


def test_checks_that_start_late_still_withdraw_false_links():
    counts = worlds.standard("daily cycle", 0).counts
    with first_scheme():
        first = gglm.Estimator(list("0123"))
    first.update(counts[:20_000])
    new = "checks.", "spans.", "checked_from", "folded.changed", "version"
    old = {key: a for key, a in first.state().items() if not any(word in key for word in new)}
    resumed = gglm.Estimator.from_state(first.locations, old)
    assert (resumed.solve().totals.lower == first.solve().totals.lower).all()
    resumed.update(counts[20_000:25_000])
    found = resumed.solve()
    assert {check.check for check in found.checks} == {"moving_baseline"}
    assert (len(found.links), len(found.certified)) == (16, 5)
    resumed.update(counts[25_000:])
    assert not any("unchecked" in link.reasons for link in resumed.solve().links)


@pytest.mark.parametrize("version", range(1, history.VERSION + 1))
def test_a_history_file_joins_todays(version):
    table = parquet.read_table(FIXTURES / f"history-{version}.parquet")
    assert table.schema.metadata[b"gglm.history.version"] == str(version).encode()
    assert table.select(history.SCHEMA.names).schema.equals(history.SCHEMA)
    assert table.to_pylist()[-1].items() >= {"kind": "total_influence", "upper": np.inf}.items()
