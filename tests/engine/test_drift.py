"""Bounds under a moving baseline. test_guarantee.py has their coverage in richer models."""

import numpy as np
import pytest
from benchmarks import changes, links, worlds

import gglm

SEEDS, STEPS, LOOKS = range(8), 20_000, 10
STEADY = gglm.Simulator([[2.0, 0.3, 0.0], [1.0, 0.4, 0.1]]).draw(5000).astype(float)


def solved(counts, at=None, **options):
    estimator = gglm.Estimator(map(str, range(counts.shape[1])), **({"drift": 32} | options))
    estimator.update(counts, at=at)
    return estimator.solve()


def test_a_moving_baseline_rarely_loses_the_truth_or_raises_an_alarm():
    names = "own lines", "shared lines", *worlds.SLOW
    runs = [
        links.drifting(worlds.standard(name, seed, STEPS), LOOKS)
        for name in names
        for seed in SEEDS
    ]
    assert np.sum(runs, axis=0).max() <= 0.05 * len(runs)


@pytest.mark.parametrize("name", worlds.SLOW)
def test_the_true_links_and_no_others_are_certified(name):
    world = worlds.standard(name, 0)
    found = {(int(k), int(source)) for k, source, *_ in solved(world.counts).certified}
    assert found == set(zip(*world.truth.nonzero(), strict=True))


def test_on_a_steady_stream_the_bounds_are_not_much_wider():
    ratios = [links.width_ratio(worlds.standard("steady", seed).counts, 32) for seed in SEEDS]
    assert 1 < np.median(ratios) <= 1.6


def test_the_baseline_is_the_average_over_whole_spans():
    world = worlds.standard("growth", 0, STEPS + 20)
    found, average = solved(world.counts), world.baseline[1:STEPS, 0].mean()
    estimate, lower, upper = found.baseline("0")
    assert (found.drift, found.usable_steps["0"], found.steps) == (32, STEPS - 1, STEPS + 20)
    assert 0.5 * average < lower < average < upper < 1.5 * average
    assert estimate == pytest.approx(average, rel=0.1)


def test_contrasts_and_limits_use_that_average():
    contrasts = {"gap": [{"target": "0"}, {"target": "0", "source": "0", "weight": -1}]}
    _, lower, upper = solved(STEADY, contrasts=contrasts).contrast("gap")
    assert 0 < lower < 1.7 < upper < 4
    assert solved(STEADY, max_baseline=0.5).outcomes["0"] == "rejected"


def test_knots_are_heights_above_the_first():
    t, random = np.arange(STEPS), np.random.default_rng(0)
    counts = random.poisson(np.array([2, 6, 3, 2])[t % 4] + t / 2000)[:, None]
    seasons = solved(counts, season=4).seasons
    assert seasons.estimate == pytest.approx([0, 4, 1, 0], abs=0.3)
    assert ((seasons.lower <= [0, 4, 1, 0]) & (seasons.upper >= [0, 4, 1, 0])).all()
    assert (seasons.upper - seasons.lower < 2).all()


def test_a_covariate_that_is_a_line_cannot_be_told_from_the_baseline():
    estimator = gglm.Estimator(["0", "1"], drift=32, covariates=["age"])
    estimator.update(STEADY, covariates=np.arange(5000.0)[:, None] / 7)
    found = estimator.solve()
    assert np.isinf([found.covariates.lower, found.covariates.upper]).all()
    assert 0.2 < found.influence(source="0", target="1").lower < 0.4


def test_spans_follow_step_numbers_across_gaps():
    world, random = worlds.standard("shared lines", 0), np.random.default_rng(0)
    kept = np.flatnonzero(random.random(len(world.counts)) < 0.8)
    totals = solved(world.counts[kept], at=kept - 32 * 100).totals
    assert ((totals.lower <= world.truth.ravel()) & (world.truth.ravel() <= totals.upper)).all()
    assert (totals.upper - totals.lower < 0.2).all()


def test_spans_that_are_too_long_fail_a_check_and_certify_nothing_false():
    world = worlds.standard("daily cycle", 0)
    found = solved(world.counts, drift=1000)
    assert {check.check for check in found.checks} == {"moving_baseline"}
    assert all("--drift 32" in check.advice for check in found.checks)
    assert found.influence(source="0", target="0").lower > world.truth[0, 0]
    assert len(found.certified) == 5


@pytest.mark.parametrize(
    "counts",
    [np.zeros((3000, 2)), np.full((3000, 2), 7.0), STEADY[:, [0, 0]], STEADY * 1e13, STEADY[:20]],
    ids=["zeros", "constant", "twins", "huge", "short"],
)
@pytest.mark.parametrize("options", [{}, {"memory": 0}, {"drift": None}, {"drift": 200}], ids=str)
def test_degenerate_counts_give_ordered_bounds(counts, options):
    found = solved(counts, steps_per_day=24, **options)
    for table in found.parameters, found.totals, found.branching:
        assert (table.lower <= table.upper).all()
        assert np.isfinite(table.estimate).all()
    assert found.status != "rejected"


@pytest.mark.parametrize("drift", [None, 32])
def test_collinear_periodic_counts_can_be_solved(drift):
    t, random = np.arange(800), np.random.default_rng(0)
    clocks = (t % 3 == 0)[:, None] * np.array([3.0, 7, 11])
    counts = np.c_[clocks, random.poisson(2 + 0.5 * np.roll(clocks[:, 0], 1) + 2 * (t > 400))]
    assert np.isfinite(solved(counts, drift=drift).totals.estimate).all()


@pytest.mark.parametrize("rate", [1e12, 9e14])
def test_huge_counts_keep_the_truth(rate):
    counts = np.random.default_rng(0).normal(rate, rate**0.5, (STEPS, 3)).round()
    found = solved(counts)
    assert (found.status, found.links) == ("ok", ())
    assert (found.totals.estimate <= found.totals.upper).all()
    assert found.totals.upper.max() < 0.1
    assert found.baseline("0").lower < rate < found.baseline("0").upper


@pytest.mark.parametrize("span", [32, 1024])
def test_a_new_link_raises_an_alarm_however_long_the_spans(span):
    simulator = gglm.Simulator([[3.0, 0, 0], [3.0, 0, 0]])
    before = simulator.draw(STEPS)
    simulator.truth = np.array([[3.0, 0, 0], [3.0, 0.6, 0]])
    first = solved(np.r_[before, simulator.draw(3000)], drift=span).changes[0]
    assert (first.target, first.step > STEPS) == ("1", True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": 7}, "drift must be from 8"),
        ({"drift": 32.5}, "drift must be a whole number"),
        ({"drift": 32, "weights": "unit"}, "weights must be variance"),
        ({"drift": 32, "method": "basic"}, "drift needs the efficient method"),
        ({"steps_per_day": 0}, "steps_per_day must be a number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gglm.OptionError, match=message):
        gglm.Estimator(["a"], **options)


def test_a_fit_refuses_drift():
    with pytest.raises(gglm.OptionError, match="constant baseline"):
        gglm.fit(["a", "b"], STEADY, drift=32)


@pytest.mark.parametrize("law", ["lone bursts", "lognormal noise", "Pareto batches"])
def test_heavy_tails_are_no_change(law):
    assert not any(changes.heavy_tailed(law, seed, 6000, 0)[0] for seed in SEEDS)
