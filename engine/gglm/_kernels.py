"""The compiled loops. Import this module only where it is used: numba is slow to load.

They share one file because numba's cache does not notice a change in another.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from gglm._arrays import Bools, Floats, Ints

F = TypeVar("F", bound=Callable[..., Any])
_MAX_CANCELLING = 1e6  # terms up to this size leave an error far below the allowance for rounding
_FINITE = {"reassoc", "contract", "nnan", "nsz"}  # lets sums and extremes use vector instructions


def _compiled(fast: bool = False) -> Callable[[F], F]:
    def compile_(function: F) -> F:
        options = {"nogil": True, "error_model": "numpy", "fastmath": _FINITE if fast else False}
        try:
            kernel: F = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder to cache in, as on a read-only file system
            kernel = numba.njit(**options)(function)
        return kernel

    return compile_


@_compiled(fast=True)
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


@_compiled(fast=True)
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


@_compiled()
def penalty(
    bet: float, second: float, third: float, fourth: float, largest: float, phi: float
) -> float:
    """An upper bound on Σ y ψ(γz), or infinity if the bet is out.

    It takes Σ y z², Σ y z³ and Σ y z⁴, where no z was below −`largest`. ψ(u)/u² is completely
    monotone, so for u ≥ −c it lies below its value at −c, and below the parabola that touches it
    at 0 and meets it at −c.
    """
    # Moving c outwards is safe, and keeps the differences below clear of rounding.
    reach = max(bet * largest, 1e-2 / phi)
    drop = reach if phi == 1 or reach >= 1 else math.expm1((phi - 1) * reach) / (phi - 1)
    if not drop < 1:
        return math.inf
    at_zero, slope = phi / 2, -phi * (phi + 1) / 6
    at_reach = (-reach - math.log1p(-drop)) / reach**2
    curve = (at_reach - at_zero + slope * reach) / reach**2 * (1 + 1e-6)
    return bet**2 * min(
        at_zero * second + bet * (slope * third + bet * curve * fourth), at_reach * second
    )


@_compiled()
def radii(moments: Floats, largest: Floats, phi: Floats, bets: Floats, costs: Floats) -> Floats:
    """For each policy the δ at which Σ exp(γδ − penalty − cost) reaches 1, never less.

    Bets far from the best add next to nothing, and leaving them out only raises δ.
    """
    found, live, prices = np.empty(len(largest)), np.empty(len(bets)), np.empty(len(bets))
    cheapest, least, most = costs.min(), bets.min(), bets.max()
    for i in range(len(found)):
        second, third, fourth = moments[0, i], moments[1, i], moments[2, i]
        edge = 1.0 if phi[i] == 1 else math.log(phi[i]) / (phi[i] - 1)
        best = min(
            math.sqrt(2 * cheapest / (phi[i] * second + 1e-300)), edge / (largest[i] + 1e-300)
        )
        best = min(max(best, least), most)
        count, delta = 0, math.inf
        for k in range(len(bets)):
            if best / 5 <= bets[k] <= best * 2.5:
                price = costs[k] + penalty(bets[k], second, third, fourth, largest[i], phi[i])
                if price < math.inf:
                    live[count], prices[count] = bets[k], price
                    count, delta = count + 1, min(delta, price / bets[k])
        # Newton's method on a convex increasing function, from above: every iterate is valid.
        for _ in range(3 if count else 0):
            total = slope = 0.0
            for k in range(count):
                term = math.exp(live[k] * delta - prices[k])
                total, slope = total + term, slope + term * live[k]
            if total > 1:
                delta -= math.log(total) * total / slope
        found[i] = delta
    return found


@_compiled()
def weigh_evidence(
    evidence: Floats,
    rounds: Floats,
    armed: Bools,
    bets: Floats,
    rows: Ints,
    fold: tuple[Floats, Floats],
    past: tuple[Floats, Floats],
    inverse: Floats,
    reference: Floats,
) -> float:
    """Play one round of the change detectors, (G, q, 2, bets), and return the most evidence.

    The policies `rows` of the fold's slopes and sums are tested, and then added to `past`.
    `reference` (3, G, q) holds the offsets, radii and dispersions that `inverse` belongs to.
    """
    most, slope = 0.0, past[0][0].copy()
    for g in range(len(evidence)):
        for i in range(len(rows)):
            for j in range(slope.shape[1]):
                slope[i, j] = fold[0][g, rows[i], j]
                past[0][g, i, j] += slope[i, j]
            for k in range(7):
                new, old = fold[1][k, g, rows[i]], past[1][k, g, i]
                past[1][k, g, i] = old + new if k < 5 else max(old, new)
        if not armed[g]:
            continue
        # A change may begin in any round, so each gets a part of the whole stake of 1.
        stake, shares = 1 / (rounds[g] * (rounds[g] + 1)), np.dot(slope, inverse[g])
        for i in range(len(rows)):
            sums, phi = fold[1][:, g, rows[i]], reference[2, g, i]
            score, slack = sums[0], 0.0
            for j in range(len(rows)):
                score -= shares[i, j] * reference[0, g, j]
                slack += abs(shares[i, j]) * reference[1, g, j]
            for side in range(2):
                sign = 1 - 2 * side
                for k in range(len(bets)):
                    bet, held = bets[k] / phi, evidence[g, i, side, k] + stake
                    evidence[g, i, side, k] = 0
                    # A losing round with little at stake is given up, which is safe and fast.
                    if sign * score > slack or held > 10 * stake:
                        cost = penalty(bet, sums[1], sign * sums[2], sums[3], sums[5 + side], phi)
                        gain = bet * (sign * score - slack) - cost
                        if gain > -300:
                            evidence[g, i, side, k] = held * math.exp(min(gain, 300))
                            most = max(most, evidence[g, i, side, k])
    return most


@_compiled(fast=True)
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


@_compiled()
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


@_compiled(fast=True)
def advance(remaining: Floats, limits: Floats, x: Floats, horizon: float, z: Floats) -> None:
    """The paper's advanced policies for regressors x (n, p), into z (n, p + m) after x itself.

    Each f in `remaining` (p, m) is moved along.
    """
    size, policies = remaining.shape
    z[:, :size] = x
    for start in range(0, len(x), 16):
        # f moves once for a few steps; within them, their overlaps stand in for its movement.
        part = x[start : start + 16]
        g, overlaps = np.dot(part, remaining), np.dot(part, part.T)
        for t in range(len(part)):
            row, out, gain = g[t], z[start + t, size:], horizon / overlaps[t, t]
            for s in range(t):
                share, earlier = overlaps[t, s] / horizon, g[s]
                for i in range(policies):
                    row[i] -= share * earlier[i]
            for i in range(policies):
                out[i] = row[i] = min(max(gain * row[i], -limits[i]), limits[i])
        moved, f = np.dot(part.T, g).ravel(), remaining.ravel()
        for i in range(len(f)):
            left = f[i] - moved[i] / horizon
            # A finished policy would go on shrinking into numbers that are very slow to work with.
            f[i] = left if abs(left) > 1e-18 else 0


@_compiled(fast=True)
def power_sums(z: Floats, ceiling: Floats, sums: Floats, largest: Floats) -> None:
    """Add Σ ceiling·|z|^k, for k from 2 up, to `sums` (powers, m), and raise `largest` (m,)."""
    size, power = np.empty(z.shape[1]), np.empty(z.shape[1])
    for t in range(len(z)):
        for i in range(len(size)):
            size[i] = abs(z[t, i])
            power[i], largest[i] = ceiling[t] * size[i], max(largest[i], size[i])
        for k in range(len(sums)):
            row = sums[k]
            for i in range(len(size)):
                power[i] *= size[i]
                row[i] += power[i]
