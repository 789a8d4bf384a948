"""The compiled loops against the plain array code that they stand for."""

import numpy as np
import pytest

from gglm._kernels import accumulation, paper
from gglm._kernels.records import PolicySums


@pytest.mark.parametrize("seed", range(5))
def test_a_sum_of_lags_is_missing_just_where_one_of_them_is(seed):
    random = np.random.default_rng(seed)
    counts = np.where(random.random((80, 3)) < 0.05, np.nan, random.poisson(4, (80, 3)))
    ranges, found = np.array([[1, 1], [2, 4], [5, 5], [6, 12]]), np.empty((12, 68))
    accumulation.sum_lags(counts, ranges, found)
    plain = [sum(counts[12 - lag : -lag] for lag in range(a, b + 1)).T for a, b in ranges]
    assert np.array_equal(found, np.vstack(plain), equal_nan=True)


def test_power_sums():
    random = np.random.default_rng(0)
    z, ceiling = random.normal(size=(37, 6)), random.exponential(size=37)
    sums, largest = np.ones((11, 6)), np.array([0, 0, 0, 9.0, 9.0, 9.0])
    paper.add_power_sums(z, ceiling, sums, largest)
    assert sums == pytest.approx(1 + np.array([ceiling @ abs(z) ** k for k in range(2, 13)]))
    assert largest.tolist() == [*abs(z).max(axis=0)[:3], 9, 9, 9]


@pytest.mark.parametrize("clip", [1.0, 9.0, 1000.0])
@pytest.mark.parametrize("shift", [-3, 0, 3])
def test_the_compiled_sums_are_the_plain_ones(clip, shift):
    random = np.random.default_rng(0)
    directions = (shift + random.normal(size=(2, 8, 3))) * np.geomspace(0.01, 1, 8)[:, None]
    x, (y, errors, w) = random.exponential(size=(2, 3, 101)), random.exponential(size=(3, 2, 101))
    weighted = x * w[:, None]
    z = np.clip(directions @ weighted, -clip, clip)
    found = PolicySums.zeros(2, 8, 3)
    accumulation.policy_sums(
        directions, np.full(2, clip), x, y, weighted, w, errors, weighted @ x.mT, found
    )
    sums = [(z**k * v[:, None]).sum(2) for k, v in [(1, y), (2, y), (3, y), (4, y), (2, errors)]]
    assert found.zx == pytest.approx(z @ x.mT)
    assert np.array(found[1:]) == pytest.approx(
        np.array([*sums, (-z).max(2).clip(0), z.max(2).clip(0)])
    )
