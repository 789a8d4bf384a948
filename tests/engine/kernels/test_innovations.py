"""Innovations, their variances and their rhythm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.naive import innovations as naive
from tests.engine.naive.stretches import by_row, spelt_counts

from gglm._kernels import innovations
from gglm._kernels.base.records import InnovationSums

LENGTHS = np.array([16, 1, 4, 64, np.inf])


def fresh(series, bins=0, apart=True):
    """Unless visits are kept `apart`, these are the first scheme's sums."""
    shapes = (5,), (), (), (), (bins,), (bins,), (), (), (), (), (4, 4), (4,)
    sums = InnovationSums._make(np.zeros((series, *shape)) for shape in shapes)
    return sums if apart else sums._replace(visit=np.zeros(0), added=np.zeros(0))


def ordinary(rows):
    """The `stretch` of rows that are one step each."""
    return np.zeros(len(rows), np.int64)


def drawn(steps, missing, rate=3):
    """Steady counts, rare ones, counts with an incident, scattered ones and a signed covariate."""
    random, t = np.random.default_rng(0), np.arange(steps)
    incident = np.where((t > 40) & (t < 55), 30, 1)
    rates = [np.ones(steps), np.full(steps, 0.03), incident, random.gamma(0.2, 20, steps)]
    values = np.vstack([random.poisson(rate * np.array(rates)), random.normal(-1, 3, steps)]).T
    return np.ascontiguousarray(np.where(random.random(values.shape) < missing, np.nan, values))


def run(values, cuts=()):
    """The twin's fields and its coefficients, which are new after each cut."""
    random, sums = np.random.default_rng(1), fresh(values.shape[1])
    found, variances, used = [], [], []
    for part in np.split(values, cuts):
        own, variance = random.normal(0, 0.5, (values.shape[1], 4)), np.full(part.shape, np.nan)
        found.append(innovations.innovations(part, ordinary(part), LENGTHS, own, sums, variance)[0])
        variances.append(variance)
        used += [own] * len(part)
    fields = {"innovations": np.vstack(found).T, "variance": np.vstack(variances).T}
    return fields | sums._asdict(), np.array(used)


@pytest.mark.parametrize(("steps", "cuts"), [(1, []), (4, []), (5, [4]), (130, [1, 3, 43, 44, 90])])
@pytest.mark.parametrize("missing", [0, 0.2, 1])
@pytest.mark.parametrize("rate", [3, 1e9])
def test_the_compiled_innovations_are_the_plain_ones(steps, cuts, missing, rate):
    values = drawn(steps, missing, rate)
    found, coefficients = run(values, cuts)
    for name, expected in naive.innovations(values, LENGTHS, coefficients).items():
        for own, plain in zip(found[name], expected, strict=True):
            assert_allclose(own, plain, 1e-9, 1e-9 * np.max(abs(plain)) + 1e-12, err_msg=name)


def test_a_stretch_has_the_innovation_of_its_last_step_and_the_mean_of_its_others():
    # Two things are only close, and are left out: a stretch before the averages begin to forget,
    # and the fall of the mean of all steps within one.
    random, values = np.random.default_rng(0), drawn(110, 0)[:, :4].copy()
    stretch = np.r_[np.zeros(64, np.int64), random.choice([0, 1, 2, 15], 46)]
    own, steps = random.normal(0, 0.5, (4, 4)) * [1, 1, 1, 0], np.maximum(stretch, 1)
    sums, variance = fresh(4), np.full(values.shape, np.nan)
    new, idle = innovations.innovations(values, stretch, LENGTHS, own, sums, variance)
    spelt, last = spelt_counts(values.T, steps).T, steps.cumsum() - 1
    expected = naive.innovations(spelt, LENGTHS, np.tile(own, (len(spelt), 1, 1)), stretch)
    plain = expected.pop("innovations")
    assert_allclose(new.T, plain[:, last], atol=1e-9)
    assert_allclose(idle.T * (steps - 1), by_row(plain, steps) - plain[:, last], atol=1e-9)
    assert_allclose(variance.T, expected.pop("variance")[:, last], rtol=1e-9)
    for name, twin in expected.items():
        assert_allclose(getattr(sums, name), twin, 1e-9, 1e-9, err_msg=name)


def test_a_jump_raises_the_variance_from_the_next_step_and_then_fades():
    values, variance = np.full((230, 1), 4.0), np.empty((230, 1))
    values[200] = 1004
    innovations.innovations(values, ordinary(values), LENGTHS, np.zeros((1, 4)), fresh(1), variance)
    assert variance[200] < 6
    assert_allclose(variance[201:, 0], (1000**2 - 9 * 1004) * 0.9 ** np.arange(29), rtol=1e-3)


@pytest.mark.parametrize("level", [0.0, 3.0, -0.1, 1e15])
def test_a_constant_series_has_no_innovations_and_a_positive_variance(level):
    found, _ = run(np.full((3000, 1), level), [100])
    assert not found["innovations"].any()
    assert (found["variance"] > 0).all()
    assert all(np.isfinite(values).all() for values in found.values())


def test_a_long_silence_leaves_no_subnormal_floats():
    found, _ = run(np.r_[np.full(10, 50.0), np.zeros(60_000)][:, None])
    for name, values in found.items():
        assert ((values == 0) | (abs(values) >= np.finfo(float).tiny)).all(), name


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("later", [0.0, 1e6, np.nan])
def test_an_innovation_uses_no_later_value_and_a_variance_not_even_its_own(missing, later):
    values = drawn(70, missing)
    before, _ = run(values, [30])
    for t in range(len(values)):
        changed = values.copy()
        changed[t:] = later
        after, _ = run(changed, [30])
        assert np.array_equal(after["innovations"][:, :t], before["innovations"][:, :t])
        assert np.array_equal(after["variance"][:, : t + 1], before["variance"][:, : t + 1])


MOST_SEEN, CLEAR = 8, 3.0


def rhythm_case(steps, width, missing):
    """Innovations with no rhythm, a faint one and a strong one; their values; and their bins."""
    random, bins = np.random.default_rng(0), np.arange(steps) // 2 % width
    found = random.normal(size=(steps, 3)) + np.cos(2 * bins)[:, None] * [0, 1, 5]
    return found, np.where(random.random(found.shape) < missing, np.nan, 1.0), bins


def without_rhythm(found, values, bins, width, cut=0, apart=False):
    found, sums = found.copy(), fresh(3, width, apart)
    visits = np.arange(len(bins)) // 2
    assert np.array_equal(visits % width, bins)
    for part in slice(cut), slice(cut, None):
        rows = found[part], 0 * found[part], values[part], ordinary(bins[part])
        innovations.remove_rhythm(*rows, (visits[part],) * 2, float(MOST_SEEN), CLEAR, sums)
    return found, sums.profile


@pytest.mark.parametrize(("steps", "width"), [(0, 2), (1, 1), (30, 1), (200, 7)])
@pytest.mark.parametrize("missing", [0, 0.3, 1])
@pytest.mark.parametrize("apart", [False, True])
def test_a_rhythm_is_learnt_and_then_taken_out(steps, width, missing, apart):
    case = rhythm_case(steps, width, missing)
    visits = np.arange(steps) // 2 if apart else None
    expected, profile, _ = naive.remove_rhythm(*case, MOST_SEEN, CLEAR, width, visits)
    found = without_rhythm(*case, width, cut=steps // 3 | 1, apart=apart)
    assert_allclose(found[0], expected, atol=1e-12)
    assert_allclose(found[1], profile, atol=1e-12)


def test_a_stretch_teaches_a_rhythm_what_its_steps_would():
    # A bin has 4 steps. Each stretch's idle steps lie in one bin, or fill whole ones.
    random, stretch = np.random.default_rng(0), np.tile([0, 3, 9, 0, 2, 17, 1, 0, 0], 6)
    steps = np.maximum(stretch, 1)
    (found, idle), sums = random.normal(1, 1, (2, len(steps), 3)), fresh(3, 7)
    spelt, last = idle.repeat(steps, 0), steps.cumsum() - 1
    spelt[last], visits = found, np.arange(len(spelt)) // 4
    ends = visits[last - steps + 1], visits[last]
    innovations.remove_rhythm(found, idle, np.ones(found.shape), stretch, ends, 1e3, CLEAR, sums)
    _, profile, score = naive.remove_rhythm(spelt, spelt, visits % 7, 1000, CLEAR, 7, visits)
    assert_allclose(sums.profile, profile, atol=1e-12)
    assert_allclose(sums.rhythm_score, score)


@pytest.mark.parametrize("apart", [False, True])
def test_only_a_series_with_a_rhythm_is_changed(apart):
    case = rhythm_case(400, 7, 0)
    changed = without_rhythm(*case, 7, apart=apart)[0] != case[0]
    assert changed[-100:].mean(axis=0).tolist() == [0, 1, 1]


@pytest.mark.parametrize("t", [0, 13, 90])
@pytest.mark.parametrize("apart", [False, True])
def test_the_rhythm_at_a_step_comes_from_earlier_steps(t, apart):
    found, *rest = rhythm_case(100, 3, 0)
    before, _ = without_rhythm(found, *rest, 3, apart=apart)
    after, _ = without_rhythm(found + 100 * (np.arange(100) >= t)[:, None], *rest, 3, apart=apart)
    assert np.array_equal(after[:t], before[:t])
    assert_allclose(after[t], before[t] + 100)
