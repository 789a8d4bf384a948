"""What a fold does to each step: weigh it, sum it into the policies, and screen it."""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels import compiled

_MAX_CANCELLING = 1e6  # terms up to this size leave an error far below the allowance for rounding


@compiled()
def sum_lags(counts: Floats, ranges: Ints, out: Floats) -> None:
    """For each range of lags, the summed counts before each of the last n rows, into (R·L, n).

    A sum that takes in a missing count is missing.
    """
    (length, width), steps = counts.shape, out.shape[1]
    for index in range(len(ranges)):
        newest, oldest = length - steps - ranges[index, 0], length - steps - ranges[index, 1]
        for source in range(width):
            row, series = out[index * width + source], counts[oldest:, source]
            if newest == oldest:
                for t in range(steps):
                    row[t] = series[t]
                continue
            entered, left, whole_from, span = 0.0, 0.0, 0, newest - oldest
            for t in range(steps + span):
                if math.isnan(series[t]):
                    whole_from = t + span + 1
                else:
                    entered += series[t]
                if t >= span:
                    row[t - span] = entered - left if t >= whole_from else math.nan
                    left += 0 if math.isnan(series[t - span]) else series[t - span]


@compiled(fast=True)
def weigh(
    x: Floats, y: Floats, usable: Bools, beta: Floats, doubt: Floats, floor: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """The fields of `Weighed` that follow its steps, and then its field's."""
    (count, steps), size = y.shape, x.shape[1]
    weighted, sums = np.empty((count, size, steps)), np.empty((4, count))
    weight, error = np.empty(y.shape), np.empty(y.shape)
    gram, cross = np.empty((count, size, size)), np.empty((count, size))
    for g in range(count):
        own, rate, w, seen, out = x[g % len(x)], error[g], weight[g], y[g], weighted[g]
        for t in range(steps):
            rate[t], w[t] = 0.0, floor[g]
        for j in range(size):
            coefficient, margin = beta[g, j], doubt[g, j]
            for t in range(steps):
                rate[t] += coefficient * own[j, t]
                w[t] += margin * abs(own[j, t])
        used = events = scatter = expected = 0.0
        for t in range(steps):
            mean = max(rate[t], 0.0)
            w[t], rate[t] = usable[g, t] / (w[t] + mean), (seen[t] - mean) ** 2
            used, events = used + usable[g, t], events + seen[t]
            scatter, expected = scatter + w[t] * rate[t], expected + w[t] * seen[t]
        sums[0, g], sums[1, g], sums[2, g], sums[3, g] = used, events, scatter, expected
        for j in range(size):
            total = 0.0
            for t in range(steps):
                out[j, t] = product = own[j, t] * w[t]
                total += product * seen[t]
            cross[g, j] = total
        np.dot(out, own.T, gram[g])
    return weighted, weight, error, sums, gram, cross


@compiled(fast=True)
def _tally(
    z: Floats, y: Floats, squared_error: Floats, first: int | np.int64, end: int, out: Floats
) -> None:
    """For some policies' z (m, n): Σ y z^k for k = 1 to 4, Σ z²·error², the largest −z and z."""
    # Doubles of one sign sort like their bits, and only integer extremes vectorise.
    bits = z.view(np.int64)
    for i in range(max(int(first), 0), end):
        linear = second = third = fourth = scatter = 0.0
        low, high = np.uint64(0), np.int64(0)
        for t in range(len(y)):
            square = z[i, t] * z[i, t]
            weighted = y[t] * square
            linear += y[t] * z[i, t]
            second += weighted
            third += weighted * z[i, t]
            fourth += weighted * square
            scatter += squared_error[t] * square
            low, high = max(low, np.uint64(bits[i, t])), max(high, bits[i, t])
        out[0, i] = linear
        out[1, i] = second
        out[2, i] = third
        out[3, i] = fourth
        out[4, i] = scatter
        out[5, i] = max(-np.uint64(low).view(np.float64), 0.0)
        out[6, i] = np.int64(high).view(np.float64)


@compiled(fast=True)
def measure(
    directions: Floats,
    clip: Floats,
    x: Floats,
    y: Floats,
    weighted: Floats,
    weight: Floats,
    squared_error: Floats,
    gram: Floats,
) -> tuple[Floats, Floats]:
    """The slopes (G, m, p) and other sums (7, G, m) of the policies z = clip(directions·w·x).

    One location at a time, so that z never leaves the processor's cache.
    """
    (count, policies, size), steps = directions.shape, y.shape[1]
    slope, scalars = np.empty(directions.shape), np.empty((7, count, policies))
    z, redo, roots = np.empty((policies, steps)), np.empty(policies, np.bool_), np.empty(size)
    for g in range(count):
        own, sums, scale, redone = x[g % len(x)], scalars[:, g], 0.0, 0
        np.dot(directions[g], weighted[g], z)
        _tally(z, y[g], squared_error[g], np.int64(0), policies, sums)
        for t in range(steps):
            scale += weight[g, t] * y[g, t] * y[g, t]
        for j in range(size):
            roots[j] = math.sqrt(gram[g, j, j] * scale)
        for i in range(policies):
            redo[i] = max(sums[5, i], sums[6, i]) > clip[g]
            if redo[i]:
                for t in range(steps):
                    z[i, t] = min(max(z[i, t], -clip[g]), clip[g])
                _tally(z, y[g], squared_error[g], i, i + 1, sums)
            # Unclipped, Σ z xᵀ follows from the Gram matrix, unless too much cancels in that.
            span = 0.0
            for j in range(size):
                span += abs(directions[g, i, j]) * roots[j]
            redo[i] |= span > _MAX_CANCELLING
            redone += redo[i]
        if 4 * redone > policies:
            np.dot(z, own.T, slope[g])
            continue
        np.dot(directions[g], gram[g], slope[g])
        for i in range(policies):
            for j in range(size if redo[i] else 0):
                total = 0.0
                for t in range(steps):
                    total += z[i, t] * own[j, t]
                slope[g, i, j] = total
    return slope, scalars


@compiled()
def screen(y: Floats, weight: Floats, variance: Floats, limit: float) -> tuple[Floats, Floats]:
    """The counts whose tail probability may be below `limit`, and the variance's regression.

    The rate is 1/weight. Each such count gives a column: its location, its step, and the three
    arguments of the incomplete beta function. (y − rate)²/rate is regressed on 1 and the rate.
    """
    found, count, sums = np.empty((5, y.size)), 0, np.empty((5, len(y)))
    for g in range(len(y)):
        ones = rates = squares = ratios = products = 0.0
        for t in range(y.shape[1]):
            if weight[g, t] == 0:
                continue
            rate, seen = 1 / weight[g, t], y[g, t]
            expected = variance[0, g] + variance[1, g] * rate
            ratio = (seen - rate) ** 2 * weight[g, t]
            if seen > rate and (ratio > 9 * expected or 2 * rate < expected - 1):
                excess = max(expected - 1, 1e-7)
                size, odds = rate / excess, excess / (1 + excess)
                ways = math.lgamma(seen + size) - math.lgamma(size) - math.lgamma(seen + 1)
                # The tail is at least the chance of the count itself, which is precise while small.
                if seen > 1000 or ways + seen * math.log(odds) - size * math.log1p(
                    excess
                ) < math.log(1.1 * limit):
                    found[0, count], found[1, count], found[2, count] = g, t, seen
                    found[3, count], found[4, count], count = size, odds, count + 1
            # Capped, so that one burst does not hide the next.
            share, ratio = 1 / expected**2, min(ratio, 100 * expected)
            ones, rates, squares = ones + share, rates + share * rate, squares + share * rate**2
            ratios, products = ratios + share * ratio, products + share * ratio * rate
        sums[0, g] = ones
        sums[1, g] = rates
        sums[2, g] = squares
        sums[3, g] = ratios
        sums[4, g] = products
    return found[:, :count], sums


@compiled()
def regress(sums: Floats) -> Floats:
    """Least squares on `screen`'s sums: a ≥ 1 and b ≥ 0 in the variance aλ + bλ², as (2, G)."""
    variance = np.empty((2, sums.shape[1]))
    for g in range(sums.shape[1]):
        ones, rates, squares, ratios, products = sums[:, g]
        spread = ones * squares * (1 + 1e-6) - rates**2 + 1e-300
        b = max((ones * products - rates * ratios) / spread, 0.0)
        a = (ratios - b * rates) / (ones + 1e-300)
        variance[0, g] = max(a, 1.0)
        variance[1, g] = b if a >= 1 else max(products - rates, 0.0) / (squares + 1e-300)
    return variance
