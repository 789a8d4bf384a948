"""The paper's advanced policies and the power sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.naive import paper as naive

from gglm._kernels import paper

LIMITS = [0.5, 0.75, 1.0, 1.25, 2.0]


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("steps", [0, 1, 15, 16, 17, 256])  # the kernel takes 16 at a time
@pytest.mark.parametrize("horizon", [1.0, 20.0, 256.0, 1e5])
def test_advanced_policies_follow_the_recursion_over_two_chunks(size, steps, horizon):
    random, limits = np.random.default_rng(steps), np.repeat(LIMITS, size)
    remaining = np.tile(np.eye(size), len(LIMITS))
    left = remaining.copy()
    for _ in range(2):
        x = np.column_stack([np.ones(steps), random.poisson(1.5, (steps, size - 1))])
        z = np.full((steps, 6 * size), np.nan)
        paper.advanced_policies(remaining, limits, x, horizon, z)
        expected, left = naive.advanced_policies(left, limits, x, horizon)
        assert_allclose(z, expected, rtol=0, atol=1e-13 * horizon)  # z is N times a part of f
        assert_allclose(remaining, left, rtol=0, atol=1e-13)
        assert (abs(z[:, size:]) <= limits).all()


def test_a_finished_policy_is_exactly_zero():
    x = np.column_stack([np.ones(256), np.random.default_rng(0).poisson(1.5, 256)])
    remaining, z = np.eye(2), np.empty((256, 4))
    paper.advanced_policies(remaining, np.full(2, 2.0), x, 4.0, z)
    _, left = naive.advanced_policies(np.eye(2), np.full(2, 2.0), x, 4.0)
    assert 0 < abs(left).max() < 1e-18
    assert not remaining.any()


def test_power_sums():
    random = np.random.default_rng(0)
    z, ceiling = random.normal(size=(37, 6)), random.exponential(size=37)
    sums, largest = np.ones((11, 6)), np.array([0, 0, 0, 9.0, 9.0, 9.0])
    paper.add_power_sums(z, ceiling, sums, largest)
    assert sums == pytest.approx(1 + np.array([ceiling @ abs(z) ** k for k in range(2, 13)]))
    assert largest.tolist() == [*abs(z).max(axis=0)[:3], 9, 9, 9]


@pytest.mark.parametrize("shape", [(0, 2), (1, 1), (1, 5), (256, 7)], ids=str)
@pytest.mark.parametrize("scale", [1e-3, 1, -1e6])
def test_power_sums_at_any_scale(shape, scale):
    random = np.random.default_rng(0)
    z, ceiling = scale * random.normal(1, 1, shape), random.exponential(size=shape[0])
    sums = random.random((11, shape[1])) * abs(scale) ** np.arange(2.0, 13)[:, None]
    largest = abs(scale) * random.uniform(0, 5, shape[1])
    expected, expected_largest = naive.add_power_sums(z, ceiling, sums, largest)
    paper.add_power_sums(z, ceiling, sums, largest)
    assert_allclose(sums, expected, rtol=1e-13)
    assert np.array_equal(largest, expected_largest)
