"""The sums of the large bets, and the bounds that follow. docs/method.md has the derivation.

Each link has a policy v ≥ 0 whose values are powers of 2. So counting the events at each power
gives the exact penalty, for any bet and any dispersion.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import BetPlan, BetSums

_LOWEST_POWER = -6  # of the first count of events; a smaller v is 0. Stored states depend on it.
_MOST_ACTIVE = 16  # lagged regressors that are not 0. A step with more is costly, and says little.
_NEWTON_STEPS = 3


@compiled()
def bet_sums(x: Floats, y: Floats, usable: Bools, plan: BetPlan, sums: BetSums) -> None:
    """Add to `sums` the steps with regressors x (G or 1, p, n) and counts y (G, n).

    v is the source's part of the rate, by `plan.stakes`, over the rate without that source. It is
    rounded to a power of 2. It is 0 throughout a stretch.
    """
    (locations, sources, powers), size = sums.events.shape, x.shape[1]
    first, together = size - plan.ranges * sources, locations if len(x) == 1 else 1
    active, owner, values = np.empty(size, np.uint64), np.empty(size, np.uint64), np.empty(size)
    stake, own_rate = np.zeros(sources), np.zeros(sources)
    for design in range(len(x)):
        for t in range(y.shape[1]):
            count = 0
            for j in range(size):
                if j < first or x[design, j, t] != 0:
                    active[count], values[count] = j, x[design, j, t]
                    owner[count], count = max(j - first, 0) % sources, count + 1
            if not first < count <= first + _MOST_ACTIVE:
                continue
            for g in range(design, design + together):
                if not usable[g, t]:
                    continue
                mean, cautious = 0.0, 0.0
                for k in range(count):
                    j = active[k]
                    part = plan.beta[g, j] * values[k]
                    high = part + plan.margin[g, j] * abs(values[k])
                    mean, cautious = mean + part, cautious + high
                    if k >= first:
                        stake[owner[k]] += plan.stakes[g, j] * values[k]
                        own_rate[owner[k]] += high
                for k in range(first, count):
                    s = owner[k]
                    wanted = stake[s] / (max(cautious - own_rate[s], 0.0) + plan.floor[g])
                    stake[s] = own_rate[s] = 0.0
                    if not wanted * math.sqrt(2) >= 2.0**_LOWEST_POWER:
                        continue
                    # frexp's exponent is that of the next power up.
                    place = min(
                        math.frexp(wanted * math.sqrt(2))[1] - 1 - _LOWEST_POWER, powers - 1
                    )
                    v = (1 << place) * 2.0**_LOWEST_POWER
                    for other in range(count):
                        sums.slope[g, s, active[other]] += v * values[other]
                    sums.events[g, s, place] += y[g, t]
                    sums.v2_residual2[g, s] += (v * (y[g, t] - max(mean, 0.0))) ** 2


@compiled()
def gains(events: Floats, phi: Floats, bets: Floats) -> Floats:
    """Σ y·(u − ψ(u)) with u = γv, for each of k policies and each of the `bets` γ.

    `events` is (k, powers), and `phi` (k,) the dispersion.
    """
    found = np.zeros((len(events), len(bets)))
    for i in range(len(events)):
        for place in range(events.shape[1]):
            for b in range(len(bets) if events[i, place] else 0):
                u, excess = bets[b] * 2.0 ** (place + _LOWEST_POWER), phi[i] - 1
                grown = -math.expm1(-excess * u) / excess if excess else u
                found[i, b] += events[i, place] * math.log1p(grown)
    return found


@compiled()
def least_expectations(gains: Floats, bets: Floats, level: float) -> Floats:
    """For each policy, a little less than the V at which the mean of exp(gain − γV) is e^level.

    That mean over the bets is a supermartingale at V = Σ v λ, and falls as V rises.
    """
    found, threshold = np.zeros(len(gains)), level + math.log(len(bets))
    for i in range(len(gains)):
        least = -math.inf
        for b in range(len(bets)):
            least = max(least, (gains[i, b] - threshold) / bets[b])
        # The logarithm is convex and falls, so Newton's method stays below the root.
        for _ in range(_NEWTON_STEPS):
            total = derivative = 0.0
            for b in range(len(bets)):
                term = math.exp(gains[i, b] - bets[b] * least - threshold)
                total, derivative = total + term, derivative + term * bets[b]
            least += max(math.log(total), 0.0) * total / derivative
        found[i] = least
    return found


@compiled()
def moments(events: Floats) -> tuple[Floats, Floats]:
    """Σ y v and Σ y v², from the `events` (k, powers)."""
    first, second = np.zeros(len(events)), np.zeros(len(events))
    for i in range(len(events)):
        for place in range(events.shape[1]):
            v = 2.0 ** (place + _LOWEST_POWER)
            first[i] += events[i, place] * v
            second[i] += events[i, place] * v * v
    return first, second
