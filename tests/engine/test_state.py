"""`state`, `from_state` and pickles. tests/test_formats.py has the stored files themselves."""

import copy
import pickle
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.support.snapshots import bits

import gglm
from gglm._model import layout
from gglm._storage import migrations, stored_format

COUNTS = gglm.Simulator([[1.0, 0.3, 0.2], [0.5, 0.0, 0.4]]).draw(3000)
CAPS = {"max_baseline": 20, "max_branching": 1}


def fitted(counts=COUNTS, kind=gglm.Estimator, **options):
    estimator = kind(map(str, range(counts.shape[1])), **options)
    estimator.update(counts)
    return estimator


def revived(estimator, state=None):
    state = estimator.state() if state is None else state
    return gglm.Estimator.from_state(estimator.locations, state, **estimator.options.keywords())


def exact(state):
    return {key: (a.dtype, a.shape, a.tobytes()) for key, a in state.items()}


@contextmanager
def tuned(constants):
    """As in a release whose constants, given by their dotted names, have other values."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in constants.items():
            patch.setattr(name, value)
        layout.lay_out.cache_clear()
        yield
    layout.lay_out.cache_clear()


@st.composite
def streams(draw):
    """Locations, options, and the arguments of `update`, with gaps, missing counts and a change."""
    width, length = draw(st.integers(1, 4)), draw(st.sampled_from([0, 3, 40, 700, 2500]))
    names, random = list("abcd")[:width], np.random.default_rng(draw(st.integers(0, 1000)))
    edges = st.lists(st.tuples(st.sampled_from(names), st.sampled_from(names)), max_size=4)
    shared = {
        "weights": st.sampled_from(["unit", "variance"]),
        "horizon": st.just(500),
        "contrasts": st.just({"twice": [{"target": "a", "weight": 2}]}),
    }
    efficient = st.fixed_dictionaries(
        {"on_change": st.sampled_from(["restart", "alarm"]), "dispersion": st.just(1)},
        optional=shared
        | {
            "lags": st.just([1, (2, 4)]),
            "neighbours": edges,
            "season": st.sampled_from([[(6, 3)], [(6, 2), (24, 2)]]),
            "covariates": st.just(["heat"]),
            "signed": st.just(True),
            "steps_per_day": st.sampled_from([1, 24, 100.5]),
        },
    )
    drift = st.tuples(efficient, st.sampled_from([8, 50, 700])).map(
        lambda pair: pair[0] | {"drift": pair[1], "weights": "variance"}
    )
    paper = st.fixed_dictionaries(
        {"method": st.sampled_from(["basic", "advanced"]), "memory": st.integers(0, 2)},
        optional=shared,
    ).map(lambda options: options | CAPS)
    states = st.just({"family": "categorical", "states": 3})
    shared = st.one_of(efficient, drift).map(
        lambda options: options | {"shared_weights": "always", "neighbours": None, "weights": None}
    )
    options = draw(st.one_of(efficient, efficient, drift, shared, paper, states))

    counts = random.poisson(np.where(np.arange(length)[:, None] < 1500, 2, np.full(width, 9)))
    counts *= random.random(counts.shape) < draw(st.sampled_from([1, 1, 0.01]))
    counts = counts % 3 if "states" in options else counts
    holes = draw(st.sampled_from([0, 0.01]))
    rows = {"counts": np.where(random.random(counts.shape) < holes, np.nan, counts)}
    rows["at"] = np.cumsum(1 + (random.random(length) < holes))
    if "covariates" in options:
        rows["covariates"] = random.normal(size=(length, 1))
    if "season" in options:
        rows["clock"] = rows["at"] + 0.5
    return names, options, rows


def feed(estimator, rows, start=0, end=None):
    estimator.update(**{name: values[start:end] for name, values in rows.items()})
    return estimator


INTERRUPTIONS = {
    "none": lambda estimator: estimator,
    "solve": lambda estimator: estimator.solve() and estimator,
    "copy": gglm.Estimator.copy,
    "state": revived,
    "pickle": lambda estimator: pickle.loads(pickle.dumps(estimator)),
}


@given(streams(), st.data())
def test_batches_looks_and_round_trips_change_no_bit(stream, data):
    names, options, rows = stream
    whole, pieces = feed(gglm.Estimator(names, **options), rows), gglm.Estimator(names, **options)
    cuts = sorted(data.draw(st.lists(st.integers(0, whole.steps), min_size=1, max_size=5)))
    for start, end in zip([0, *cuts], [*cuts, None], strict=True):
        interrupt = INTERRUPTIONS[data.draw(st.sampled_from(list(INTERRUPTIONS)))]
        pieces = interrupt(feed(pieces, rows, start, end))
    assert exact(pieces.state()) == exact(whole.state())
    assert bits(pieces.solve()) == bits(whole.solve())


@given(streams(), st.integers(1, 3), st.sampled_from([1, 3000, 10**6]))
def test_a_state_is_the_same_however_locations_are_grouped(stream, part, cells):
    names, options, rows = stream
    with tuned({"gglm._storage.stored_format.part_size": lambda coefficients: part}):
        estimator = feed(gglm.Estimator(names, **options), rows)
        state = estimator.state()
        with tuned({"gglm._model.layout._GROUP_CELLS": cells}):
            regrouped = revived(estimator, state)
            assert exact(regrouped.state()) == exact(state)
            assert bits(regrouped.solve()) == bits(estimator.solve())


@pytest.mark.parametrize("chunk", [32, 1000])
@pytest.mark.parametrize("recent", [100, 2000])
def test_a_state_loses_no_row_under_other_lengths_of_chunks_and_buffers(chunk, recent):
    before, whole = fitted(COUNTS[:2600]), fitted().solve()
    assert before.state()["waiting"] > 32
    lengths = {"gglm._online.stream_state.CHUNK_STEPS": chunk}
    state = before.state()
    with tuned(lengths | {"gglm._data.buffer._MOST_RECENT": recent}):
        after = revived(before, state)
        after.update(COUNTS[2600:])
        found = after.solve()
    assert (found.steps, dict(found.usable_steps)) == (3000, dict(whole.usable_steps))
    assert found.parameters.upper == pytest.approx(whole.parameters.upper, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"drift": 32}, {"drift": 1000}], ids=str)
def test_a_state_stops_growing(options):
    def size(repeats):
        state = fitted(np.tile(COUNTS, (repeats, 1)), steps_per_day=24, **options).state()
        # The latest rows vary by those that wait for a chunk.
        assert len(state["at"]) < 2500
        return sum(a.nbytes for key, a in state.items() if key.startswith("folded."))

    assert size(1) == size(8)


def test_a_state_shares_no_memory_with_an_estimator():
    estimator = fitted(on_change="restart")
    state = estimator.state()
    twin, before = revived(estimator, state), exact(state)
    for array in state.values():
        array[...] = 7
    assert exact(estimator.state()) == exact(twin.state()) == before


@pytest.mark.parametrize(
    "options",
    [
        {"on_change": "restart"},
        {"drift": 64, "steps_per_day": 24},
        {"method": "basic", **CAPS},
        {"shared_weights": "always"},
    ],
    ids=str,
)
def test_any_missing_or_misshapen_array_is_named(options):
    estimator = fitted(**options)
    state = estimator.state()
    for key in state.keys() - {"version", "at", f"folded.sums.0.{stored_format.SINGULAR_KEY}"}:
        others = {name: array for name, array in state.items() if name != key}
        for damaged in others, others | {key: np.array([state[key]] * 2)}:
            with pytest.raises(ValueError, match=f"{key} is missing or misshapen"):
                revived(estimator, damaged)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"version": migrations.VERSION + 1}, "upgrade gglm"),
        ({"version": 0}, "whole number from 1"),
        ({"version": "one"}, "whole number from 1"),
        ({"waiting": -1}, "contradict"),
        ({"waiting": 10**6}, "contradict"),
        ({"folded.block_end": 0}, "contradict"),
        ({"folded.changes": [[5, 5, 2]] * 100}, "folded.changes"),
        ({"folded.previous.outcomes": [0, 4]}, "folded.previous.outcomes"),
        ({"folded.previous.partner": [0, 2]}, "folded.previous.partner"),
        ({"folded.spans.0.rows": [0, 10**6, 0]}, "contradict"),
        ({"scheme": [1, 1]}, "scheme"),
        ({"scheme": [99, 0]}, "scheme"),
        ({"packing": [5, 0, 0, 0, 0]}, "contradict"),
        ({"at": [1, 2]}, "does not fit"),
    ],
)
def test_a_state_that_cannot_be_is_refused(damage, message):
    estimator = fitted(on_change="restart")
    with pytest.raises(ValueError, match=message):
        revived(estimator, estimator.state() | {k: np.array(v) for k, v in damage.items()})


def test_every_older_version_has_a_migration_and_they_run_in_order(monkeypatch):
    assert list(migrations.MIGRATIONS) == list(range(1, migrations.VERSION))
    estimator, version = fitted(), migrations.VERSION
    state = estimator.state()
    old = state | {"counts": state["counts"] * 2 + 1}
    steps = {
        version: lambda state, layout, empty: state | {"counts": state["counts"] - 1},
        version + 1: lambda state, layout, empty: state | {"counts": state["counts"] / 2},
    }
    monkeypatch.setattr(migrations, "VERSION", version + 2)
    monkeypatch.setattr(migrations, "MIGRATIONS", steps)
    assert exact(revived(estimator, old).state()) == exact(estimator.state())


class Named(gglm.Estimator):
    def __init__(self, locations, name="mine"):
        super().__init__(locations)
        self.name = name


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, gglm.Estimator.copy])
def test_a_subclass_keeps_its_attributes_in_a_copy(duplicate):
    estimator = fitted(kind=Named, name="yours")
    twin = duplicate(estimator)
    estimator.update(COUNTS[:10])
    assert (type(twin), twin.name, bits(twin.solve())) == (Named, "yours", bits(fitted().solve()))
