"""The compiled loops against the plain array code that they stand for."""

import numpy as np
import pytest
from scipy.optimize import nnls

from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations
from gglm._kernels import accumulation, linear_algebra, paper
from gglm._kernels.records import PolicySums


def regression(seed, size=9, steps=60):
    random = np.random.default_rng(seed)
    x = random.poisson(random.exponential(3, steps), (3, size, steps)) * 10.0 ** random.integers(
        -3, 4, (size, 1)
    )
    return x, random.poisson(2, (3, steps)).astype(float)


@pytest.mark.parametrize("seed", range(20))
def test_nonnegative_least_squares_is_scipys(seed):
    x, y = regression(seed)
    field = NormalEquations.of(x, x, y)
    betas, failed = linear_algebra.least_nonnegative(
        *linear_algebra.standardise(field.gram, 0.0), field.cross
    )
    exact = np.array([nnls(a.T, b)[0] for a, b in zip(x, y, strict=True)])
    assert not failed.any()
    assert betas == pytest.approx(exact, rel=1e-7)
    assert (exact == 0).any()


@pytest.mark.parametrize("seed", range(5))
def test_only_a_singular_location_leaves_the_compiled_path(seed):
    x, y = regression(seed)
    x[1, 4] = 3 * x[1, 2]
    field = NormalEquations.of(x, x, y)
    assert linear_algebra.invert(*linear_algebra.standardise(field.gram, 0.0)).tolist() == [
        False,
        True,
        False,
    ]
    assert field.gram @ field.inverse() @ field.gram == pytest.approx(field.gram, rel=1e-6)
    betas = field.solve(ConstraintSet.box(np.zeros(9), np.full(9, np.inf)))
    for a, b, beta in zip(x, y, betas, strict=True):
        assert np.linalg.norm(beta @ a - b) == pytest.approx(nnls(a.T, b)[1])


@pytest.mark.parametrize("sums", [0, 1, 4])
def test_a_blend_is_a_left_inverse(sums):
    random = np.random.default_rng(sums)
    slopes, radii = random.normal(size=(2, 5 + sums, 5)), random.exponential(size=(2, 5 + sums))
    blended = linear_algebra.weighted_left_inverse(np.linalg.inv(slopes[:, :5]), slopes, radii)
    assert blended @ slopes == pytest.approx(np.tile(np.eye(5), (2, 1, 1)), abs=1e-9)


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
