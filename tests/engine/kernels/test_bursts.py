"""The screen for bursts, and the variance that judges them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.naive import bursts as naive
from tests.engine.naive.stretches import spelt_counts

from gglm._kernels import bursts
from gglm._kernels.base.records import SINGLE_STEPS, VarianceSums

# a and b in the variance aλ + bλ², one pair for each location.
LINEAR = np.array([1, 1.001, 1.5, 4, 30, 1e3, 1e5, 1, 2, 1])
QUADRATIC = np.array([0, 0, 0, 0, 0, 0, 0, 0.01, 1, 30])


def screened(y, weight, linear, quadratic, limit):
    """Which counts (G, n) are candidates."""
    past, out = VarianceSums.zeros(len(y)), VarianceSums.zeros(len(y))
    places, steps, excess = bursts.burst_candidates(
        y, SINGLE_STEPS, weight, linear, quadratic, limit, np.ones(len(y), bool), past, out
    )
    law = naive.law(1 / weight[places, steps], linear[places], quadratic[places])
    assert_allclose(excess, law.var() / law.mean() - 1, rtol=1e-6)
    found = np.zeros(y.shape, bool)
    found[places, steps] = True
    assert found.sum() == len(places)  # a repeat would be counted twice
    return found


@pytest.mark.parametrize("limit", [1e-3, 1e-6, 1e-9])
def test_no_count_above_its_mean_with_a_tail_below_the_limit_is_ruled_out(limit):
    means = np.tile(np.geomspace(1e-5, 1e6, 150), (len(LINEAR), 1))
    # The hardest counts are those on either side of the limit.
    edge = naive.law(means, LINEAR[:, None], QUADRATIC[:, None]).isf(limit)
    y = np.hstack([edge, edge + 1, edge + 2, 3 * edge + 5])
    case = y, 1 / np.tile(means, 4), LINEAR, QUADRATIC, limit
    rare = naive.burst_candidates(*case)
    assert 0.7 < rare.mean() < 0.8
    # If the variance is about 1e4·λ² or more, even a count below λ can be rare. The kernel takes
    # no such count for a burst.
    assert screened(*case)[rare & (y > np.tile(means, 4))].all()


@pytest.mark.parametrize("limit", [1e-3, 1e-6, 1e-9])
def test_one_event_whose_chance_is_just_below_the_limit_is_kept(limit):
    # The screen looks at P(Y = 1), which here is nearly the whole tail.
    case = np.ones((1, 1)), np.full((1, 1), 1.001 / limit), np.ones(1), np.zeros(1), limit
    assert naive.burst_candidates(*case).all()
    assert screened(*case).all()


@pytest.mark.parametrize("limit", [1e-3, 1e-6])
def test_likely_counts_are_ruled_out(limit):
    random = np.random.default_rng(0)
    mean = np.exp(random.uniform(-4, 5, (len(LINEAR), 2000)))
    law = naive.law(mean, LINEAR[:, None], QUADRATIC[:, None])
    y = np.floor(np.clip(mean + law.std() * random.uniform(-4, 8, mean.shape), 0, 1000))
    found = screened(y, 1 / mean, LINEAR, QUADRATIC, limit)
    ordinary = (y < mean + 2.999 * law.std()) & (law.args[0] > 0.5)
    assert not found[ordinary | (law.pmf(y) > 1.101 * limit)].any()
    assert found[naive.burst_candidates(y, 1 / mean, LINEAR, QUADRATIC, limit) & (y > mean)].all()


@pytest.mark.parametrize("mean", [1e8, 1e10, 1e12])
def test_a_burst_among_huge_counts_is_kept(mean):
    y = np.floor(mean + np.sqrt(mean) * np.linspace(3.2, 8, 200))[None]
    case = y, np.full(y.shape, 1 / mean), np.ones(1), np.zeros(1), 1e-3
    assert naive.burst_candidates(*case).all()
    assert screened(*case).all()


@pytest.mark.parametrize(("locations", "steps"), [(1, 1), (1, 0), (4, 200)])
def test_the_variance_sums_take_usable_steps_at_ready_locations(locations, steps):
    random = np.random.default_rng(0)
    y = random.poisson(4, (locations, steps)).astype(float)
    weight = random.uniform(0.1, 1, y.shape)
    y[:, 3::20], weight[:, 3::40] = 500, 0  # bursts, of which every other is not usable
    linear, quadratic = random.uniform(1, 3, locations), random.random(locations)
    past, out = random.random((5, locations)), np.full((5, locations), np.nan)
    ready, case = np.arange(locations) != 1, (y, weight, linear, quadratic)
    places, at, _ = bursts.burst_candidates(
        y, SINGLE_STEPS, *case[1:], 1e-3, ready, VarianceSums(*past), VarianceSums(*out)
    )
    new = [naive.variance_sums(*naive.regression_steps(*own)) for own in zip(*case, strict=True)]
    assert_allclose(out, past + np.transpose(new) * ready, rtol=1e-12)
    assert (weight[places, at] > 0).all()


def test_stretches_have_the_variance_sums_and_the_candidates_of_their_steps():
    random = np.random.default_rng(0)
    lengths, y = random.choice([1, 2, 50], 80), random.choice([0.0, 1.0, 40.0], (2, 80))
    weight = random.uniform(1, 50, y.shape) * (random.random(y.shape) < 0.9)
    law, out = (np.array([1.0, 2.0]), np.array([0, 0.5])), VarianceSums.zeros(2)
    places, rows, _ = bursts.burst_candidates(
        y, lengths * 1.0, weight, *law, 1e-3, np.ones(2, bool), VarianceSums.zeros(2), out
    )
    steps = spelt_counts(y, lengths), weight.repeat(lengths, -1), *law
    sums = [naive.variance_sums(*naive.regression_steps(*own)) for own in zip(*steps, strict=True)]
    assert_allclose(out, np.transpose(sums), rtol=1e-12)
    rare = set(zip(*naive.burst_candidates(*steps, 1e-3).nonzero(), strict=True))
    assert set() < rare <= set(zip(places, lengths.cumsum()[rows] - 1, strict=True))


def fitted(*locations):
    sums = np.column_stack([naive.variance_sums(*steps) for steps in locations])
    return np.transpose(bursts.variance_function(VarianceSums(*sums)))


@pytest.mark.parametrize("seed", range(5))
def test_the_variance_function_is_constrained_least_squares(seed):
    random, locations = np.random.default_rng(seed), []
    for a, b in [(3, 0.5), (5, -0.3), (0.1, 0.6), (0.3, 0.02), (0.8, -0.05), (1.2, -0.1)]:
        mean = random.uniform(0.1, 10, 300)
        locations.append((mean, (a + b * mean) * random.gamma(20, 1 / 20, 300), random.random(300)))
    expected = np.array([naive.variance_function(*steps) for steps in locations])
    assert len({(a == 1, b == 0) for a, b in expected}) == 4  # each limit binds and does not
    # The kernel's ridge of 1e-6 grows by the conditioning of the fit.
    assert_allclose(fitted(*locations), expected, rtol=2e-5)


def test_a_mean_that_never_varies_leaves_all_the_variance_to_a():
    steps = np.full(3, 0.7), np.array([1.0, 2.0, 6.0]), np.ones(3)
    assert_allclose(fitted(steps), [[3, 0]], atol=1e-8)


def test_without_steps_the_variance_is_poisson():
    assert fitted(np.zeros((3, 0))).tolist() == [[1, 0]]
