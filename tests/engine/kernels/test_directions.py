"""The aims and directions of the efficient policies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.naive import directions as naive

from gglm._kernels import directions

SHAPES = [(1, 1), (1, 2), (3, 5)]  # G, p


def pilot(random, locations, size):
    """The information and Σ w x y of correlated regressors, about half of which have no effect."""
    x = random.exponential(size=(locations, size, 400)) + random.exponential(size=400)
    x *= random.uniform(0.3, 3, (locations, size, 1))
    information = x @ x.mT
    beta = random.uniform(0, 0.3, (locations, size, 1)) * (
        random.random((locations, size, 1)) < 0.5
    )
    return information, (information @ beta + x @ random.normal(size=(locations, 400, 1)))[..., 0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("signed", [0, 2])
@pytest.mark.parametrize("baselines", [0, 1])
def test_aims_are_eight_steps_towards_the_best_ones(seed, shape, signed, baselines):
    random, (locations, size) = np.random.default_rng(seed), shape
    information, cross = pilot(random, *shape)
    cross[1::2] *= -1  # only the size of an estimate should count
    dispersion, nonnegative = np.array([4.0, 0.0, 1.5])[:locations], np.arange(size) >= signed
    quantities = np.vstack([np.eye(size), np.arange(size) % 2 == 0, np.resize([1, -2, 0], size)])
    positive = np.arange(size) < baselines
    found = directions.upper_bound_aims(
        np.linalg.inv(information), cross, dispersion, quantities, nonnegative, positive
    )
    gained = possible = 0
    for g, i in np.ndindex(found.shape[:2]):
        aim, c = found[g, i], quantities[i]
        case, free = (information[g], cross[g], dispersion[g], positive, c), nonnegative & (c == 0)
        assert_allclose(aim, naive.aim_after_eight_steps(*case, nonnegative), atol=1e-10)
        assert_allclose(aim[~free], c[~free], rtol=1e-15)
        assert (aim[free] >= 0).all()
        start, best = c, naive.upper_bound_aims(*case, nonnegative)
        before, after, least = (naive.aim_cost(point, *case) for point in (start, aim, best))
        assert least * (1 - 1e-6) <= after <= before * (1 + 1e-12)
        gained, possible = gained + 1 - after / before, possible + 1 - least / before
    assert gained >= 0.9 * possible - 1e-12


def test_a_regressor_that_was_always_zero_changes_no_other_aim():
    information, cross = pilot(np.random.default_rng(0), 1, 3)
    inverse = np.pad(np.linalg.inv(information), [(0, 0), (0, 1), (0, 1)])
    rest = np.ones(1), np.eye(4), np.ones(4, bool), np.zeros(4, bool)
    (found,) = directions.upper_bound_aims(inverse, np.pad(cross, [(0, 0), (0, 1)]), *rest)
    expected = np.eye(4)
    for i, c in enumerate(np.eye(3)):
        expected[i, :3] = naive.aim_after_eight_steps(information[0], cross[0], 1, c < 0, c, c > -1)
    assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("drift", [0, 1e-2, 1, 1e3])  # the feedback is capped only at the last
@pytest.mark.parametrize("block", [16, 100])
def test_directions_are_the_efficient_score_less_the_feedback(shape, drift, block):
    random, (locations, size) = np.random.default_rng(0), shape
    information, _ = pilot(random, *shape)
    aims, steps = random.normal(size=(locations, 4, size)), 400.0 - 50 * np.arange(locations)
    slopes = 300 * aims + drift * random.normal(size=aims.shape)
    before = slopes.copy()
    found = directions.policy_directions(aims, np.linalg.inv(information), slopes, steps, block)
    for g, i in np.ndindex(locations, 4):
        plain = naive.policy_directions(aims[g, i], information[g], before[g, i], steps[g], block)
        assert_allclose(found[g, i], plain, rtol=1e-9, atol=1e-11)
    assert np.array_equal(slopes, before)  # they are the stream's own sums


def test_a_small_drift_is_gone_by_the_end_of_the_block():
    random = np.random.default_rng(0)
    (information, _), aims = pilot(random, 1, 4), random.normal(size=(1, 3, 4))
    slopes = 300 * aims + 0.1 * random.normal(size=aims.shape)
    inverse, steps = np.linalg.inv(information), np.array([400.0])
    found = directions.policy_directions(aims, inverse, slopes, steps, 100)
    multiples = (slopes + found @ information * 100 / 400) / aims
    assert_allclose(multiples / multiples[..., :1], 1, rtol=1e-10)


def test_without_information_a_direction_is_zero():
    aims, inverse = np.ones((1, 2, 3)), np.zeros((1, 3, 3))
    assert not directions.policy_directions(aims, inverse, aims, np.zeros(1), 16).any()
