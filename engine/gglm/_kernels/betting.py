"""Penalties of bets, and the radii and change evidence that follow from them.

A bet γ on a policy z has the supermartingale exp(γ·Σ z (y − λ) − Σ y ψ(γz)), where ψ depends on the
dispersion φ. docs/guarantee.md has the proof.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import PolicySums, ReferenceSet

_LEAST_REACH = 1e-2  # over φ; nearer to 0, the differences in `penalty` are lost in rounding
_ROUND_UP = 1 + 1e-6  # covers the rounding that is left
_TINY = 1e-300  # keeps a division by an empty sum finite
# Bets outside this range around the best one are left out, which adds a few percent to a radius at
# worst.
_SMALLER_BETS, _LARGER_BETS = 5, 2.5
_NEWTON_STEPS = 3  # they leave the kept bets' sum within 2% of 1
_WORTH_KEEPING = 10  # times a chunk's starting weight; less evidence is dropped on a losing chunk
_MAX_LOG_FACTOR = 300  # keeps exp from overflowing; a cap or a 0 only lowers the evidence


@compiled()
def penalty(
    bet: float, yz2: float, yz3: float, yz4: float, max_minus_z: float, phi: float
) -> float:
    """An upper bound on Σ y ψ(γz), or infinity if ψ(γz) may have been undefined at some step.

    h(u) = ψ(u)/u² is completely monotone. So for u ≥ −c it lies below h(−c), and below the parabola
    that is tangent to it at 0 and meets it at −c. Here c is `reach`.
    """
    reach = max(bet * max_minus_z, _LEAST_REACH / phi)  # a larger c only raises the bound
    # ψ(−c) = −c − ln(1 − drop).
    drop = reach if phi == 1 or reach >= 1 else math.expm1((phi - 1) * reach) / (phi - 1)
    if not drop < 1:
        return math.inf
    at_zero, slope = phi / 2, -phi * (phi + 1) / 6
    at_reach = (-reach - math.log1p(-drop)) / reach**2
    curve = (at_reach - at_zero + slope * reach) / reach**2 * _ROUND_UP
    return bet**2 * min(at_zero * yz2 + bet * (slope * yz3 + bet * curve * yz4), at_reach * yz2)


@compiled()
def _radius(
    moments: tuple[float, float, float, float],
    phi: float,
    bets: Floats,
    thresholds: Floats,
    scratch: tuple[Floats, Floats],
) -> float:
    """The δ at which Σ exp(γδ − penalty − threshold) over the bets reaches 1, or a little more.

    `moments` are the four sums that `penalty` takes. Leaving a bet out only raises δ.
    """
    (yz2, yz3, yz4, max_minus_z), (kept_bets, costs) = moments, scratch
    horizon_bet, largest_bet, smallest_bet = bets[0], bets[1], bets[-1]  # as `mixture` lists them
    edge = 1.0 if phi == 1 else math.log(phi) / (phi - 1)  # ψ(u) exists for u > −edge
    best = min(math.sqrt(2 * thresholds[0] / (phi * yz2 + _TINY)), edge / (max_minus_z + _TINY))
    best = min(max(best, min(horizon_bet, smallest_bet)), max(horizon_bet, largest_bet))
    kept, delta = 0, math.inf
    for k in range(len(bets)):
        if bets[k] < best / _SMALLER_BETS:
            if k:  # the later bets are smaller still
                break
        elif bets[k] <= best * _LARGER_BETS:
            cost = thresholds[k] + penalty(bets[k], yz2, yz3, yz4, max_minus_z, phi)
            if cost < math.inf:
                kept_bets[kept], costs[kept] = bets[k], cost
                kept, delta = kept + 1, min(delta, cost / bets[k])
    # The sum's logarithm is convex and rises with δ. Newton's method starts above its root and so
    # stays above it, which makes every iterate a valid radius.
    for _ in range(_NEWTON_STEPS if kept else 0):
        total = derivative = 0.0
        for k in range(kept):
            term = math.exp(kept_bets[k] * delta - costs[k])
            total, derivative = total + term, derivative + term * kept_bets[k]
        if total > 1:
            delta -= math.log(total) * total / derivative
    return delta


@compiled()
def radii(sums: PolicySums, phi: Floats, bets: Floats, thresholds: Floats) -> Floats:
    """Each policy's bound (G, m) on Σ z (y − λ). `bet_thresholds` gives the last two arguments."""
    found, scratch = np.empty(phi.shape), (np.empty(len(bets)), np.empty(len(bets)))
    for g in range(len(phi)):
        for i in range(phi.shape[1]):
            own = sums.moments[g, i]
            moments = own.yz2, own.yz3, own.yz4, own.max_minus_z
            found[g, i] = _radius(moments, phi[g, i], bets, thresholds, scratch)
    return found


@compiled()
def reference_radii(
    past: PolicySums, phi: Floats, bets: Floats, thresholds: Floats
) -> tuple[Floats, Bools]:
    """`radius` and `armed` of a `ReferenceSet`. Each radius bounds |Σ z (y − λ)|, on both sides."""
    radius, armed = np.empty(phi.shape), np.empty(len(phi), np.bool_)
    scratch = np.empty(len(bets)), np.empty(len(bets))
    for g in range(len(phi)):
        # The first policy is the level's, which is not 0 at any usable step of a ready location.
        level = past.moments[g, 0]
        armed[g] = max(level.max_minus_z, level.max_z) > 0
        for i in range(phi.shape[1]):
            own = past.moments[g, i]
            of_z = own.yz2, own.yz3, own.yz4, own.max_minus_z
            of_minus_z = own.yz2, -own.yz3, own.yz4, own.max_z
            above = _radius(of_z, phi[g, i], bets, thresholds, scratch)
            below = _radius(of_minus_z, phi[g, i], bets, thresholds, scratch)
            radius[g, i] = max(above, below) * _ROUND_UP
            armed[g] &= radius[g, i] < math.inf
        for i in range(0 if armed[g] else phi.shape[1]):
            radius[g, i] = 1.0  # unused, but later arithmetic must stay finite
    return radius, armed


@compiled()
def change_evidence(
    evidence: Floats,
    chunks: Floats,
    bets: Floats,
    watched: Ints,
    new: PolicySums,
    reference: ReferenceSet,
) -> float:
    """Update `evidence` (G, q, 2, bets) in place for one chunk, and return its largest entry.

    It has an entry for each of the `watched` policies of `new`, for z and then −z, and for each bet
    γ, which is one of `bets` over the dispersion. `chunks` (G,) numbers this chunk from 1. Then

        evidence ← (evidence + 1/(j(j + 1))) · exp(γS − penalty),

    where j is that number, and S is at most ±Σ z (y − x·β) for every β in the reference set.
    The factor is capped, so that a lone burst cannot raise an alarm, and evidence is dropped where
    that saves work. Locations that are not armed stay as they are, and do not count towards the
    result.
    """
    largest, slopes = 0.0, np.empty((len(watched), new.zx.shape[2]))
    for g in range(len(evidence)):
        if not reference.armed[g]:
            continue
        for i in range(len(watched)):
            for j in range(slopes.shape[1]):
                slopes[i, j] = new.zx[g, watched[i], j]
        # Each new slope is a combination of the past's, and the set confines each of those times β.
        combination = np.dot(slopes, reference.left_inverse[g])
        # A change may begin at any chunk. These weights on the possible starts add up to 1.
        start_weight = 1 / (chunks[g] * (chunks[g] + 1))
        for i in range(len(watched)):
            own, phi = new.moments[g, watched[i]], reference.dispersion[g, i]
            score, slack = own.yz, 0.0
            for j in range(len(watched)):
                score -= combination[i, j] * reference.yz[g, j]
                slack += abs(combination[i, j]) * reference.radius[g, j]
            # Half the square of the score's own t statistic. One burst makes it about a half,
            # however large, and a shift that lasts makes it grow with each step.
            ceiling = min(score * score / (2 * own.z2_residual2 + _TINY), _MAX_LOG_FACTOR)
            for side in range(2):
                sign = 1 - 2 * side
                lowest = own.max_minus_z if sign > 0 else own.max_z
                for k in range(len(bets)):
                    bet, wealth = bets[k] / phi, evidence[g, i, side, k] + start_weight
                    evidence[g, i, side, k] = 0
                    # Dropping evidence cannot cause an alarm, and it saves most of the work.
                    if sign * score <= slack and wealth <= _WORTH_KEEPING * start_weight:
                        continue
                    cost = penalty(bet, own.yz2, sign * own.yz3, own.yz4, lowest, phi)
                    log_factor = bet * (sign * score - slack) - cost
                    if log_factor > -_MAX_LOG_FACTOR:
                        wealth *= math.exp(min(log_factor, ceiling))
                        evidence[g, i, side, k], largest = wealth, max(largest, wealth)
    return largest
