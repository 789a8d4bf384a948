"""The sums over whole spans: equal to the dense ones, and with all that the proof needs."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.kernels.test_innovations import LENGTHS, fresh
from tests.engine.kernels.test_stretches import packed, sparse_steps
from tests.engine.naive import spans as naive
from tests.engine.naive import stretches

import gglm
from gglm._data.design import has_lags
from gglm._drift.span_policies import SpanPolicies
from gglm._kernels import accumulation, innovations, spans
from gglm._kernels.base.records import SpanPlan, SpanSteps, SpanSums

L, POLICIES = 4, 5
# Each design's sources and targets. In the graph, only the first two designs have the same sources.
DESIGNS = {
    "shared": ([[0, 1, 2, 3]], [[2, 0, 3, 1]]),
    "own": ([[0, 1, 2, 3]] * 4, [[0], [1], [2], [3]]),
    "graph": ([[1, 3], [1, 3], [0, 2]], [[3], [1], [0]]),
    "one location": ([[2]], [[2]]),
    "no lags": ([[], []], [[1], [0]]),
}


class Case(NamedTuple):
    steps: SpanSteps
    extra: np.ndarray
    columns: np.ndarray
    targets: np.ndarray
    plan: SpanPlan

    def with_steps(self, **fields):
        return self._replace(steps=self.steps._replace(**fields))

    def designs(self):
        return [naive.design(*self, d) for d in range(len(self.columns))]


def drawn(
    kind, span=8, length=61, first=3, missing=0, gaps=0, knots=1, extra=0, clip=1e9, rate=3, seed=0
):
    """Features, instruments and counts that are unrelated, so none can stand in for another."""
    random, (sources, targets) = np.random.default_rng(seed), DESIGNS[kind]
    columns = np.array([[*range(knots), *(knots + s for s in own)] for own in sources])
    targets, (designs, size) = np.array(targets), columns.shape
    at = first + np.cumsum(1 + (random.random(length) < gaps) * random.integers(1, 12, length))
    rates = rate * np.array([1, 0.2, 5, 2])
    counts, lagged = random.poisson(rates, (2, length, L)).astype(float)
    for values in counts, lagged:
        values[random.random(values.shape) < missing] = np.nan
    features = np.ascontiguousarray(np.vstack([random.random((knots, length)), lagged.T]))
    if knots == 1:
        features[0] = 1
    steps = SpanSteps(
        span=span,
        knots=knots,
        complete=not (missing or gaps),
        at=at,
        stretch=np.zeros(length, np.int64),
        has_lags=np.diff(at, prepend=first) == 1,
        counts=counts,
        features=features,
        instruments=random.normal(0, np.sqrt(rate), features.shape),
        variance=rate * random.uniform(0.5, 3, (length, L + 1)),
        usual_rate=rates,
    )
    plan = SpanPlan(
        ready=np.ones(designs, bool),
        directions=random.normal(size=(designs, POLICIES, size + extra)),
        clip=clip * random.uniform(1, 2, designs),
        beta=random.uniform(0, 0.3, (targets.size, size)),
    )
    plan.directions[:, 0] = 0  # as in every plan, since policy 0 is z = 1
    regressors = random.normal(size=(designs, extra, length)) if extra else np.empty((0, 0, 0))
    return Case(steps, regressors, columns, targets, plan)


def run(case):
    """The kernel's sums, residuals and weights. The last two stay NaN where it writes nothing."""
    (d, m, r), (g, p) = case.plan.directions.shape, case.plan.beta.shape
    shapes = {"vv": (d, r, r), "vx": (d, r, p), "xx": (d, p), "vy": (g, r), "zx": (d, m, p)}
    shapes |= {"pearson_sum": g, "weighted_events": g, "max_minus_z": (d, m), "max_z": (d, m)}
    sums = SpanSums._make(np.zeros(shapes.get(name, (g, m))) for name in SpanSums._fields)
    residuals, weights = np.full((2, *case.steps.counts.T.shape), np.nan)
    spans.span_sums(*case, sums, residuals, weights)
    return sums, residuals, weights


def assert_close(found, expected, tolerance=1e-11, name=""):
    """An entry may be a sum that cancels, so the tolerance is a share of the largest one."""
    largest = np.max(abs(expected), initial=0, where=~np.isnan(expected))
    assert_allclose(found, expected, 0, tolerance * largest + 1e-20, err_msg=name, strict=True)


def check(case, tolerance=1e-11):
    (sums, *found), (expected, *plain) = run(case), naive.span_sums(*case)
    assert set(expected) == set(SpanSums._fields)
    for name, values in sums._asdict().items():
        assert np.isfinite(values).all(), name
        # The sums of z = 1 can dwarf those of the other policies, so they are compared apart.
        apart = name.startswith(("yz", "zx", "step", "max"))
        for part in (np.s_[:, 0], np.s_[:, 1:]) if apart else (np.s_[:],):
            if name in ("xx", "vx", "zx") and not values[part].any():
                # A dense F cancels a constant only up to rounding.
                assert abs(expected[name][part]).max() < 1e-12, name
            else:
                assert_close(values[part], expected[name][part], tolerance, name)
    for values, twin in zip(found, plain, strict=True):
        assert_close(values, twin, tolerance)
    return sums


SETTINGS = {
    "plain": {},
    "missing cells": {"missing": 0.04},
    "gaps": {"gaps": 0.15, "span": 16},
    "negative steps": {"first": -37, "gaps": 0.05},
    "huge steps": {"first": 2**61 + 5, "gaps": 0.05},
    "knots": {"knots": 3},
    "extra instruments": {"extra": 2},
    "clipped": {"clip": 0.1},
    "rare events": {"rate": 0.1},
    "shortest spans": {"span": 3},
    "all": {"missing": 0.03, "gaps": 0.1, "first": -50, "knots": 4, "extra": 3, "clip": 0.2},
}
every_design = pytest.mark.parametrize("kind", DESIGNS)
every_setting = pytest.mark.parametrize("setting", SETTINGS)


def test_the_dense_matrix_is_triangular_and_orthonormal_and_cancels_just_the_lines():
    at = np.array([-9, -8, -7, -4, -3, -1, 0, 5, 8, 9, 11, 12, 15])
    f, numbers = naive.forward_deviations(at, 8), at // 8
    lines = np.column_stack([(numbers == k) * at**power for k in range(-2, 2) for power in (0, 1)])
    assert not np.tril(f, -1).any()
    assert_allclose(f @ f.T, np.diag(f.any(axis=1)), atol=1e-13)
    assert_allclose(f.T @ f, np.eye(len(at)) - lines @ np.linalg.pinv(lines), atol=1e-12)


@every_design
@every_setting
def test_the_compiled_sums_are_the_dense_ones(kind, setting):
    sums = check(drawn(kind, **SETTINGS[setting]))
    assert sums.yz2[:, 1:].any() or kind == "no lags"


@every_design
@pytest.mark.parametrize("clip", [1e9, 1e-5])
def test_counts_of_a_billion(kind, clip):
    # The dense product loses the digits by which a count exceeds its noise.
    sums = check(drawn(kind, rate=1e9, clip=clip, extra=1, missing=0.02), tolerance=1e-8)
    assert (sums.yz[:, 0] > 1e9).all()


@pytest.mark.parametrize(("span", "gaps"), [(512, 0), (4096, 0.3)])
def test_long_spans(span, gaps):
    assert check(drawn("shared", span, length=700, gaps=gaps, extra=1), 1e-10).yz2.all()


@pytest.mark.parametrize("kind", ["shared", "own", "graph"])
@pytest.mark.parametrize("usable", range(4))
@pytest.mark.parametrize("cause", ["counts", "features", "has_lags"])
def test_a_policy_needs_three_usable_steps_in_a_span(kind, usable, cause):
    case = drawn(kind, length=8, first=-1, extra=1).with_steps(complete=False)
    lost = np.setdiff1d(np.arange(8), [6, 1, 3][:usable])
    if cause == "counts":
        case.steps.counts[lost] = np.nan
    elif cause == "features":
        case.steps.features[1:, lost] = np.nan
    else:
        case.steps.has_lags[lost] = False
    sums = check(case)
    assert (sums.zx[:, 0, 0] == usable).all()
    assert (sums.max_z[:, 1:] > 0).any() == (usable == 3)


@pytest.mark.parametrize("empty", range(4))
def test_a_design_without_steps_disturbs_no_other(empty):
    case = drawn("own").with_steps(complete=False)
    case.steps.counts[:, empty] = np.nan
    assert check(case).zx[:, 0, 0].tolist() == [0 if d == empty else 61 for d in range(4)]


def test_designs_with_equally_many_but_different_steps_each_get_their_own_matrix():
    case = drawn("own").with_steps(complete=False)
    case.steps.counts[[5, 14, 14, 30], range(L)] = np.nan
    assert (check(case).zx[:, 0, 0] == 60).all()


@pytest.mark.parametrize("ready", list(product([False, True], repeat=3)), ids=str)
def test_a_design_that_is_not_ready_has_only_its_level_and_its_instruments(ready):
    case = drawn("graph", missing=0.03, extra=1)
    case.plan.ready[:] = ready
    sums = check(case)
    assert tuple(sums.yz2[:, 1:].any(axis=1)) == ready
    assert sums.yz[:, 0].all()
    assert sums.vx.any(axis=(1, 2)).all()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("share", "clipped"), [(0.999, 1), (1.001, 0)])
def test_a_clip_that_touches_one_value_or_none(sign, share, clipped):
    case = drawn("shared")
    case.plan.directions[:] *= sign
    case.plan.clip[:] = share * abs(case.designs()[0].u).max()
    assert (abs(case.designs()[0].u) == case.plan.clip).sum() == clipped
    check(case)


@every_design
def test_the_sums_of_two_runs_of_spans_add_up(kind):
    case = drawn(kind, **SETTINGS["all"])
    early = case.steps.at < 0
    parts = [run(case.with_steps(has_lags=case.steps.has_lags & one))[0] for one in (early, ~early)]
    for found, expected in zip(parts[0].then(parts[1]), run(case)[0], strict=True):
        assert_close(found, expected)


def lines(steps, size):
    """For each location, a line within each span, in whole numbers of about this size."""
    numbers = np.unique(steps.at // steps.span, return_inverse=True)[1]
    level, slope = np.random.default_rng(1).integers(-size, size, (2, len(numbers), L))[:, numbers]
    return (level + size) * steps.span + slope * (steps.at % steps.span)[:, None] * 1.0


@every_design
@every_setting
@pytest.mark.parametrize("size", [10, 10**6])
def test_a_line_within_each_span_moves_only_the_first_score(kind, setting, size):
    case = drawn(kind, **SETTINGS[setting])
    moved = case.with_steps(counts=case.steps.counts + lines(case.steps, size))
    (before, residuals, _), (after, new_residuals, _) = run(case), run(moved)
    assert (after.yz[:, 0] > before.yz[:, 0]).all()
    assert_close(after.yz[:, 1:], before.yz[:, 1:], 1e-12 * size)
    assert_close(new_residuals, residuals, 1e-12 * size)
    for name in "zx", "max_z", "max_minus_z":
        assert np.array_equal(getattr(after, name), getattr(before, name))


@pytest.mark.parametrize("size", [10, 10**12])
def test_a_regressor_that_is_a_line_within_each_span_has_a_slope_of_exactly_zero(size):
    # Otherwise rounding would bound a coefficient that the data say nothing about.
    case = drawn("own", span=32, length=150, gaps=0.1, knots=2)
    case.steps.features[1:3] = lines(case.steps, size).T[:2]
    sums, *_ = run(case)
    assert not sums.zx[:, 1:, :3].any()
    assert sums.zx[:, 1:, 3:].all()


@every_design
@every_setting
def test_a_score_at_any_coefficients_is_the_sum_of_z_times_the_residual(kind, setting):
    case, random = drawn(kind, **SETTINGS[setting]), np.random.default_rng(2)
    sums, *_ = run(case)
    for d, (_, _, x, y, *_, z) in enumerate(case.designs()):
        beta, yz = random.normal(size=x.shape[1]), np.split(sums.yz, len(case.columns))[d]
        expected = (y - (x @ beta)[:, None]).T @ z
        assert_close((yz - sums.zx[d] @ beta)[:, 1:], expected[:, 1:])
        # For z = 1 the first coefficient stands for the mean of the baseline, seasons included.
        mean_baseline = (x[:, : case.steps.knots] @ beta[: case.steps.knots]).mean()
        assert_close(yz[:, 0] - sums.zx[d, 0] @ np.r_[mean_baseline, beta[1:]], expected[:, 0])


def policies_of(case, counts):
    """z and z³ (2, D, n, m), with features, instruments and variances made from the counts.

    Each design gets n more targets with a single event each, whose sums show z at that step.
    """
    steps, (length, _), designs = case.steps, counts.shape, len(case.columns)
    variance, ranges = np.empty(counts.shape), np.array([[1, 1]])
    own = np.full((L, 4), 0.1)
    new, _ = innovations.innovations(counts, steps.stretch, LENGTHS, own, fresh(L), variance)
    features, instruments = steps.features.copy(), steps.instruments.copy()
    for values, out in (counts, features), (new, instruments):
        accumulation.sum_lags(np.vstack([np.zeros(L), values]), ranges, out[steps.knots :])
    targets = np.hstack([case.targets, np.tile(L + np.arange(length), (designs, 1))])
    probed = case.with_steps(
        counts=np.hstack([counts, np.eye(length)]),
        features=features,
        instruments=instruments,
        variance=np.hstack([variance, np.ones((length, length))]),
        usual_rate=np.r_[steps.usual_rate, np.ones(length)],
    )
    plan = case.plan._replace(beta=np.ones((targets.size, case.columns.shape[1])))
    sums, *_ = run(probed._replace(targets=targets, plan=plan))
    return np.reshape([sums.yz, sums.yz3], (2, designs, -1, POLICIES))[:, :, -length:]


@pytest.mark.parametrize("kind", ["shared", "own", "graph"])
@pytest.mark.parametrize("setting", ["plain", "missing cells", "clipped", "all"])
def test_z_uses_no_count_of_its_own_step_or_later(kind, setting):
    case = drawn(kind, **SETTINGS[setting] | {"span": 16, "length": 40})
    counts, felt = case.steps.counts, 0
    before = policies_of(case, counts)
    assert_close(before[0] ** 3, before[1])  # the score and the penalty are of the same z
    for t in range(len(counts)):
        after = policies_of(case, np.vstack([counts[:t], 3 * counts[t:] + 7]))
        assert_close(after[:, :, : t + 1], before[:, :, : t + 1], 1e-13)
        felt += not np.allclose(after[:, :, t + 1 : t + 2], before[:, :, t + 1 : t + 2])
    assert felt >= 5  # the very next z does use them


def in_stretches(kind, span, trouble, clip, memory=2):
    """A sparse stream as `pack` cuts it, and the same with a row for each real step."""
    rows = packed(sparse_steps(500, L, 0.04, trouble, first=-200), memory, span)
    own, features = rows.part(slice(memory, None)), np.ones((1 + L, len(rows.at) - memory))
    accumulation.sum_lags(rows.counts, np.array([[1, memory]]), features[1:])
    case = drawn(kind, span, len(own.at), clip=clip).with_steps(
        complete=not trouble,
        at=own.at,
        stretch=own.stretch,
        has_lags=has_lags(rows, memory),
        counts=own.counts,
        features=features,
    )
    lengths, steps = np.maximum(own.stretch, 1), case.steps
    counts, at, _ = stretches.unpack(own)
    return case, case.with_steps(
        at=at,
        stretch=own.stretch.repeat(lengths),
        has_lags=steps.has_lags.repeat(lengths),
        counts=counts,
        features=features.repeat(lengths, 1),
        instruments=steps.instruments.repeat(lengths, 1),
        variance=steps.variance.repeat(lengths, 0),
    )


@pytest.mark.parametrize("kind", ["shared", "graph"])
@pytest.mark.parametrize(("span", "clip"), [(8, 1e9), (32, 1e9), (32, 0.1), (128, 1e9)])
@pytest.mark.parametrize("trouble", [0, 0.01])
def test_stretches_have_the_sums_of_all_their_steps(kind, span, clip, trouble):
    rows, steps = in_stretches(kind, span, trouble, clip)
    at, stretch = rows.steps.at, rows.steps.stretch
    assert ((at - stretch + 1) // span < at // span).any() or span > 32  # one straddles spans
    (sums, *_), (expected, *_) = run(rows), naive.span_sums(*steps)
    assert sums.yz2[:, 1:].any()
    # The other sums only serve plans and checks, and leave out what F gives at idle steps.
    for name in "zx", "yz", "yz2", "yz3", "yz4", "max_z", "max_minus_z", "step_score2":
        assert_close(getattr(sums, name)[:, 1:], expected[name][:, 1:], 1e-10, name)
    for name in "vv", "vx", "vy", "span_score2", "zx", "yz", "max_z":
        assert_close(getattr(sums, name), expected[name], 1e-10, name)
    # These sums are those of a z that cancels every line in every real span.
    for design in steps.designs():
        at = steps.steps.at[design.rows]
        members = at // span == np.unique(at // span)[:, None]
        assert abs(np.vstack([members, members * (at % span)]) @ design.z[:, 1:]).max() < 1e-9


def test_the_largest_z_may_be_at_the_first_step_of_a_stretch():
    # The clip gives u one value at all ordinary rows, and z then swings back within the stretch.
    case = drawn("one location", span=32, length=21, first=-1, clip=1e-6)
    case.steps.at[-1], case.steps.stretch[-1], case.steps.features[1:, -1] = 31, 12, 0
    case.steps.instruments[:] = 1
    u = np.r_[np.ones(20), np.zeros(12)] * case.plan.clip
    z = naive.forward_deviations(np.arange(32), 32).T @ u
    assert z.argmin() == 20
    sums, *_ = run(case)
    rising = case.plan.directions[0, 1:, 1] > 0
    assert_allclose(np.where(rising, sums.max_minus_z[0, 1:], sums.max_z[0, 1:]), -z[20])


def test_no_count_chooses_the_plan_of_its_own_span(monkeypatch):
    # Plans are renewed when a chunk of rows ends, and counts decide how many rows a span has.
    counts, plans, sums_over = sparse_steps(1200, rate=0.03).counts, {}, SpanPolicies.sums_over

    def spy(self, group, steps, *rest):
        fixed = [*self.fixed.directions.ravel(), *self.fixed.clip, *steps.usual_rate]
        plans.update(dict.fromkeys(steps.at[steps.stretch == 0].tolist(), fixed))
        return sums_over(self, group, steps, *rest)

    def planned(counts):
        """What z rests on at each ordinary row, apart from earlier steps."""
        plans.clear()
        estimator = gglm.Estimator(["a", "b"], memory=1)
        estimator.update(counts)
        estimator.solve()
        return dict(plans)

    monkeypatch.setattr(SpanPolicies, "sums_over", spy)
    before = planned(counts)
    assert len(before) < 600
    assert len({tuple(plan) for plan in before.values() if any(plan[:-3])}) > 1
    for t in {step // 32: step for step in sorted(before, reverse=True)}.values():
        for later in 0, 1:
            assert planned(np.vstack([counts[:t], np.full((64, 2), later)]))[t] == before[t], t
