"""The sums that a chunk of steps adds to the pilot fit and to the efficient policies."""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import Moments, PilotTotals, PolicySums

# Terms up to this size may cancel in a slope: their rounding error, about 1e-10, stays far below
# the 1e-7 by which `Halfspaces.at` widens each radius.
_MAX_CANCELLING = 1e6
_TARGETS_AT_ONCE = 16


@compiled()
def sum_lags(counts: Floats, ranges: Ints, out: Floats) -> None:
    """For each of R ranges of lags, the summed counts before each of the last n rows.

    `counts` is (rows, L), `ranges` (R, 2) holds first and last lags, and `out` is (R·L, n). A sum
    that takes in a missing count is missing.
    """
    (length, width), steps = counts.shape, out.shape[1]
    for index in range(len(ranges)):
        first_lag, last_lag = ranges[index]
        span = last_lag - first_lag
        for source in range(width):
            row, series = out[index * width + source], counts[length - steps - last_lag :, source]
            if span == 0:
                for t in range(steps):
                    row[t] = series[t]
                continue
            # A sliding window: its sum is all that has entered, less all that has left. That is
            # exact while the counts in these rows add up to less than 2⁵³.
            entered, left, complete_from = 0.0, 0.0, 0
            for t in range(steps + span):
                if math.isnan(series[t]):
                    complete_from = t + span + 1
                else:
                    entered += series[t]
                if t >= span:
                    row[t - span] = entered - left if t >= complete_from else math.nan
                    left += 0 if math.isnan(series[t - span]) else series[t - span]


@compiled(fast=True)
def weighted_design(
    x: Floats,
    y: Floats,
    usable: Bools,
    lengths: Floats,
    beta: Floats,
    coefficient_margin: Floats,
    variance_floor: Floats,
    totals: PilotTotals,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """Weigh each usable step by w = 1 / (λ + margin·|x| + floor), where λ = max(x·β, 0).

    Returns w·x (G, p, n), w, y − λ and its square (G, n), Σ w x xᵀ and Σ w x y, and fills `totals`.
    A column with `lengths` (n,) above 1 is a stretch: its square and sums are over all its steps.
    """
    (locations, steps), size = y.shape, x.shape[1]
    weighted_x = np.empty((locations, size, steps))
    weight, residual, residual2 = np.empty(y.shape), np.empty(y.shape), np.empty(y.shape)
    gram, cross = np.empty((locations, size, size)), np.empty((locations, size))
    linear, padding = np.empty(steps), np.empty(steps)
    for g in range(locations):
        own_x, counts, w, wx, squares = x[g % len(x)], y[g], weight[g], weighted_x[g], residual2[g]
        for t in range(steps):
            linear[t], padding[t] = 0.0, variance_floor[g]
        for j in range(size):
            coefficient, margin = beta[g, j], coefficient_margin[g, j]
            for t in range(steps):
                linear[t] += coefficient * own_x[j, t]
                padding[t] += margin * abs(own_x[j, t])
        used = events = pearson_sum = weighted_events = 0.0
        for t in range(steps):
            mean = max(linear[t], 0.0)
            w[t], squares[t] = usable[g, t] / (padding[t] + mean), (counts[t] - mean) ** 2
            residual[g, t] = counts[t] - mean
            used += usable[g, t]
            events += counts[t]
            pearson_sum += w[t] * squares[t]
            weighted_events += w[t] * counts[t]
        idle_weight = 0.0
        for t in range(len(lengths)):
            idle, square = (lengths[t] - 1) * usable[g, t], max(linear[t], 0.0) ** 2
            squares[t] += idle * square
            used += idle
            pearson_sum += idle * w[t] * square
            idle_weight += idle * w[t]
        totals.usable_steps[g], totals.events[g] = used, events
        totals.pearson_sum[g], totals.weighted_events[g] = pearson_sum, weighted_events
        for j in range(size):
            total = 0.0
            for t in range(steps):
                wx[j, t] = product = own_x[j, t] * w[t]
                total += product * counts[t]
            cross[g, j] = total
        np.dot(wx, own_x.T, gram[g])
        gram[g, 0, 0] += idle_weight  # an idle step's regressors are 1, 0, 0, …
    return weighted_x, weight, residual, residual2, gram, cross


@compiled(fast=True)
def _moments(
    z: Floats, y: Floats, residual2: Floats, first: int | np.int64, end: int, out: Moments
) -> None:
    """Fill `out` (m,), for one location's policies from `first` to before `end`."""
    # The compiler uses vector instructions for a maximum of integers, but not of floats. Read as
    # signed integers, the bits of positive floats sort highest; read as unsigned, negative ones do.
    bits = z.view(np.int64)
    for i in range(max(int(first), 0), end):
        yz = yz2 = yz3 = yz4 = z2_residual2 = 0.0
        lowest, highest = np.uint64(0), np.int64(0)
        for t in range(len(y)):
            square = z[i, t] * z[i, t]
            weighted = y[t] * square
            yz += y[t] * z[i, t]
            yz2 += weighted
            yz3 += weighted * z[i, t]
            yz4 += weighted * square
            z2_residual2 += residual2[t] * square
            lowest, highest = max(lowest, np.uint64(bits[i, t])), max(highest, bits[i, t])
        own = out[i]
        own.yz = yz
        own.yz2 = yz2
        own.yz3 = yz3
        own.yz4 = yz4
        own.z2_residual2 = z2_residual2
        own.max_minus_z = max(-np.uint64(lowest).view(np.float64), 0.0)
        own.max_z = np.int64(highest).view(np.float64)


@compiled(fast=True)
def policy_sums(
    directions: Floats,
    clip: Floats,
    x: Floats,
    y: Floats,
    lengths: Floats,
    weighted_x: Floats,
    weight: Floats,
    residual2: Floats,
    gram: Floats,
    out: PolicySums,
) -> None:
    """Fill `out` for the policies z = w·(direction·x), each clipped to ±`clip` (G,).

    `directions` is (G, m, p), and the arguments after `lengths` come from `weighted_design`. It
    takes one location at a time, so that z never leaves the processor's cache.
    """
    (locations, policies, size), steps = directions.shape, y.shape[1]
    z, term_sizes = np.empty((policies, steps)), np.empty(size)
    # A slope Σ z xᵀ is direction·gram, which saves a pass over the steps. That fails if z was
    # clipped, and is inexact if large terms cancel. Those slopes are summed directly.
    direct = np.empty(policies, np.bool_)
    for g in range(locations):
        own_x, slope, moments = x[g % len(x)], out.zx[g], out.moments[g]
        wy2, direct_count = 0.0, 0
        np.dot(directions[g], weighted_x[g], z)
        _moments(z, y[g], residual2[g], np.int64(0), policies, moments)
        for t in range(steps):
            wy2 += weight[g, t] * y[g, t] * y[g, t]
        for j in range(size):
            term_sizes[j] = math.sqrt(gram[g, j, j] * wy2)  # at least Σ w |x y|, by Cauchy-Schwarz
        for i in range(policies):
            direct[i] = max(moments[i].max_minus_z, moments[i].max_z) > clip[g]
            if direct[i]:
                for t in range(steps):
                    z[i, t] = min(max(z[i, t], -clip[g]), clip[g])
                _moments(z, y[g], residual2[g], i, i + 1, moments)
            cancelling = 0.0
            for j in range(size):
                cancelling += abs(directions[g, i, j]) * term_sizes[j]
            direct[i] |= cancelling > _MAX_CANCELLING
            direct_count += direct[i]
            for t in range(len(lengths)):
                z[i, t] *= lengths[t]
        if 4 * direct_count > policies:  # past a quarter, one matrix product beats the loops below
            np.dot(z, own_x.T, slope)
            continue
        np.dot(directions[g], gram[g], slope)
        for i in range(policies):
            for j in range(size if direct[i] else 0):
                total = 0.0
                for t in range(steps):
                    total += z[i, t] * own_x[j, t]
                slope[i, j] = total


@compiled()
def add_policy_sums(past: PolicySums, new: PolicySums, chosen: Ints, out: PolicySums) -> None:
    """Fill `out` with the sums over both runs of steps. Policy i goes on as `new`'s chosen[i]."""
    (locations, policies), past_zx, new_zx, out_zx = past.moments.shape, past.zx, new.zx, out.zx
    for g in range(locations):
        for i in range(policies):
            k = np.uint64(chosen[i])  # unsigned, so that numba need not allow for negative indices
            for j in range(past_zx.shape[2] if g < len(past_zx) else 0):
                out_zx[g, i, j] = past_zx[g, i, j] + new_zx[g, k, j]
            before, added, both = past.moments[g, i], new.moments[g, k], out.moments[g, i]
            both.yz = before.yz + added.yz
            both.yz2 = before.yz2 + added.yz2
            both.yz3 = before.yz3 + added.yz3
            both.yz4 = before.yz4 + added.yz4
            both.z2_residual2 = before.z2_residual2 + added.z2_residual2
            both.max_minus_z = max(before.max_minus_z, added.max_minus_z)
            both.max_z = max(before.max_z, added.max_z)


@compiled(fast=True)
def add_followers(past: Floats, x: Floats, y: Floats, first: int) -> Floats:
    """`past` (G, S) plus the events that had one of the source's within their lags.

    The lagged counts are the regressors from the `first` on.
    """
    sources, steps, together = past.shape[1], y.shape[1], len(y) if len(x) == 1 else 1
    found, fired = np.empty(past.shape), np.empty((sources, steps))
    for design in range(len(x)):
        for s in range(sources):
            for t in range(steps):
                fired[s, t] = 0.0
            for j in range(first + s, x.shape[1], sources):
                for t in range(steps):
                    fired[s, t] = min(fired[s, t] + x[design, j, t], 1.0)
        np.dot(y[design : design + together], fired.T, found[design : design + together])
    for g in range(len(found)):
        for s in range(sources):
            found[g, s] += past[g, s]
    return found


@compiled(fast=True)
def check_sums(
    directions: Floats,
    scales: Floats,
    clip: Floats,
    extra: Floats,
    x: Floats,
    y: Floats,
    lengths: Floats,
    weight: Floats,
    residual2: Floats,
    out: PolicySums,
) -> tuple[Floats, Floats]:
    """Fill `out` for the policies z = w·(scale·h + direction·x), clipped, one for each `extra` h.

    `extra` is (G, k, n), `scales` (G, k), `directions` (G, k, p) and `weight` (G or 1, n). Returns
    Σ w h xᵀ and Σ w h².
    """
    (locations, count, size), steps = directions.shape, y.shape[1]
    hx, hh = np.empty(directions.shape), np.empty(scales.shape)
    # Targets with the same regressors go through one matrix product, as many as the cache holds.
    together = min(_TARGETS_AT_ONCE, locations) if len(x) == 1 else 1
    scratch = np.empty((2 * together * count, steps))
    for first in range(0, locations, together):
        some, own_x = directions[first : first + together], x[first % len(x)]
        half = len(some) * count
        rows = scratch[: 2 * half]  # z and then w·h, so that one product serves both
        np.dot(some.reshape(half, size), own_x, rows[:half])
        for place in range(len(some)):
            g, start = first + place, place * count
            z, weighted = rows[start : start + count], rows[half + start : half + start + count]
            w = weight[g % len(weight)]
            for i in range(count):
                total = 0.0
                for t in range(steps):
                    weighted[i, t] = w[t] * extra[g, i, t]
                    unclipped = w[t] * z[i, t] + scales[g, i] * weighted[i, t]
                    z[i, t] = min(max(unclipped, -clip[g]), clip[g])
                for t in range(len(lengths)):
                    weighted[i, t] *= lengths[t]
                for t in range(steps):
                    total += weighted[i, t] * extra[g, i, t]
                hh[g, i] = total
            _moments(z, y[g], residual2[g], np.int64(0), count, out.moments[g])
            for i in range(count):
                for t in range(len(lengths)):
                    z[i, t] *= lengths[t]
        products = np.dot(rows, own_x.T)
        for row in range(half):
            g, i = first + row // count, row % count
            for j in range(size):
                out.zx[g, i, j], hx[g, i, j] = products[row, j], products[half + row, j]
    return hx, hh
