"""The sums that whole spans add to the policies that allow for a moving baseline.

F is the matrix of forward orthogonal deviations. Its row t is step t less its extrapolation from
the straight line through the span's later steps, scaled to length 1. F cancels every line, and is
triangular, so z = Fᵀu is predictable if u is. docs/guarantee.md has the proof.

A stretch belongs to the span of its last step, and u is 0 throughout it. If it begins in an earlier
span, that span has no ordinary row, so z is 0 there.
"""

import math

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import SpanPlan, SpanSteps, SpanSums

_ROUNDING = 1e-11  # a deviation below this share of its terms is 0 in exact arithmetic

# glibc returns free memory to the system once there is twice as much as the largest block that it
# has freed. Freeing these 4 MB keeps it from doing so with `span_sums`' arrays after every call,
# which would cost a page fault for every three steps.
np.empty(2**22, np.uint8)


@compiled()
def _lines(at: Ints, stretch: Ints, span: int) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """F for rows that end at these steps: Fₜₜ = norm[t], and Fₜₛ = −norm[t]·(a[t] + b[t]·time[s]).

    Returns where each span starts, followed by the end, and then `time`, `norm`, `a` and `b`.
    """
    starts, count = np.empty(len(at) + 1, np.int64), 0
    for t in range(len(at)):
        if t == 0 or at[t] // span != at[t - 1] // span:
            starts[count], count = t, count + 1
    starts[count] = len(at)
    time, norm, a, b = np.zeros(len(at)), np.zeros(len(at)), np.zeros(len(at)), np.zeros(len(at))
    for number in range(count):
        first, last = starts[number], starts[number + 1] - 1
        mean = scatter = later = 0.0  # of the later steps' times
        for t in range(last, first - 1, -1):
            time[t] = at[t] - at[last]
            offset = time[t] - mean
            if later >= 2:  # a line needs two points, so the last two rows of F are 0
                b[t] = offset / scatter
                a[t] = 1 / later - b[t] * mean
                norm[t] = 1 / math.sqrt(1 + 1 / later + b[t] * offset)
            steps = max(stretch[t], 1.0)
            middle = time[t] - (steps - 1) / 2
            offset, later = middle - mean, later + steps
            mean += steps * offset / later
            scatter += steps * (offset * (middle - mean) + (steps * steps - 1) / 12)
    return starts[: count + 1], time, norm, a, b


@compiled(fast=True)
def _deviations(
    values: Floats, sparse: bool, starts: Ints, time: Floats, norm: Floats, a: Floats, b: Floats
) -> Floats:
    """F·values, for values (n, columns). If `sparse`, they are 0 at the steps that have no row."""
    found, width = np.empty(values.shape), values.shape[1]
    total, moment, zeros = np.empty(width), np.empty(width), np.zeros(width)
    for number in range(len(starts) - 1):
        last = starts[number + 1] - 1
        origin = zeros if sparse else values[last]
        for j in range(width):
            total[j] = moment[j] = 0.0
        for step in range(last, starts[number] - 1, -1):
            t = np.uint64(step)  # unsigned, so that numba need not allow for negative indices
            own_norm, own_time, own_a, own_b = norm[t], time[t], a[t], b[t]
            for j in range(width):
                # F cancels constants, and taking one out first saves digits.
                value = values[t, j] - origin[j]
                level, trend = own_a * total[j], own_b * moment[j]
                gap = value - level - trend
                real = abs(gap) > _ROUNDING * (abs(level) + abs(trend))
                found[t, j] = own_norm * gap if real else 0.0
                total[j] += value
                moment[j] += value * own_time
    return found


@compiled(fast=True)
def _spread(
    u: Floats,
    stretch: Ints,
    lines: tuple[Ints, Floats, Floats, Floats, Floats],
    max_minus_z: Floats,
    max_z: Floats,
) -> Floats:
    """Fᵀu, for u (n, m). Within a stretch it is a line, so the maxima take in its first step."""
    starts, time, norm, a, b = lines
    z, level, trend = np.empty(u.shape), np.empty(u.shape[1]), np.empty(u.shape[1])
    for number in range(len(starts) - 1):
        for i in range(len(level)):
            level[i] = trend[i] = 0.0
        for t in range(np.uint64(starts[number]), np.uint64(starts[number + 1])):
            own_norm, own_time, own_a, own_b = norm[t], time[t], a[t], b[t]
            for i in range(len(level)):
                scaled = own_norm * u[t, i]
                z[t, i] = scaled - level[i] - trend[i] * own_time
                level[i] += scaled * own_a
                trend[i] += scaled * own_b
            for i in range(len(level) if stretch[t] > 1 else 0):
                first = z[t, i] + trend[i] * (stretch[t] - 1)
                max_minus_z[i], max_z[i] = max(max_minus_z[i], -first), max(max_z[i], first)
    return z


@compiled(fast=True)
def _add_moments(z: Floats, y: Floats, design: int, out: SpanSums) -> None:
    """The sums of z's powers, for z (n, m) and y (n, T)."""
    own = slice(design * y.shape[1], (design + 1) * y.shape[1])
    flat, power = z.ravel(), np.empty(z.shape)
    flat_power = power.ravel()
    for i in range(len(flat)):
        flat_power[i] = flat[i] * flat[i]
    np.dot(y.T, power, out.yz2[own])
    for sums in out.yz3, out.yz4:
        for i in range(len(flat)):
            flat_power[i] *= flat[i]
        np.dot(y.T, power, sums[own])
    max_z, max_minus_z = out.max_z[design], out.max_minus_z[design]
    for t in range(len(z)):
        for i in range(len(max_z)):
            value, highest, lowest = z[t, i], max_z[i], max_minus_z[i]
            max_z[i] = value if value > highest else highest
            max_minus_z[i] = -value if -value > lowest else lowest


@compiled(fast=True)
def _add_squared_scores(
    u: Floats, residual: Floats, starts: Ints, design: int, out: SpanSums
) -> None:
    """By steps and by spans, for u (n, m) and `residual` (n, T)."""
    own = slice(design * residual.shape[1], (design + 1) * residual.shape[1])
    span_score2 = out.span_score2[own].ravel()
    for number in range(len(starts) - 1):
        span = slice(starts[number], starts[number + 1])
        scores = np.dot(residual[span].T, u[span]).ravel()
        for i in range(len(scores)):
            span_score2[i] += scores[i] * scores[i]
    squares, step_score2 = residual * residual, out.step_score2[own]
    np.dot(squares.T, u * u, step_score2)
    for k in range(len(step_score2)):
        step_score2[k, 0] = squares[:, k].sum()  # that of z = 1


@compiled()
def _usable_rows(steps: SpanSteps, columns: Ints, targets: Ints) -> Ints:
    """The steps at which a design has all its regressors, and the counts of all its targets."""
    total, rows, count = np.zeros(len(steps.at)), np.empty(len(steps.at), np.int64), 0
    for j in range(0 if steps.complete else len(columns)):
        for t in range(len(total)):
            total[t] += steps.features[columns[j], t]
    for t in range(len(total)):
        for target in targets:
            total[t] += steps.counts[t, target]
        if steps.has_lags[t] and not math.isnan(total[t]):
            rows[count], count = t, count + 1
    return rows[:count]


@compiled()
def _weights(steps: SpanSteps, targets: Ints, rows: Ints) -> Floats:
    """1 / variance for one target. For several, that of a typical one, moving as they all do."""
    found, typical = np.zeros(len(rows)), 0.0
    for target in targets:
        usual = steps.usual_rate[target]
        typical += math.log(usual) / len(targets)
        for t in range(len(rows)):
            found[t] += steps.variance[rows[t], target] / usual
    scale = len(targets) / math.exp(typical)
    for t in range(len(rows)):
        found[t] = scale / found[t]
    return found


@compiled(fast=True)
def _design(
    steps: SpanSteps, columns: Ints, rows: Ints
) -> tuple[tuple[Ints, Floats, Floats, Floats, Floats], Floats, Floats, Floats]:
    """For some usable rows: F as `_lines` gives it, the slope of z = 1, Fx and the instruments."""
    x, v = np.zeros((len(rows), len(columns))), np.zeros((len(rows), len(columns)))
    stretch = steps.stretch[rows]
    x_total, lines = np.zeros(len(columns)), _lines(steps.at[rows], stretch, steps.span)
    for t in range(len(rows)):
        x_total[0] += max(stretch[t], 1)
    for j in range(1, len(columns)):
        feature, instrument, total = steps.features[columns[j]], steps.instruments[columns[j]], 0.0
        for t in range(len(rows)):
            row = np.uint64(rows[t])
            x[t, j], v[t, j] = feature[row], 0.0 if stretch[t] else instrument[row]
            total += feature[row]
        # The average baseline includes the seasons, so z = 1 has no slope on their knots.
        x_total[j] = total * (j >= steps.knots)
    dx = _deviations(x, x_total[0] > len(rows), *lines)  # 0 for the baseline, which F cancels
    for j in range(1, steps.knots):  # these are known ahead, so Fx itself is predictable
        for t in range(len(rows)):
            v[t, j] = dx[t, j]
    return lines, x_total, dx, v


@compiled(fast=True)
def _clip(values: Floats, limit: float) -> None:
    for i in range(len(values)):
        values[i] = min(max(values[i], -limit), limit)


@compiled(fast=True)
def span_sums(
    steps: SpanSteps,
    extra: Floats,
    columns: Ints,
    targets: Ints,
    plan: SpanPlan,
    out: SpanSums,
    residuals: Floats,
    weights: Floats,
) -> None:
    """Fill `out`, which must be zeros, for D designs with `columns` (D, p) and `targets` (D, T).

    A design has r instruments v: one for each regressor, and then its `extra` (D, r − p, n). Each
    is multiplied by Fₜₜ², since a step near its span's end says little. Its policies are z = Fᵀu,
    with u = w·(direction·v), clipped. Policy 0 is z = 1 instead, and coefficient 0 the baseline.

    The rows of `residuals` (L, n) and `weights` (L, n) that belong to ready targets get
    F(y − x·beta) and w, at the steps whose row of F is not 0.
    """
    (designs, size), width = columns.shape, targets.shape[1]
    rows = _usable_rows(steps, columns[0], targets[0])
    lines, x_total, dx, own_v = _design(steps, columns[0], rows)
    for d in range(designs):
        before, rows = rows, _usable_rows(steps, columns[d], targets[d])
        # Without a graph and missing counts, all designs have the same regressors.
        if d and not (np.array_equal(rows, before) and np.array_equal(columns[d], columns[d - 1])):
            lines, x_total, dx, own_v = _design(steps, columns[d], rows)
        if not len(rows):
            continue
        starts, _, norm, _, _ = lines
        own, y = slice(d * width, (d + 1) * width), np.empty((len(rows), width))
        v, w = np.empty((len(rows), size + extra.shape[1])), _weights(steps, targets[d], rows)
        weighted, xx = np.empty(v.shape), out.xx[d]
        for t in range(len(rows)):
            row, shrink, weight = np.uint64(rows[t]), norm[t] * norm[t], w[t]
            for k in range(width):
                y[t, k] = steps.counts[row, targets[d, k]]
            for j in range(size):
                v[t, j] = own_v[t, j] * shrink
                xx[j] += weight * dx[t, j] * dx[t, j]
            for j in range(extra.shape[1]):
                v[t, size + j] = extra[d, j, row] * shrink
            for j in range(v.shape[1]):
                weighted[t, j] = v[t, j] * weight
        dy = _deviations(y, x_total[0] > len(rows), *lines)
        np.dot(weighted.T, v, out.vv[d])
        np.dot(weighted.T, dx, out.vx[d])
        np.dot(dy.T, weighted, out.vy[own])
        if plan.ready[d]:
            u, residual = np.dot(weighted, plan.directions[d].T), dy - np.dot(dx, plan.beta[own].T)
            _clip(u.ravel(), plan.clip[d])
            np.dot(u.T, dx, out.zx[d])
            np.dot(dy.T, u, out.yz[own])
            z = _spread(u, steps.stretch[rows], lines, out.max_minus_z[d], out.max_z[d])
            _add_moments(z, y, d, out)
            _add_squared_scores(u, residual, starts, d, out)
            for k in range(width):
                own_residuals, own_weights = residuals[targets[d, k]], weights[targets[d, k]]
                squares = events = 0.0
                for t in range(len(rows)):
                    if norm[t]:
                        own_residuals[rows[t]], own_weights[rows[t]] = residual[t, k], w[t]
                        squares += w[t] * residual[t, k] * residual[t, k]
                        events += w[t] * y[t, k]
                out.pearson_sum[d * width + k], out.weighted_events[d * width + k] = squares, events
        _add_level(x_total, y, d, out)


@compiled(fast=True)
def _add_level(x_total: Floats, y: Floats, design: int, out: SpanSums) -> None:
    """Policy 0, z = 1."""
    slope, width = out.zx[design, 0], y.shape[1]
    for j in range(len(slope)):
        slope[j] = x_total[j]
    out.max_z[design, 0] = 1.0
    for k in range(width):
        events, place = 0.0, design * width + k
        for t in range(len(y)):
            events += y[t, k]
        out.yz[place, 0] = out.yz2[place, 0] = out.yz3[place, 0] = out.yz4[place, 0] = events
