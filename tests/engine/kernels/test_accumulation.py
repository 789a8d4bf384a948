"""Lagged counts, the pilot's weights and the policies' sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.kernels.streams import packed, unpacked
from tests.engine.naive import accumulation as naive

from gglm._kernels import accumulation
from gglm._kernels.base.records import PilotTotals, PolicySums

SHAPES = [(1, 1, 1), (1, 4, 37), (3, 1, 16), (3, 5, 256), (2, 3, 1)]  # G, p, n


def unfilled(*shape):
    """Sums in which an entry that a kernel skips, or adds to, stays NaN."""
    fields = unpacked(PolicySums.zeros(*shape))
    return packed(**{name: values + np.nan for name, values in fields.items()})


def assert_same_fields(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-10, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("seed", range(5))
def test_a_sum_of_lags_is_missing_just_where_one_of_them_is(seed):
    random = np.random.default_rng(seed)
    counts = np.where(random.random((80, 3)) < 0.05, np.nan, random.poisson(4, (80, 3)))
    ranges, found = np.array([[1, 1], [2, 4], [5, 5], [6, 12]]), np.empty((12, 68))
    accumulation.sum_lags(counts, ranges, found)
    assert np.array_equal(found, naive.sum_lags(counts, ranges, 68), equal_nan=True)


@pytest.mark.parametrize("ranges", [[], [[1, 1]], [[1, 6]], [[2, 3], [5, 5]]], ids=str)
@pytest.mark.parametrize(("width", "steps"), [(1, 1), (2, 0), (1, 9), (3, 1)])
def test_sums_of_lags_at_the_smallest_shapes(ranges, width, steps):
    counts = np.random.default_rng(0).poisson(50, (6 + steps, width)).astype(float)
    ranges = np.array(ranges, np.int64).reshape(-1, 2)
    found = np.full((len(ranges) * width, steps), np.nan)
    accumulation.sum_lags(counts, ranges, found)
    assert np.array_equal(found, naive.sum_lags(counts, ranges, steps))


def design(random, locations, size, steps, shared):
    """Signed regressors and coefficients, so that some means are cut off at 0."""
    x = random.normal(0.5, 1, (1 if shared else locations, size, steps))
    usable = random.random((locations, steps)) < 0.8
    usable[0, 0], usable[2:] = True, False
    y = random.poisson(3, usable.shape) * usable.astype(float)
    beta, margin = random.normal(size=(locations, size)), random.random((locations, size))
    return x, y, usable, beta, margin, random.uniform(0.1, 1, locations)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("shared", [False, True])
def test_the_weighted_design(shape, shared):
    case = design(np.random.default_rng(0), *shape, shared)
    totals = PilotTotals._make(np.full((4, shape[0]), np.nan))
    found = accumulation.weighted_design(*case, totals)
    expected, expected_totals = naive.weighted_design(*case)
    for array, plain in zip(found, expected, strict=True):
        assert_allclose(array, plain, rtol=1e-10, atol=1e-12, strict=True)
    assert_same_fields(totals._asdict(), expected_totals)


def check_policy_sums(directions, clip, x, y, weight, residual2):
    weighted, found = x * weight[:, None], unfilled(*directions.shape)
    accumulation.policy_sums(
        directions, clip, x, y, weighted, weight, residual2, weighted @ x.mT, found
    )
    assert_same_fields(
        unpacked(found), naive.policy_sums(directions, clip, x, y, weight, residual2)
    )
    return unpacked(found)


@pytest.mark.parametrize("clip", [1.0, 9.0, 1000.0])
@pytest.mark.parametrize("shift", [-3, 0, 3])
def test_the_compiled_sums_are_the_plain_ones(clip, shift):
    random = np.random.default_rng(0)
    directions = (shift + random.normal(size=(2, 8, 3))) * np.geomspace(0.01, 1, 8)[:, None]
    x, (y, errors, w) = random.exponential(size=(2, 3, 101)), random.exponential(size=(3, 2, 101))
    check_policy_sums(directions, np.full(2, clip), x, y, w, errors)


# Up to a quarter of the slopes are redone one by one, and more by one matrix product.
@pytest.mark.parametrize("clipped", [0, 1, 2, 3, 8])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("shared", [False, True])
def test_policy_sums_with_some_policies_clipped(clipped, shape, shared):
    random, (locations, size, _) = np.random.default_rng(clipped), shape
    x, y, *rest = design(random, *shape, shared)
    (_, weight, residual2, _, _), _ = naive.weighted_design(x, y, *rest)
    directions, clip = random.normal(size=(locations, 8, size)), random.uniform(1, 2, locations)
    peaks = abs(weight[:, None] * (directions @ x)).max(axis=2)
    reach = random.permuted([np.where(np.arange(8) < clipped, 1.005, 0.995)] * locations, axis=1)
    directions *= (reach * clip[:, None] / np.where(peaks > 0, peaks, 1))[..., None]
    found = check_policy_sums(directions, clip, x, y, weight, residual2)
    assert (np.maximum(found["max_z"], found["max_minus_z"])[0] == clip[0]).sum() == clipped


@pytest.mark.parametrize("cancelling", [1, 2, 8])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("large", [2.0**24, 2.0**40])
def test_a_slope_stays_exact_when_large_terms_cancel(cancelling, shared, large):
    random = np.random.default_rng(0)
    x = random.poisson(3, (1 if shared else 2, 3, 64)).astype(float)
    x[:, 1], x[:, 2] = x[:, 0], random.random((len(x), 64))
    weight, y = 2.0 ** random.integers(-2, 1, (2, 64)), random.poisson(3, (2, 64)).astype(float)
    # These z have no rounding error, but direction·gram has, in its last entry.
    directions = random.integers(-3, 4, (2, 8, 3)) * np.array([1.0, 1.0, 0.0])
    directions[:, -cancelling:] += [large, -large, 0]
    check_policy_sums(directions, np.full(2, 1e3), x, y, weight, y)


def test_policies_of_a_location_that_is_not_ready_sum_to_zero():
    x, (y, weight) = -np.ones((1, 2, 5)), np.ones((2, 1, 5))
    found = check_policy_sums(np.zeros((1, 4, 2)), np.zeros(1), x, y, weight, y)
    assert not any(field.any() for field in found.values())


@pytest.mark.parametrize("shape", [*SHAPES, (2, 2, 0)], ids=str)
@pytest.mark.parametrize("chosen", [[0], [0, 1, 2, 3, 4, 5], [4, 1, 2]], ids=str)
def test_added_sums_are_those_of_both_runs_of_steps(shape, chosen):
    random, (locations, size, steps) = np.random.default_rng(0), shape

    def run(policies, steps):
        z, x = (random.normal(size=(locations, rows, steps)) for rows in (policies, size))
        return z, x, *random.exponential(size=(2, locations, steps))

    runs, found = (run(len(chosen), steps), run(6, 20)), unfilled(locations, len(chosen), size)
    past, new = (packed(**naive.sums_of(*steps)) for steps in runs)
    accumulation.add_policy_sums(past, new, np.array(chosen), found)
    assert_same_fields(unpacked(found), naive.add_policy_sums(*runs, chosen))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("checks", [1, 6])
@pytest.mark.parametrize("limit", [0.0, 0.3, 1e6])
def test_the_sums_of_the_checks(shape, shared, checks, limit):
    random, (locations, size, steps) = np.random.default_rng(0), shape
    x, y, *rest = design(random, *shape, shared)
    (_, weight, residual2, _, _), _ = naive.weighted_design(x, y, *rest)
    directions, extra = (random.normal(size=(locations, checks, last)) for last in (size, steps))
    scales, clip = random.normal(size=(locations, checks)), limit * random.uniform(1, 2, locations)
    case, found = (
        (directions, scales, clip, extra, x, y, weight, residual2),
        unfilled(*directions.shape),
    )
    hx, hh = accumulation.check_sums(*case, found)
    expected, expected_hx, expected_hh = naive.check_sums(*case)
    assert_same_fields(unpacked(found), expected)
    assert_allclose(hx, expected_hx, rtol=1e-10, atol=1e-10, strict=True)
    assert_allclose(hh, expected_hh, rtol=1e-10, strict=True)
