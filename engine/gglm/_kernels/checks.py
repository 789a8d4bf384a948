"""What the checks need of each step: running averages, rhythms and the pilot's residuals."""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import SameStepSums

_KEPT = 0.875  # of a bin's profile at each visit, so that it remembers about eight periods
_TINY = 1e-100  # keeps an average of a long run of zeros clear of subnormal floats, which are slow


@compiled()
def row_totals(counts: Floats) -> Floats:
    """The sum of each row's counts that are not missing."""
    found = np.zeros(len(counts))
    for t in range(len(counts)):
        for count in counts[t]:
            found[t] += 0.0 if math.isnan(count) else count
    return found


@compiled()
def running_averages(
    y: Floats,
    usable: Bools,
    total: Floats,
    lengths: Floats,
    windows: tuple[float, float],
    state: Floats,
    out: Floats,
) -> None:
    """Fill out[:, :4] (G, 4, n): how far two running averages are from the mean, before each step.

    They are over the two `windows`, first of the target's counts y (G, n) and then of the stream's
    `total` (n,). `state` (G, 7) moves on in place: those four, the two means, and the steps seen.
    A row with `lengths` (n,) above 1 is a stretch, and gets the values from before its first step.
    """
    fast, slow = 1 / windows[0], 1 / windows[1]
    fading = np.ones((2, len(lengths)))
    for t in range(len(lengths)):
        if lengths[t] > 1:
            idle = lengths[t] - 1
            fading[0, t], fading[1, t] = (1 - fast) ** idle + _TINY, (1 - slow) ** idle + _TINY
    for g in range(len(y)):
        own_short, own_long, all_short, all_long, own_mean, all_mean, seen = state[g]
        for t in range(len(total)):
            out[g, 0, t], out[g, 1, t] = own_short - own_mean, own_long - own_mean
            out[g, 2, t], out[g, 3, t] = all_short - all_mean, all_long - all_mean
            if len(lengths) and lengths[t] > 1:
                kept = seen / (seen + lengths[t] - 1)
                short, long = min(fading[0, t], kept), min(fading[1, t], kept)
                own_short, own_long, own_mean = own_short * short, own_long * long, own_mean * kept
                all_short, all_long, all_mean = all_short * short, all_long * long, all_mean * kept
                seen += lengths[t] - 1
            if usable[g, t]:
                seen += 1
                own, everyone, share = y[g, t] + _TINY, total[t] + _TINY, 1 / seen
                short, long = max(fast, share), max(slow, share)
                own_short += (own - own_short) * short
                own_long += (own - own_long) * long
                own_mean += (own - own_mean) * share
                all_short += (everyone - all_short) * short
                all_long += (everyone - all_long) * long
                all_mean += (everyone - all_mean) * share
        state[g, 0], state[g, 1], state[g, 2] = own_short, own_long, all_short
        state[g, 3], state[g, 4], state[g, 5], state[g, 6] = all_long, own_mean, all_mean, seen


@compiled()
def visits(at: Ints, clock_offset: Floats, bins_per_step: float) -> Ints:
    """Each step's bin of a period, numbered through all periods."""
    found = np.empty(len(at), np.int64)
    for t in range(len(at)):
        # Half a step is added, so that rounding cannot move a step across the edge of a bin.
        found[t] = math.floor((at[t] + clock_offset[t] + 0.5) * bins_per_step)
    return found


@compiled(fast=True)
def read_profile(profile: Floats, visits: Ints, repeats: int, index: int, out: Floats) -> None:
    """Fill out[:, index] (G, n) with the `profile` (G, bins) at each step's bin, centred.

    The profile is cut into `repeats` equal runs, and a bin is centred on the mean of those at its
    place in every run.
    """
    bins, places = profile.shape[1], np.empty(len(visits), np.uint64)
    run, in_run = bins // repeats, np.empty(len(visits), np.uint64)
    for t in range(len(visits)):
        places[t], in_run[t] = visits[t] % bins, visits[t] % run
    for g in range(len(profile)):
        mean, by_run = np.zeros(run), profile[g].reshape(repeats, run)
        for place in range(run):
            total = 0.0
            for repeat in range(repeats):
                total += by_run[repeat, place]
            mean[place] = total / repeats
        for t in range(len(visits)):
            out[g, index, t] = profile[g, places[t]] - mean[in_run[t]]


@compiled()
def add_to_profile(
    residuals: Floats,
    lengths: Floats,
    visits: Ints,
    period: float,
    profile: Floats,
    level: Floats,
    open_sum: Floats,
    open_visit: Ints,
) -> None:
    """Move a rhythm's `profile` (G, bins) on in place, by `residuals` (G, n).

    `visits` (n,) numbers the bins through all periods. A visit's residuals wait in `open_sum` (G,)
    until it is over, so that a profile never predicts a step from its own neighbours. Their running
    average over a `period`, `level` (G,), is taken out first, since a drift is no rhythm. A
    residual is the sum over its row's `lengths` (n,) steps.
    """
    for t in range(len(visits)):
        steps = lengths[t] if len(lengths) else 1.0
        rate = 1 / max(period, steps)
        if visits[t] != open_visit[0]:
            place = np.uint64(open_visit[0] % profile.shape[1])
            for g in range(len(profile)):
                profile[g, place] = _KEPT * profile[g, place] + open_sum[g] + _TINY
                open_sum[g], open_visit[g] = 0.0, visits[t]
        for g in range(len(profile)):
            gap = residuals[g, t] - steps * level[g]
            open_sum[g] += gap
            level[g] += (gap + _TINY) * rate


@compiled(fast=True)
def same_step_sums(
    residuals: Floats, weights: Floats, targets: Ints, sources: Ints, sums: SameStepSums
) -> None:
    """Add to each pair's `sums`, from residuals (L, n). A weight of 0 marks a step with none."""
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
