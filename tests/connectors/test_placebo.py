"""`replay --placebo`: the shifts, the copies, and what is counted and said."""

import itertools
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
from tests.support.streams import values

import gglm
from gglm_connectors.errors import UsageError
from gglm_connectors.jobs import shifts
from gglm_connectors.jobs.shifted_copy import shifted
from gglm_connectors.jobs.stored_steps import StoredSteps
from gglm_connectors.outputs.placebo import PlaceboResult
from gglm_connectors.steps.block import Block

HOURLY = {"steps_per_day": 24}


@pytest.fixture
def stored(tmp_path):
    with closing(StoredSteps(tmp_path, 3)) as steps:
        yield steps


def copy_of(stored, at, options):
    """The first copy of a stream whose counts and covariate are its step numbers."""
    for part in np.array_split(at, 7):
        stored.add(Block(part, np.tile(part[:, None], 3).astype(float), part[:, None] / 2))
    chosen = shifts.choose(gglm.Options(**options), 3, len(at), at[-1] - at[0] + 1, 1)
    blocks = shifted(stored, chosen, chosen.offsets[0])
    return chosen, Block.joined(blocks)


def write(path, counts, names="ab"):
    table = np.c_[: len(counts), counts]
    np.savetxt(path, table, "%d", ",", header=",".join(["t", *names]), comments="")
    return path


@pytest.mark.parametrize(
    ("options", "steps", "unit"),
    [
        ({}, 1000, None),
        (HOURLY, 24 * 70, 168),
        (HOURLY, 24 * 30, 24),
        (HOURLY | {"memory": 1}, 24 * 7 + 23, None),
        ({"season": 52, "memory": 8}, 2000, 52),
        # Whole days or weeks would cut through this season.
        (HOURLY | {"season": 10}, 24 * 70, 10),
    ],
)
def test_shifts_are_whole_periods_far_apart_and_different(options, steps, unit):
    model = gglm.Options(**options)
    chosen = shifts.choose(model, 3, steps, steps, 5)
    assert chosen == shifts.choose(model, 3, steps, steps, 5)
    assert (chosen.period and chosen.period.steps) == unit
    assert 8 / 9 * steps <= chosen.length <= steps
    assert len(set(map(tuple, chosen.offsets))) == 5
    assert not (np.append(chosen.offsets, chosen.length) % (unit or 1)).any()
    for copy in chosen.offsets:
        for a, b in itertools.permutations(copy, 2):
            assert (a - b) % chosen.length >= max(10 * model.memory, 50)


def test_a_long_memory_needs_a_longer_table():
    with pytest.raises(UsageError, match=r"2,000 steps are too few .* 1,000 steps apart"):
        shifts.choose(gglm.Options(memory=100), 3, 2000, 2000, 1)


def test_without_a_clock_rows_turn_and_gaps_cost_nothing(stored):
    at = np.r_[-50:300, 10**9 : 10**9 + 400]
    chosen, copy = copy_of(stored, at, {})
    assert copy.at.tolist() == at.tolist() == (2 * copy.covariates.ravel()).tolist()
    assert copy.counts.T.tolist() == [np.roll(at, -by).tolist() for by in chosen.offsets[0]]


def test_with_a_clock_the_time_of_day_stays_even_across_gaps(stored):
    at = np.setdiff1d(np.arange(5, 24 * 20 + 17), [40, 41, 42, 300])
    chosen, copy = copy_of(stored, at, HOURLY)
    assert copy.at.tolist() == at[at < 5 + 24 * 20].tolist()
    sources = 5 + (copy.at[:, None] - 5 + chosen.offsets[0]) % (24 * 20)
    np.testing.assert_array_equal(copy.counts, np.where(np.isin(sources, at), sources, np.nan))
    assert np.nanmax((copy.counts - copy.at[:, None]) % 24) == 0


def test_the_steps_wait_on_disk(stored):
    counts = np.random.default_rng(0).poisson(5, (10_000, 3)).astype(float)
    tracemalloc.start()
    for start in range(0, 1_000_000, 10_000):
        stored.add(Block(start + np.arange(10_000), counts, np.zeros((10_000, 0))))
    chosen = shifts.choose(gglm.Options(), 3, stored.rows, stored.rows, 1)
    total = sum(block.counts.sum() for block in shifted(stored, chosen, chosen.offsets[0]))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert total == 100 * counts.sum()
    assert peak < 100 * counts.nbytes / 5


def test_a_true_link_vanishes_and_self_links_are_not_counted(gglm_cli, tmp_path):
    path = write(tmp_path / "t.csv", gglm.Simulator([[1, 0.4, 0], [1, 0.5, 0.4]]).draw(5000))
    found = gglm_cli("replay", path, "--placebo", 3, "--json")
    placebo = found.pop("placebo")
    likely = placebo.pop("likely")  # which has no guarantee
    assert (placebo, len(likely)) == ({"runs": 3, "certified": [0, 0, 0]}, 3)
    assert sum(likely) <= 1
    assert found == gglm_cli("replay", path, "--json")
    assert len(found["certified"]) == 3
    text = gglm_cli("replay", path, "--placebo", 3)
    assert "the data certify 1 link(s) between locations" in text
    assert "3 copies certified 0, 0, 0." in text
    assert "Warning" not in text


def test_timers_that_no_check_foresees_are_caught(gglm_cli, tmp_path):
    """Two unrelated jobs run every third step, so each seems to cause the other at some lag."""
    rates = 0.2 + 3 * (np.arange(6000)[:, None] % 3 == [0, 1])
    path = write(tmp_path / "t.csv", np.random.default_rng(0).poisson(rates))
    call = "replay", path, "--signed", "--placebo", 4, "--report", tmp_path / "r.html"
    assert any(gglm_cli(*call, "--json")["placebo"]["certified"])
    assert "Warning: placebos certify links" in gglm_cli(*call)
    assert "Warning: placebos certify links" in (tmp_path / "r.html").read_text()


def test_links_among_a_locations_own_states_are_not_counted(gglm_cli, tmp_path):
    # Each location mostly moves on to its next state, whatever the other does.
    moves = np.random.default_rng(0).choice(3, (4000, 2), p=[0.1, 0.8, 0.1])
    path = write(tmp_path / "t.csv", moves.cumsum(axis=0) % 3)
    found = gglm_cli(
        "replay", path, "--family", "categorical", "--signed", "--placebo", 2, "--json"
    )
    assert {"source": "a=1", "target": "a=2"} in found["certified"]
    assert found["placebo"]["certified"] == [0, 0]


def test_a_placebo_that_lost_many_steps_says_so():
    assert "only 40% as many steps" in PlaceboResult([0], 1, "days", 0.4).notes[0]
    assert PlaceboResult([0], 1, "days", 0.9).notes == []


def test_what_cannot_be_shifted_is_refused_and_nothing_is_saved(gglm_cli, tmp_path):
    path = write(tmp_path / "t.csv", np.ones((80, 2)))
    call = "replay", path, "--placebo", 2, "--history", tmp_path / "h"
    assert "80 steps are too few" in gglm_cli(*call, "--save-state", tmp_path / "s", expect=2)
    assert "there is one" in gglm_cli(*call, "--locations", "a", expect=2)
    assert [file for file in tmp_path.rglob("*") if file.is_file()] == [path]


def test_a_range_of_a_topic_has_placebos_too(broker, gglm_cli):
    topic = broker.topic()
    broker.send(topic, [(b"shop", value) for value in values(3000)])
    call = "replay", "--bootstrap", broker.address, "--topic", topic, "--placebo", 2
    assert "name it with --stream" in gglm_cli(*call, expect=2)
    found = gglm_cli(*call, "--stream", "shop", "--json")
    assert {"source": "db", "target": "api"} in found["certified"]
    assert found["placebo"] == {"runs": 2, "certified": [0, 0], "likely": [0, 0]}
