"""The sums that whole spans add to the policies that allow for a moving baseline.

F is the matrix of forward orthogonal deviations. Its row t is step t less its extrapolation from
the straight line through the span's later steps, scaled to length 1. F cancels every line, and is
triangular, so z = Fᵀu is predictable if u is. docs/guarantee.md has the proof.
"""

import math

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._kernels.compiler import compiled
from gglm._kernels.records import InnovationSums, SameStepSums, SpanPlan, SpanSteps, SpanSums

_FEWEST_VALUES = 4  # with fewer, a series has no level yet, and its innovation is set to 0
_VARIANCE_FLOOR = 0.25  # times the mean rate, so that a low prediction cannot give a huge weight
# A jump is an innovation of over 3 standard deviations. Another often follows, as when an incident
# ends, and no line cancels it. So a jump's square is added to the variance, and fades by a tenth at
# each step.
_JUMP, _FADING = 3, 0.9
_ROUNDING = 1e-11  # a deviation below this share of its terms is 0 in exact arithmetic
_TINY = 1e-100  # keeps an average of a long run of zeros clear of subnormal floats, which are slow


@compiled()
def innovations(
    values: Floats, lengths: Floats, coefficients: Floats, sums: InnovationSums, variance: Floats
) -> Floats:
    """Each of the `values` (n, S) less its prediction from its own series' past; 0 if missing.

    The prediction is the first of the running averages over `lengths` (A,) steps, plus
    `coefficients` (S, A − 1) times how far the others are from it. The last is the mean of all
    steps. This moves `sums` on in place, and fills `variance` (n, S), a rough one for each count.
    """
    found, size = np.zeros(values.shape), len(lengths) - 1
    gaps, rates = np.empty(size), 1 / lengths
    for s in range(values.shape[1]):
        averages, gram, cross, seen = sums.averages[s], sums.gram[s], sums.cross[s], sums.seen[s]
        squares, turbulence = sums.squares[s], sums.turbulence[s]
        for t in range(len(values)):
            value, predicted, share = values[t, s], averages[0], 1 / (seen + 1)
            for i in range(size):
                gaps[i] = averages[i + 1] - averages[0]
                predicted += coefficients[s, i] * gaps[i]
            floor = _VARIANCE_FLOOR * abs(averages[size]) + share
            variance[t, s] = max(predicted, 0.0) + floor + turbulence
            if math.isnan(value):
                continue
            if seen >= _FEWEST_VALUES:
                found[t, s], weight = value - predicted, 1 / (abs(averages[0]) + floor)
                if abs(found[t, s]) < math.sqrt(_TINY):  # only what _TINY put there
                    found[t, s] = 0.0
                square = (value - predicted) ** 2
                dispersion = max(squares / (seen * abs(averages[size]) + 1), 1.0)
                expected = _JUMP**2 * dispersion * max(value, predicted, 1.0)
                turbulence = max(turbulence * _FADING, square - expected, _TINY)
                squares += square
                for i in range(size):
                    weighted = weight * gaps[i]
                    cross[i] += weighted * (value - averages[0])
                    for j in range(size):
                        gram[i, j] += weighted * gaps[j]
            for i in range(size + 1):
                averages[i] += (value + _TINY - averages[i]) * max(rates[i], share)
            seen += 1
        sums.seen[s], sums.squares[s], sums.turbulence[s] = seen, squares, turbulence
    return found


@compiled()
def remove_rhythm(
    found: Floats, values: Floats, bins: Ints, rates: Floats, profile: Floats
) -> None:
    """Take from the innovations `found` (n, S) what is usual in their steps' `bins` (n,).

    `profile` (S, bins) then moves towards them by `rates` (S,). Both change in place, except where
    one of the `values` is missing.
    """
    for t in range(len(found)):
        for s in range(found.shape[1]):
            if not math.isnan(values[t, s]):
                found[t, s] -= profile[s, bins[t]]
                profile[s, bins[t]] += rates[s] * found[t, s]


@compiled()
def _lines(at: Ints, span: int) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """F for steps with these numbers: Fₜₜ = norm[t], and Fₜₛ = −norm[t]·(a[t] + b[t]·time[s]).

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
        mean = scatter = 0.0  # of the later steps' times
        for t in range(last, first - 1, -1):
            time[t], later = at[t] - at[last], last - t
            offset = time[t] - mean
            if later >= 2:  # a line needs two points, so the last two rows of F are 0
                b[t] = offset / scatter
                a[t] = 1 / later - b[t] * mean
                norm[t] = 1 / math.sqrt(1 + 1 / later + b[t] * offset)
            mean += offset / (later + 1)
            scatter += offset * (time[t] - mean)
    return starts[: count + 1], time, norm, a, b


@compiled(fast=True)
def _deviations(
    values: Floats, starts: Ints, time: Floats, norm: Floats, a: Floats, b: Floats
) -> Floats:
    """F·values, for values (n, columns)."""
    found, width = np.empty(values.shape), values.shape[1]
    total, moment = np.empty(width), np.empty(width)
    for number in range(len(starts) - 1):
        last = starts[number + 1] - 1
        for j in range(width):
            total[j] = moment[j] = 0.0
        for t in range(last, starts[number] - 1, -1):
            for j in range(width):
                # F cancels constants, and taking one out first saves digits.
                value = values[t, j] - values[last, j]
                level, trend = a[t] * total[j], b[t] * moment[j]
                gap = value - level - trend
                found[t, j] = norm[t] * gap * (abs(gap) > _ROUNDING * (abs(level) + abs(trend)))
                total[j] += value
                moment[j] += value * time[t]
    return found


@compiled(fast=True)
def _add_moments(
    u: Floats,
    y: Floats,
    residual: Floats,
    lines: tuple[Ints, Floats, Floats, Floats, Floats],
    design: int,
    out: SpanSums,
) -> None:
    """The sums that need z = Fᵀu itself, or each span's own score. y is (n, T), like `residual`."""
    (starts, time, norm, a, b), count, width = lines, u.shape[1], y.shape[1]
    own = slice(design * width, (design + 1) * width)
    yz2, yz3, yz4 = out.yz2[own], out.yz3[own], out.yz4[own]
    step_score2, span_score2 = out.step_score2[own], out.span_score2[own]
    max_z, max_minus_z = out.max_z[design], out.max_minus_z[design]
    level, trend, z = np.empty(count), np.empty(count), np.empty(count)
    score = np.empty((width, count))
    for number in range(len(starts) - 1):
        for i in range(count):
            level[i] = trend[i] = 0.0
            for k in range(width):
                score[k, i] = 0.0
        for t in range(starts[number], starts[number + 1]):
            for i in range(count):
                scaled = norm[t] * u[t, i]
                z[i] = scaled - level[i] - trend[i] * time[t]
                level[i] += scaled * a[t]
                trend[i] += scaled * b[t]
            for i in range(count):
                max_z[i], max_minus_z[i] = max(max_z[i], z[i]), max(max_minus_z[i], -z[i])
            for k in range(width):
                events, error = y[t, k], residual[t, k]
                for i in range(count if events else 0):
                    square = z[i] * z[i]
                    yz2[k, i] += events * square
                    yz3[k, i] += events * square * z[i]
                    yz4[k, i] += events * square * square
                for i in range(count):
                    term = error * u[t, i]
                    score[k, i] += term
                    step_score2[k, i] += term * term
        for k in range(width):
            for i in range(count):
                span_score2[k, i] += score[k, i] * score[k, i]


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


@compiled()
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
    for d in range(designs):
        rows = _usable_rows(steps, columns[d], targets[d])
        if not len(rows):
            continue
        at, x, y = steps.at[rows], np.empty((len(rows), size)), np.empty((len(rows), width))
        v = np.empty((len(rows), size + extra.shape[1]))
        for t in range(len(rows)):
            for j in range(size):
                x[t, j] = steps.features[columns[d, j], rows[t]]
                v[t, j] = steps.instruments[columns[d, j], rows[t]]
            for j in range(extra.shape[1]):
                v[t, size + j] = extra[d, j, rows[t]]
            for k in range(width):
                y[t, k] = steps.counts[rows[t], targets[d, k]]
            x[t, 0], v[t, 0] = 1.0, 0.0
        lines, w = _lines(at, steps.span), _weights(steps, targets[d], rows)
        (_, _, norm, _, _), xx = lines, out.xx[d]
        dx, dy, weighted = _deviations(x, *lines), _deviations(y, *lines), np.empty(v.shape)
        for t in range(len(rows)):
            for j in range(1, steps.knots):  # these are known ahead, so Fx itself is predictable
                v[t, j] = dx[t, j]
            for j in range(v.shape[1]):
                v[t, j] *= norm[t] * norm[t]
                weighted[t, j] = v[t, j] * w[t]
            for j in range(size):
                xx[j] += w[t] * dx[t, j] * dx[t, j]
        own = slice(d * width, (d + 1) * width)
        np.dot(weighted.T, v, out.vv[d])
        np.dot(weighted.T, dx, out.vx[d])
        np.dot(dy.T, weighted, out.vy[own])
        if plan.ready[d]:
            u, residual = np.dot(weighted, plan.directions[d].T), np.dot(dx, plan.beta[own].T)
            for t in range(len(rows)):
                for i in range(u.shape[1]):
                    u[t, i] = min(max(u[t, i], -plan.clip[d]), plan.clip[d])
                for k in range(width):
                    residual[t, k] = error = dy[t, k] - residual[t, k]
                    if norm[t]:
                        target, place = targets[d, k], d * width + k
                        residuals[target, rows[t]], weights[target, rows[t]] = error, w[t]
                        out.pearson_sum[place] += w[t] * error * error
                        out.weighted_events[place] += w[t] * y[t, k]
                        out.step_score2[place, 0] += error * error
            np.dot(u.T, dx, out.zx[d])
            np.dot(dy.T, u, out.yz[own])
            _add_moments(u, y, residual, lines, d, out)
        _add_level(x, y, steps.knots, d, out)


@compiled(fast=True)
def _add_level(x: Floats, y: Floats, knots: int, design: int, out: SpanSums) -> None:
    """Policy 0, z = 1. The average baseline includes the seasons, so their knots have no slope."""
    slope, width = out.zx[design, 0], y.shape[1]
    for t in range(len(x)):
        for j in range(len(slope)):
            slope[j] += x[t, j]
    for j in range(1, knots):
        slope[j] = 0.0
    out.max_z[design, 0] = 1.0
    for k in range(width):
        events, place = 0.0, design * width + k
        for t in range(len(y)):
            events += y[t, k]
        out.yz[place, 0] = out.yz2[place, 0] = out.yz3[place, 0] = out.yz4[place, 0] = events


@compiled(fast=True)
def same_step_sums(
    residuals: Floats, weights: Floats, targets: Ints, sources: Ints, sums: SameStepSums
) -> None:
    """Add to `sums` for each pair, from the last two arguments that `span_sums` fills."""
    for pair in range(len(targets)):
        own, other = residuals[targets[pair]], residuals[sources[pair]]
        w, source_w = weights[targets[pair]], weights[sources[pair]]
        steps = product = product2 = target2 = source2 = 0.0
        for t in range(len(w)):
            weight = w[t] * (source_w[t] > 0)
            term = weight * own[t] * other[t]
            steps += weight > 0
            product += term
            product2 += term * term
            target2 += weight * own[t] * own[t]
            source2 += weight * other[t] * other[t]
        sums.steps[pair] += steps
        sums.product[pair] += product
        sums.product2[pair] += product2
        sums.target2[pair] += target2
        sums.source2[pair] += source2
