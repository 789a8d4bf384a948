"""Lagged counts, the pilot's weights and the policies' sums."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.kernels.streams import packed, unpacked
from tests.engine.naive import accumulation as naive
from tests.engine.naive.stretches import by_row, spelt_counts

from gglm._data.design import Design
from gglm._kernels import accumulation
from gglm._kernels.base.records import SINGLE_STEPS, PilotTotals, PolicySums
from gglm._sequences.efficient import EfficientPolicies
from gglm._sequences.pilot import PilotFit
from gglm._sequences.shared import SharedPolicies
from gglm._sequences.shared_pilot import SharedPilot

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
    found = accumulation.weighted_design(*case[:3], SINGLE_STEPS, *case[3:], totals)
    expected, expected_totals = naive.weighted_design(*case)
    for array, plain in zip(found, expected, strict=True):
        assert_allclose(array, plain, rtol=1e-10, atol=1e-12, strict=True)
    assert_same_fields(totals._asdict(), expected_totals)


def check_policy_sums(directions, clip, x, y, weight, residual2):
    weighted, found = x * weight[:, None], unfilled(*directions.shape)
    accumulation.policy_sums(
        directions, clip, x, y, SINGLE_STEPS, weighted, weight, residual2, weighted @ x.mT, found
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
    (_, weight, _, residual2, _, _), _ = naive.weighted_design(x, y, *rest)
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
    (_, weight, _, residual2, _, _), _ = naive.weighted_design(x, y, *rest)
    directions, extra = (random.normal(size=(locations, checks, last)) for last in (size, steps))
    scales, clip = random.normal(size=(locations, checks)), limit * random.uniform(1, 2, locations)
    case, found = (
        (directions, scales, clip, extra, x, y, weight, residual2),
        unfilled(*directions.shape),
    )
    hx, hh = accumulation.check_sums(*case[:6], SINGLE_STEPS, *case[6:], found)
    expected, expected_hx, expected_hh = naive.check_sums(*case)
    assert_same_fields(unpacked(found), expected)
    assert_allclose(hx, expected_hx, rtol=1e-10, atol=1e-10, strict=True)
    assert_allclose(hh, expected_hh, rtol=1e-10, strict=True)


def test_added_sums_keep_one_slope_for_targets_that_share_it():
    random = np.random.default_rng(0)
    z, x = np.tile(random.normal(size=(2, 2, 1, 4, 20)), (3, 1, 1))
    runs = list(zip(z, x, *random.exponential(size=(2, 2, 3, 20)), strict=True))
    sums = *(packed(**naive.sums_of(*run)) for run in runs), unfilled(3, 4, 4)
    past, new, found = (one._replace(zx=one.zx[:1]) for one in sums)
    accumulation.add_policy_sums(past, new, np.arange(4), found)
    expected = naive.add_policy_sums(*runs, np.arange(4))
    assert_same_fields(unpacked(found), expected | {"zx": expected["zx"][:1]})


@pytest.mark.parametrize(("first", "ranges", "sources"), [(1, 1, 1), (1, 3, 2), (4, 2, 5)])
@pytest.mark.parametrize(("designs", "locations"), [(1, 1), (1, 3), (3, 3)])
@pytest.mark.parametrize("steps", [1, 37])
def test_followers(first, ranges, sources, designs, locations, steps):
    random = np.random.default_rng(0)
    x = random.poisson(1, (designs, first + ranges * sources, steps)).astype(float)
    past, y = (random.poisson(3, (locations, last)).astype(float) for last in (sources, steps))
    found = accumulation.add_followers(past, x, y, first)
    assert np.array_equal(found, naive.add_followers(past, x, y, first))


def with_stretches(random, shared, missing, rows=60):
    """Three targets' rows, of which many are alike, then the same step by step, and a pilot."""
    lengths = np.where(random.random(rows) < 0.4, random.integers(1, 40, rows), 0)
    x = random.poisson(0.5, (1 if shared else 3, 4, rows)) * (lengths == 0) * 1.0
    x[:, 0], lengths = 1, np.maximum(lengths, 1)
    usable = random.random((3, rows)) >= missing
    y = random.poisson(1, usable.shape) * usable * 1.0
    steps = Design(x.repeat(lengths, -1), spelt_counts(y, lengths), usable.repeat(lengths, -1))
    pilot = replace(
        PilotFit.empty(3, 4),
        ready=np.ones(3, bool),
        beta=random.normal(size=(3, 4)),
        coefficient_margin=random.random((3, 4)),
        variance_floor=random.uniform(0.1, 1, 3),
    )
    pilot.beta[:, 0] = 0.3, -0.2, 2  # one idle mean is cut off at 0
    return Design(x, y, usable, lengths * 1.0), steps, pilot


def weighed(steps, pilot):
    fit = pilot.beta, pilot.coefficient_margin, pilot.variance_floor
    return naive.weighted_design(steps.x, steps.y, steps.usable, *fit)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_stretches_weigh_as_their_steps_do(shared, missing):
    rows, steps, pilot = with_stretches(np.random.default_rng(0), shared, missing)
    (wx, w, residual, residual2, gram, cross), totals = weighed(steps, pilot)
    found, last = pilot.weigh(rows), rows.lengths.cumsum().astype(int) - 1
    assert_same_fields(found.totals._asdict(), totals)
    assert_same_fields(vars(found.equations), {"gram": gram, "cross": cross})
    assert_allclose(found.weighted_x, wx[..., last])
    assert_allclose(found.weight, w[:, last])
    assert_allclose(found.residual, residual[:, last])
    assert_allclose(found.residual2[rows.usable], by_row(residual2, rows.lengths)[rows.usable])


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("clipped", [0, 1, 8])
@pytest.mark.parametrize("pooled", [False, True])
def test_stretches_have_the_policy_sums_of_their_steps(shared, missing, clipped, pooled):
    random = np.random.default_rng(0)
    rows, steps, pilot = with_stretches(random, shared, missing)
    (_, weight, _, residual2, _, _), _ = weighed(steps, pilot)
    directions, clip = random.normal(size=(3, 8, 4)), np.full(3, 1e3)
    directions[:, :clipped] *= 1e4
    weighted = pilot.weigh(rows).pooled() if pooled else pilot.weigh(rows)
    assert (weighted.weight.shape[1] < 30) == (pooled and shared and not missing)
    found = EfficientPolicies(unfilled(3, 8, 4), directions, clip).sums_over(weighted)
    expected = naive.policy_sums(directions, clip, steps.x, steps.y, weight, residual2)
    assert_same_fields(unpacked(found), expected)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("limit", [0.5, 1e3])
def test_stretches_have_the_shared_sums_of_their_steps(missing, limit):
    random = np.random.default_rng(0)
    rows, steps, own = with_stretches(random, True, missing)
    steps, shares = steps.common(), random.random(3)
    (_, weight, _, residual2, _, _), totals = weighed(steps, own)
    with np.errstate(divide="ignore"):
        weight = 1 / (shares @ (1 / weight))[None]
    weighted = SharedPilot(**vars(own), coefficients=None, rate_shares=shares).weigh(rows.common())
    assert_same_fields(weighted.totals._asdict(), totals)
    assert_allclose(weighted.equations.gram, (weight * steps.x) @ steps.x.mT)
    assert_allclose(weighted.equations.cross, (weight * steps.y) @ steps.x[0].T)
    directions, clip = random.normal(size=(1, 8, 4)), np.full(1, limit)
    empty = unfilled(3, 8, 4)._replace(zx=np.zeros((1, 8, 4)))
    found = unpacked(
        SharedPolicies(empty, directions, clip, (np.arange(8),) * 2).sums_over(weighted)
    )
    expected = naive.policy_sums(directions, clip, steps.x, steps.y, weight, residual2)
    assert_same_fields(found, {k: np.broadcast_to(v, found[k].shape) for k, v in expected.items()})


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("weights", [1, 3])
@pytest.mark.parametrize("limit", [0.3, 1e6])
def test_stretches_have_the_check_sums_of_their_steps(shared, weights, limit):
    random = np.random.default_rng(0)
    rows, steps, pilot = with_stretches(random, shared, 0.1)
    (_, weight, _, residual2, _, _), _ = weighed(steps, pilot)
    plan = random.normal(size=(3, 5, 4)), random.normal(size=(3, 5)), np.full(3, limit)
    extra, lengths = random.normal(size=(3, 5, len(rows.lengths))), rows.lengths.astype(int)
    by_rows = pilot.weigh(rows).weight[:weights], by_row(residual2, lengths)
    found = unfilled(3, 5, 4)
    products = accumulation.check_sums(*plan, extra, rows.x, rows.y, rows.lengths, *by_rows, found)
    expected, *plain = naive.check_sums(
        *plan, extra.repeat(lengths, -1), steps.x, steps.y, weight[:weights], residual2
    )
    assert_same_fields(unpacked(found), expected)
    for values, twin in zip(products, plain, strict=True):
        assert_allclose(values, twin, rtol=1e-10, atol=1e-10, strict=True)
