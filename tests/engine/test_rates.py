"""Counts against the rates that were expected one step ahead."""

import pickle
from itertools import pairwise

import numpy as np
import pytest

import gglm

NAMES = "a", "b"
TRUTH = [[1, 0.3, 0], [0.5, 0.5, 0]]
COUNTS = gglm.Simulator(TRUTH).draw(6000).astype(float)
RARE = gglm.Simulator([[0.002, 0.3, 0], [0.001, 0.5, 0]]).draw(60_000)


def kept(counts, batch=10**9, **options):
    estimator = gglm.Estimator(NAMES, **options)
    estimator.keep_rates()
    for start in range(0, len(counts), batch):
        estimator.update(counts[start : start + batch])
    return estimator


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"drift": 32},
        {"method": "basic", "max_baseline": 2, "max_branching": 1},
        {"shared_weights": "always"},
        {"neighbours": [("a", "b")]},
    ],
)
def test_keeping_rates_changes_no_bit_and_they_come_near_the_true_ones(options):
    plain, estimator = gglm.Estimator(NAMES, **options), kept(COUNTS, **options)
    plain.update(COUNTS)
    rates = estimator.rates()
    assert plain.rates() is None
    assert pickle.dumps(estimator) == pickle.dumps(plain)
    true = np.c_[np.ones(5999), COUNTS[:-1]] @ np.transpose(TRUTH)
    late = np.add.reduceat(true, rates.edges[100:-1] - 1)
    assert rates.expected[100:] == pytest.approx(late, rel=0.06)


def test_a_rate_knows_nothing_of_its_own_step():
    burst = COUNTS[:200].copy()
    burst[150] = 1000
    usual, moved = kept(COUNTS[:200]).rates(), kept(burst).rates()
    np.testing.assert_array_equal(usual.expected[:151], moved.expected[:151])
    assert (moved.events[150] == 1000).all()
    assert moved.expected[151, 1] > 100


def test_warming_up_has_counts_and_no_rate():
    rates = kept(COUNTS[:100]).rates()
    assert np.isnan(rates.expected[1:16]).all()
    np.testing.assert_array_equal(rates.events[1:], COUNTS[1:100])
    rated = ~np.isnan(rates.expected)
    assert rates.total_events == rates.events[rated].sum() > 0
    assert rates.total_expected == pytest.approx(rates.expected[rated].sum())


@pytest.mark.parametrize("counts", [COUNTS, RARE], ids=["busy", "with stretches"])
def test_buckets_are_few_and_hold_their_own_steps_whatever_the_batches(counts):
    rates = kept(counts).rates()
    assert 128 < len(rates.steps) <= 256
    np.testing.assert_array_equal(rates.at, rates.edges)
    np.testing.assert_array_equal(rates.steps[1:, 0], np.diff(rates.edges)[1:])
    np.testing.assert_array_equal(rates.events[1:], np.add.reduceat(counts, rates.edges[1:-1]))
    np.testing.assert_array_equal(kept(counts, batch=777).rates().expected, rates.expected)


def test_a_stretch_spreads_its_rate_as_single_steps_would():
    estimator, by_step = kept(RARE[:1]), [[np.nan, np.nan]]
    for before, row in pairwise(RARE[:4000]):
        pilot = estimator._stream.regime.groups[0].pilot
        by_step.append(np.where(pilot.ready, pilot.beta @ [1, *before], np.nan))
        estimator.update(row[None])
    rates = estimator.rates()
    assert estimator.state()["stretch"].max() > 2 * np.diff(rates.edges).max()
    np.testing.assert_allclose(rates.expected, np.add.reduceat(by_step, rates.edges[:-1]))


def test_gaps_and_missing_counts_are_left_out_of_both_sides():
    counts, at = COUNTS[:200].copy(), np.r_[:100, 1000:1100]
    counts[150, 1] = np.nan
    estimator = kept([])
    estimator.update(counts, at=at)
    rates = estimator.rates()
    assert rates.at.tolist() == [*at, 1100]
    assert np.argwhere(rates.steps == 0).tolist() == [
        [row, target]
        for row in (0, 100, 150, 151)
        for target in (0, 1)
        if (row, target) != (150, 0)
    ]
    assert not rates.events[rates.steps == 0].any()
    assert not rates.expected[rates.steps == 0].any()


def test_a_copy_keeps_its_rates_and_a_restored_estimator_begins_where_it_resumes():
    estimator = kept(COUNTS[:3000])
    copy, resumed = estimator.copy(), gglm.Estimator.from_state(NAMES, estimator.state())
    resumed.keep_rates()
    for one in estimator, resumed:
        one.update(COUNTS[3000:])
    assert (copy.rates().edges[-1], estimator.rates().edges[-1]) == (3000, 6000)
    assert 2700 < resumed.rates().edges[0] <= 3000
    assert resumed.rates().events.sum() == COUNTS[resumed.rates().edges[0] :].sum()
