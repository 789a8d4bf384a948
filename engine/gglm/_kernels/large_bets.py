"""The sums of the large bets, and the bounds that follow. docs/method.md has the derivation.

Each link has a policy v that is 0, or 1, ½, ¼ and so on. So counting the events at each of these
values gives the exact penalty, for any bet and any dispersion.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import BetPlan, BetSums

_MOST_ACTIVE = 16  # lagged regressors that are not 0. A step with more is costly, and says little.
_NEWTON_STEPS = 6


@compiled()
def bet_sums(x: Floats, y: Floats, usable: Bools, plan: BetPlan, sums: BetSums) -> None:
    """Add to `sums` the steps with regressors x (G or 1, p, n) and counts y (G, n).

    v = min(stakes·x over the source's lags, 1) · quiet rate / (quiet rate + what other sources
    add), rounded to a power of 2. It is 0 throughout a stretch.
    """
    (locations, sources, halvings), size = sums.events.shape, x.shape[1]
    first, together = size - plan.ranges * sources, locations if len(x) == 1 else 1
    # Each step's regressors that are not 0, and the sources that they belong to.
    active, values = np.empty((y.shape[1], first + _MOST_ACTIVE), np.uint64), np.empty(size)
    counts, owners = np.empty(y.shape[1], np.int64), np.empty(size, np.uint64)
    stake, own_rate = np.zeros(sources), np.zeros(sources)
    for j in range(size):
        owners[j] = max(j - first, 0) % sources
    for design in range(len(x)):
        counts[:] = 0
        for j in range(size):
            for t in range(y.shape[1]):
                if j < first or x[design, j, t] != 0:
                    active[t, min(counts[t], active.shape[1] - 1)] = j
                    counts[t] += 1
        for g in range(design, design + together):
            slope, beta, highs, stakes = sums.slope[g], plan.beta[g], plan.highs[g], plan.stakes[g]
            for t in range(y.shape[1]):
                if not (usable[g, t] and first < counts[t] <= active.shape[1]):
                    continue
                mean = added = 0.0
                for k in range(counts[t]):
                    j = active[t, k]
                    values[k] = value = x[design, j, t]
                    mean += beta[j] * value
                    if k >= first:
                        added += highs[j] * value
                        own_rate[owners[j]] += highs[j] * value
                        stake[owners[j]] += stakes[j] * value
                for k in range(first, counts[t]):
                    s = owners[active[t, k]]
                    # v is the largest power of 2 that is at most √2 · top / bottom, and at most 1.
                    top, v, place = math.sqrt(2) * min(stake[s], 1.0) * plan.quiet[g], 1.0, 0
                    bottom = plan.quiet[g] + max(added - own_rate[s], 0.0)
                    stake[s] = own_rate[s] = 0.0
                    while place < halvings and not v * bottom < top:
                        v, place = v / 2, place + 1
                    if place < halvings:
                        for other in range(counts[t]):
                            slope[s, active[t, other]] += v * values[other]
                        sums.events[g, s, place] += y[g, t]
                        sums.v2_residual2[g, s] += (v * (y[g, t] - max(mean, 0.0))) ** 2


@compiled()
def _gain(u: float, phi: float) -> float:
    """u − ψ(u), which each event adds to a bet's log wealth. It is −∞ where ψ is undefined."""
    grown = -math.expm1((1 - phi) * u) / (phi - 1) if phi > 1 else u
    return math.log1p(grown) if grown > -1 else -math.inf


@compiled()
def gains(events: Floats, phi: Floats, bets: Floats) -> Floats:
    """Σ y·(u − ψ(u)) with u = γv, for each of k policies and each of the `bets` γ of either sign.

    `events` is (k, halvings), and `phi` (k,) the dispersion. A bet that is not valid at v = 1 gets
    −∞.
    """
    found = np.zeros((len(events), len(bets)))
    for i in range(len(events)):
        for b in range(len(bets)):
            if bets[b] < 0 and _gain(bets[b], phi[i]) == -math.inf:
                found[i, b] = -math.inf
                continue
            for place in range(events.shape[1]):
                if events[i, place]:
                    found[i, b] += events[i, place] * _gain(bets[b] / (1 << place), phi[i])
    return found


@compiled()
def least_expectations(gains: Floats, bets: Floats, level: float) -> Floats:
    """For each policy, a little less than the V at which the mean of exp(gain − γV) is e^level.

    That mean over the `bets` γ > 0 is a supermartingale at the true V, and falls as V rises.
    """
    found, threshold = np.zeros(len(gains)), level + math.log(len(bets))
    for i in range(len(gains)):
        least = -math.inf
        for b in range(len(bets)):
            least = max(least, (gains[i, b] - threshold) / bets[b])
        # The logarithm is convex and falls, so Newton's method stays below the root.
        for _ in range(_NEWTON_STEPS if least > -math.inf else 0):
            total = derivative = 0.0
            for b in range(len(bets)):
                term = math.exp(min(gains[i, b] - bets[b] * least - threshold, 0.0))
                total, derivative = total + term, derivative + term * bets[b]
            if total > 1:
                least += math.log(total) * total / derivative
        found[i] = least
    return found
