"""What a fold does to each step: weigh it, sum it into the policies, and screen it."""

import math

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._kernels import compiled

_MAX_CANCELLING = 1e6  # terms up to this size leave an error far below the allowance for rounding


@compiled(fast=True)
def weigh(
    x: Floats,
    y: Floats,
    usable: Bools,
    beta: Floats,
    doubt: Floats,
    floor: Floats,
    weighted: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Steps' weights and squared errors, (G, n), with w·x into `weighted`.

    Last come the sums (4, G) of usable steps, of y, of w·error² and of w·y.
    """
    weight, squared_error, sums = np.empty(y.shape), np.zeros(y.shape), np.empty((4, len(y)))
    for g in range(len(y)):
        own, rate, w = x[g % len(x)], squared_error[g], weight[g]
        w[:] = floor[g]
        for j in range(len(own)):
            row, coefficient, margin = own[j], beta[g, j], doubt[g, j]
            for t in range(len(w)):
                rate[t] += coefficient * row[t]
                w[t] += margin * abs(row[t])
        used = events = scatter = expected = 0.0
        for t in range(len(w)):
            mean = max(rate[t], 0.0)
            w[t], rate[t] = usable[g, t] / (w[t] + mean), (y[g, t] - mean) ** 2
            used, events = used + usable[g, t], events + y[g, t]
            scatter, expected = scatter + w[t] * rate[t], expected + w[t] * y[g, t]
        sums[0, g], sums[1, g], sums[2, g], sums[3, g] = used, events, scatter, expected
        for j in range(len(own)):
            row, out = own[j], weighted[g, j]
            for t in range(len(w)):
                out[t] = row[t] * w[t]
    return weight, squared_error, sums


@compiled(fast=True)
def tally(z: Floats, limit: float, y: Floats, squared_error: Floats, out: Floats) -> bool:
    """Clip one policy's z (n,) in place, and say whether that changed it.

    `out` gets Σ y z^k for k = 1 to 4, Σ z²·error², and the largest −z and z.
    """
    for attempt in range(2):
        first = second = third = fourth = scatter = 0.0
        # Doubles of one sign sort like their bits, and only integer extremes vectorise.
        low, high, bits = np.uint64(0), np.int64(0), z.view(np.int64)
        for t in range(len(z)):
            square = z[t] * z[t]
            weighted = y[t] * square
            first += y[t] * z[t]
            second += weighted
            third += weighted * z[t]
            fourth += weighted * square
            scatter += squared_error[t] * square
            low, high = max(low, np.uint64(bits[t])), max(high, bits[t])
        below, above = max(-np.uint64(low).view(np.float64), 0.0), np.int64(high).view(np.float64)
        out[0], out[1], out[2], out[3] = first, second, third, fourth
        out[4], out[5], out[6] = scatter, below, above
        if max(below, above) <= limit:
            return attempt > 0
        for t in range(len(z)):
            z[t] = min(max(z[t], -limit), limit)
    return True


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
    count, policies, size = directions.shape
    slope, scalars = np.empty(directions.shape), np.empty((7, count, policies))
    z, redo = np.empty((policies, y.shape[1])), np.empty(policies, np.bool_)
    for g in range(count):
        np.dot(directions[g], weighted[g], z)
        scale, roots = math.sqrt(np.dot(weight[g] * y[g], y[g])), np.sqrt(np.diag(gram[g]))
        for i in range(policies):
            span = 0.0
            for j in range(size):
                span += abs(directions[g, i, j]) * roots[j]
            # Unclipped, Σ z xᵀ follows from the Gram matrix, unless too much cancels in that.
            redo[i] = tally(z[i], clip[g], y[g], squared_error[g], scalars[:, g, i])
            redo[i] |= span * scale > _MAX_CANCELLING
        if 4 * redo.sum() > policies:
            np.dot(z, x[g % len(x)].T, slope[g])
            continue
        np.dot(directions[g], gram[g], slope[g])
        for i in range(policies):
            if redo[i]:
                np.dot(x[g % len(x)], z[i], slope[g, i])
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
            expected, ratio = (
                variance[0, g] + variance[1, g] * rate,
                (seen - rate) ** 2 * weight[g, t],
            )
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
        sums[0, g], sums[1, g], sums[2, g], sums[3, g], sums[4, g] = (
            ones,
            rates,
            squares,
            ratios,
            products,
        )
    return found[:, :count], sums
