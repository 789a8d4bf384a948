"""The regressors that the model lacks and the checks try: running averages, and rhythms."""

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.compiler import compiled

_KEPT = 0.875  # of a bin's profile at each visit, so that it remembers about eight periods
_TINY = 1e-100  # keeps an average of a long run of zeros clear of subnormal floats, which are slow


@compiled()
def running_averages(
    y: Floats, usable: Bools, total: Floats, lengths: Floats, state: Floats, out: Floats
) -> None:
    """Fill out[:, :4] (G, 4, n): how far two running averages are from the mean, before each step.

    They are over the two `lengths`, first of the target's counts y (G, n) and then of the stream's
    `total` (n,). `state` (G, 7) moves on in place: those four, the two means, and the steps seen.
    """
    for g in range(len(y)):
        own_short, own_long, all_short, all_long, own_mean, all_mean, seen = state[g]
        for t in range(len(total)):
            out[g, 0, t], out[g, 1, t] = own_short - own_mean, own_long - own_mean
            out[g, 2, t], out[g, 3, t] = all_short - all_mean, all_long - all_mean
            if usable[g, t]:
                seen += 1
                own, everyone, share = y[g, t] + _TINY, total[t] + _TINY, 1 / seen
                short, long = max(1 / lengths[0], share), max(1 / lengths[1], share)
                own_short += (own - own_short) * short
                own_long += (own - own_long) * long
                own_mean += (own - own_mean) * share
                all_short += (everyone - all_short) * short
                all_long += (everyone - all_long) * long
                all_mean += (everyone - all_mean) * share
        state[g, 0], state[g, 1], state[g, 2] = own_short, own_long, all_short
        state[g, 3], state[g, 4], state[g, 5], state[g, 6] = all_long, own_mean, all_mean, seen


@compiled()
def add_to_profile(
    residuals: Floats,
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
    average over a `period`, `level` (G,), is taken out first, since a drift is no rhythm.
    """
    rate = 1 / period
    for g in range(len(profile)):
        for t in range(len(visits)):
            if visits[t] != open_visit[g]:
                place = np.uint64(open_visit[g] % profile.shape[1])
                profile[g, place] = _KEPT * profile[g, place] + open_sum[g] + _TINY
                open_sum[g], open_visit[g] = 0.0, visits[t]
            gap = residuals[g, t] - level[g]
            open_sum[g] += gap
            level[g] += (gap + _TINY) * rate
