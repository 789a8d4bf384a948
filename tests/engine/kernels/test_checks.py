"""The checks' regressors and the same-step sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.naive import checks as naive
from tests.engine.naive.stretches import spelt_counts

from gglm._kernels import checks
from gglm._kernels.base.records import SINGLE_STEPS, SameStepSums

LENGTHS = (8.0, 40.0)


def pieces(cuts, *arrays):
    """The arrays, cut along their last axis, one run of steps at a time."""
    parts = (map(np.ascontiguousarray, np.split(array, cuts, axis=-1)) for array in arrays)
    return zip(*parts, strict=True)


@pytest.mark.parametrize("shape", [(0, 2), (1, 1), (30, 5)], ids=str)
@pytest.mark.parametrize("missing", [0, 0.3, 1])
def test_row_totals_leave_out_missing_counts(shape, missing):
    random = np.random.default_rng(0)
    counts = np.where(random.random(shape) < missing, np.nan, random.poisson(1e9, shape))
    assert np.array_equal(checks.row_totals(counts), naive.row_totals(counts))


def stream(steps, missing, rate=3):
    random = np.random.default_rng(0)
    y = random.poisson(rate * random.gamma(2, size=(3, steps))).astype(float)
    usable = random.random(y.shape) >= missing
    return np.where(usable, y, np.nan), usable, y.sum(axis=0)


def averages(case, cuts):
    """The regressors (G, 6, n), of which the last two are not this kernel's, and the state."""
    state, found = np.zeros((3, 7)), []
    for y, usable, total in pieces(cuts, *case):
        found.append(np.full((3, 6, len(total)), np.nan))
        checks.running_averages(y, usable, total, SINGLE_STEPS, LENGTHS, state, found[-1])
    return np.concatenate(found, axis=2), state


@pytest.mark.parametrize(("steps", "cuts"), [(0, []), (1, []), (120, []), (120, [1, 8, 8, 77])])
@pytest.mark.parametrize("missing", [0, 0.3, 1])
@pytest.mark.parametrize("rate", [0, 3, 1e9])
def test_running_averages(steps, cuts, missing, rate):
    case = stream(steps, missing, rate)
    found, state = averages(case, cuts)
    expected, expected_state = naive.running_averages(*case, LENGTHS)
    assert_allclose(found[:, :4], expected, rtol=0, atol=1e-12 * rate + 1e-90)
    assert_allclose(state, expected_state, rtol=1e-12, atol=1e-90)
    assert np.isnan(found[:, 4:]).all()


def test_a_stretch_has_the_averages_of_its_first_step_and_leaves_those_of_its_last():
    # No stretch takes in the step at which an average begins to forget. There it is only close.
    lengths = np.array([2, 4, 2, 1, 20, 11, 1, 30, 1, 2, 300, 1, 5])
    y, usable, total = stream(len(lengths), 0)
    found, state = np.full((3, 4, len(lengths)), np.nan), np.zeros((3, 7))
    checks.running_averages(y, usable, total, lengths * 1.0, LENGTHS, state, found)
    expected, expected_state = naive.running_averages(
        spelt_counts(y, lengths), usable.repeat(lengths, -1), spelt_counts(total, lengths), LENGTHS
    )
    assert_allclose(found, expected[..., lengths.cumsum() - lengths], atol=1e-12)
    assert_allclose(state, expected_state, rtol=1e-12)


def test_a_running_average_uses_nothing_of_its_own_step_or_later():
    y, usable, total = stream(60, 0.2)
    before, _ = averages((y, usable, total), [25])
    for t in range(60):
        later = np.arange(60) >= t
        changed = np.where(later, 1e3, y), usable ^ later, np.where(later, 5e3, total)
        after, _ = averages(changed, [25])
        assert np.array_equal(after[:, :4, : t + 1], before[:, :4, : t + 1])


@pytest.mark.parametrize(
    ("bins", "period"), [(288, 288), (168, 2016), (1440, 86400), (7, 7), (205, 1440 / 7)]
)
@pytest.mark.parametrize("first", [-700, 0, 1_800_000_000])
@pytest.mark.parametrize("offset", [0.0, -60.0, 5.75])
def test_a_step_visits_the_bin_that_holds_its_middle(bins, period, first, offset):
    at = first + np.arange(900)
    offsets = np.where(np.arange(900) < 400, offset, offset + 12)  # the clocks go forward
    found = checks.visits(at, offsets, bins / period)
    assert np.array_equal(found, naive.visits(at, offsets, bins, period))


@pytest.mark.parametrize(("bins", "repeats"), [(1, 1), (5, 5), (7, 7), (21, 7), (168, 7)])
@pytest.mark.parametrize("steps", [0, 1, 200])
def test_a_profile_is_read_less_the_mean_of_its_runs(bins, repeats, steps):
    random, found = np.random.default_rng(0), np.full((2, 3, steps), np.nan)
    profile, visits = random.normal(1, 1, (2, bins)), random.integers(-500, 500, steps)
    checks.read_profile(profile, visits, repeats, 1, found)
    assert_allclose(found[:, 1], naive.read_profile(profile, visits, repeats), atol=1e-13)
    assert np.isnan(found[:, [0, 2]]).all()


def rhythm(profile):
    return profile.copy(), np.zeros(2), np.zeros(2), np.zeros(2, np.int64)


@pytest.mark.parametrize(("steps", "cuts"), [(0, []), (1, []), (150, []), (150, [1, 2, 2, 70])])
@pytest.mark.parametrize(("bins", "period"), [(2, 2.0), (5, 17.5)])
@pytest.mark.parametrize("first", [-61, 0, 10**9])
def test_a_profile_takes_in_each_visit_once_it_is_over(steps, cuts, bins, period, first):
    random = np.random.default_rng(0)
    at = first + np.cumsum(random.choice([1, 9], steps, p=[0.9, 0.1]))
    visits = naive.visits(at, np.zeros(steps), bins, period)
    residuals, profile = random.normal(1, 1, (2, steps)), random.normal(size=(2, bins))
    found = rhythm(profile)
    for part, own_visits in pieces(cuts, residuals, visits):
        checks.add_to_profile(part, SINGLE_STEPS, own_visits, period, *found)
    expected = naive.add_to_profile(residuals, visits, period, profile)
    for array, plain in zip(found, expected, strict=True):
        assert_allclose(array, plain, rtol=0, atol=1e-11, strict=True)


def test_a_profile_takes_in_stretches():
    random = np.random.default_rng(0)
    lengths = random.choice([1.0, 3.0, 40.0], 60, p=[0.6, 0.3, 0.1])
    visits = (lengths.cumsum() - lengths).astype(np.int64) // 4
    residuals, profile = random.normal(1, 1, (2, 60)), random.normal(size=(2, 5))
    found = rhythm(profile)
    checks.add_to_profile(residuals, lengths, visits, 20.0, *found)
    expected = naive.add_to_profile(residuals, visits, 20.0, profile, lengths)
    for array, plain in zip(found, expected, strict=True):
        assert_allclose(array, plain, rtol=0, atol=1e-11, strict=True)


def test_a_profile_knows_nothing_of_the_open_visit():
    visits, residuals = np.arange(30) // 4, np.random.default_rng(0).normal(size=(2, 30))
    before, after = rhythm(np.zeros((2, 3))), rhythm(np.zeros((2, 3)))
    checks.add_to_profile(residuals, SINGLE_STEPS, visits, 12.0, *before)
    checks.add_to_profile(residuals + 100 * (visits == 7), SINGLE_STEPS, visits, 12.0, *after)
    assert before[0].all()
    assert np.array_equal(after[0], before[0])


@pytest.mark.parametrize(("steps", "cuts"), [(0, []), (1, []), (101, []), (101, [1, 40])])
@pytest.mark.parametrize("missing", [0, 0.3, 1])
@pytest.mark.parametrize("links", [0, 5])
def test_same_step_sums_take_the_steps_that_both_ends_have(steps, cuts, missing, links):
    random = np.random.default_rng(0)
    residuals = random.normal(size=(3, steps))
    weights = random.exponential(size=(3, steps)) * (random.random((3, steps)) >= missing)
    edges = np.array([0, 0, 1, 2, 2])[:links], np.array([0, 2, 0, 0, 1])[:links]
    found = SameStepSums.zeros(links)
    for part in pieces(cuts, residuals, weights):
        checks.same_step_sums(*part, *edges, found)
    expected = naive.same_step_sums(residuals, weights, *edges)
    for name, values in found._asdict().items():
        assert_allclose(values, expected[name], rtol=1e-11, err_msg=name, strict=True)
