"""Steps with no event: how they are given, and that they take almost no rows."""

import pickle

import numpy as np
import pytest
from benchmarks import rare_worlds
from hypothesis import given
from hypothesis import strategies as st
from tests.support.snapshots import bits

import gglm
from gglm._model import layout

NAMES = list("abc")


def spelt_out(events):
    counts = np.zeros((events.at[-1] + 1, len(events.links)))
    counts[events.at] = events.counts
    return counts


def exact(estimator):
    return {key: (a.shape, a.tobytes()) for key, a in estimator.state().items()}


@pytest.fixture(scope="module")
def events():
    return rare_worlds.draw("steady", 0, 200_000, width=3)


MODELS = [
    {"memory": 0},
    {"lags": [1, (2, 4)], "steps_per_day": 500, "on_change": "restart"},
    {"memory": 2, "neighbours": [("a", "b")], "weights": "unit"},
    {"shared_weights": "always", "steps_per_day": 5000},
    {"season": 50},
    {"method": "basic", "max_baseline": 1, "max_branching": 1},
]


@given(st.sampled_from(MODELS), st.integers(0, 100), st.data())
def test_idle_steps_equal_rows_of_zeros_however_they_are_batched(options, seed, data):
    events = rare_worlds.in_runs(
        rare_worlds.draw("bursts of 10", seed, 12_000, width=3), 12_000, 4000
    )
    whole, pieces = (gglm.Estimator(NAMES, **options) for _ in range(2))
    whole.update(**events.rows(slice(None)))
    counts = spelt_out(events)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(counts)), min_size=1, max_size=4)))
    for part in np.split(counts, cuts):
        for row in part[:30]:
            pieces.update(row)
        pieces.update(part[30:])
        pieces.solve()
        pieces = pickle.loads(pickle.dumps(pieces))
    assert exact(pieces) == exact(whole)
    assert bits(pieces.solve()) == bits(whole.solve())
    assert whole.steps == len(counts)


def test_rows_grow_with_the_events_and_not_with_the_steps(events):
    rows = []
    for slower in 1, 1_000_000:
        estimator = gglm.Estimator(NAMES, lags=[(1, 3)], steps_per_day=86_400)
        estimator.update(events.counts, idle=events.idle * slower)
        assert estimator.solve().usable_steps["a"] == (events.idle * slower + 1).sum() - 3
        rows.append(estimator._stream.rows)
    assert rows[0] < 10 * len(events.at)
    assert rows[1] < 3 * rows[0]


@pytest.mark.parametrize("weights", ["unit", "variance"])
def test_stretches_give_the_results_of_single_steps(events, weights, monkeypatch):
    def solved():
        layout.lay_out.cache_clear()
        estimator = gglm.Estimator(NAMES, lags=[(1, 3)], weights=weights)
        estimator.update(**events.rows(slice(None)))
        return estimator.solve(), estimator.forecast(2), estimator.surprise([1, 0, 0])

    packed, forecast, surprise = solved()
    monkeypatch.setattr(layout.Layout, "has_stretches", False)
    single, expected_forecast, expected_surprise = solved()
    layout.lay_out.cache_clear()
    # Blocks end at other steps, so weights and policies differ a little.
    widths = single.parameters.upper - single.parameters.lower
    gap = abs(packed.parameters.estimate - single.parameters.estimate) / widths
    assert gap.max() < (1e-9 if weights == "unit" else 0.05)
    assert np.median((packed.parameters.upper - packed.parameters.lower) / widths) < 1.1
    assert dict(packed.usable_steps) == dict(single.usable_steps)
    assert (forecast.latest == expected_forecast.latest).all()
    assert forecast.mean == pytest.approx(expected_forecast.mean, rel=0.2)
    assert surprise == pytest.approx(expected_surprise, rel=0.2)


def test_a_burst_after_a_stretch_is_dated_by_its_step(events):
    estimator = gglm.Estimator(NAMES)
    estimator.update(**events.rows(slice(None)))
    estimator.update([[0, 40, 0], [1, 0, 0]], idle=[12_345, 99])
    assert estimator.solve().alarms["b"].least_tail_step == estimator.steps - 100


def test_a_stream_that_falls_silent_still_raises_its_change_alarm():
    estimator = gglm.Estimator(NAMES)
    estimator.update(np.random.default_rng(0).poisson(1.0, (5000, 3)))
    estimator.update([0, 0, 0], idle=600)
    assert {change.target for change in estimator.solve().changes} == set(NAMES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"idle": [1]}, "one number for each of the 2 row"),
        ({"idle": [1, -1]}, "whole number from 0"),
        ({"idle": [1, 0.5]}, "whole number from 0"),
        ({"idle": [1, 10**16]}, "add up to at most"),
        ({"idle": [0, 3], "at": [10, 13]}, "row 1 has 3 between steps 10 and 13"),
        ({"idle": [2, 0], "at": [2, 3]}, "row 0 has 2 between steps 0 and 2"),
    ],
)
def test_bad_idle_steps_are_refused_and_change_nothing(arguments, message):
    estimator = gglm.Estimator(NAMES)
    estimator.update([1, 0, 0])
    before = exact(estimator)
    with pytest.raises(ValueError, match=message):
        estimator.update(np.ones((2, 3)), **arguments)
    assert exact(estimator) == before


def test_a_caller_may_reuse_the_list_that_holds_its_row():
    reused, fresh, row = gglm.Estimator(NAMES), gglm.Estimator(NAMES), [0, 0, 0]
    for step in range(20):
        row[0] = step
        reused.update(row)
        fresh.update([step, 0, 0])
    assert exact(reused) == exact(fresh)


def test_the_callers_idle_steps_are_left_as_they_are():
    idle = np.array([5, 700])
    gglm.Estimator(NAMES).update(np.ones((2, 3)), idle=idle)
    assert idle.tolist() == [5, 700]
