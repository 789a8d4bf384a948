"""Penalties of bets, and the radii and evidence that follow from them."""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels import compiled


@compiled()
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


@compiled()
def _radius(
    sums: tuple[float, float, float, float], phi: float, bets: Floats, costs: Floats, room: Floats
) -> float:
    """The δ at which Σ exp(γδ − penalty − cost) reaches 1, never less. `sums` are `penalty`'s.

    Bets far from the best add next to nothing, and leaving them out only raises δ. The first bet
    is the cheapest, and the others fall.
    """
    second, third, fourth, largest = sums
    edge = 1.0 if phi == 1 else math.log(phi) / (phi - 1)
    best = min(math.sqrt(2 * costs[0] / (phi * second + 1e-300)), edge / (largest + 1e-300))
    best = min(max(best, min(bets[0], bets[-1])), max(bets[0], bets[1]))
    count, delta = 0, math.inf
    for k in range(len(bets)):
        if bets[k] < best / 5:
            if k:
                break
        elif bets[k] <= best * 2.5:
            price = costs[k] + penalty(bets[k], second, third, fourth, largest, phi)
            if price < math.inf:
                room[0, count], room[1, count] = bets[k], price
                count, delta = count + 1, min(delta, price / bets[k])
    # Newton's method on a convex increasing function, from above: every iterate is valid.
    for _ in range(3 if count else 0):
        total = slope = 0.0
        for k in range(count):
            term = math.exp(room[0, k] * delta - room[1, k])
            total, slope = total + term, slope + term * room[0, k]
        if total > 1:
            delta -= math.log(total) * total / slope
    return delta


@compiled()
def radii(moments: Floats, largest: Floats, phi: Floats, bets: Floats, costs: Floats) -> Floats:
    found, room = np.empty(len(largest)), np.empty((2, len(bets)))
    for i in range(len(found)):
        sums = moments[0, i], moments[1, i], moments[2, i], largest[i]
        found[i] = _radius(sums, phi[i], bets, costs, room)
    return found


@compiled()
def refer(past: Floats, phi: Floats, bets: Floats, costs: Floats) -> tuple[Floats, Bools]:
    """The change detectors' `reference` and `armed`, from the past's sums (7, G, q)."""
    reference, armed = np.empty((3, *phi.shape)), np.empty(len(phi), np.bool_)
    room = np.empty((2, len(bets)))
    for g in range(len(phi)):
        armed[g] = max(past[5, g, 0], past[6, g, 0]) > 0
        for i in range(phi.shape[1]):
            widest = 0.0
            for side in range(2):  # the same policy with its sign turned gives the other side
                sums = (
                    past[1, g, i],
                    (1 - 2 * side) * past[2, g, i],
                    past[3, g, i],
                    past[5 + side, g, i],
                )
                widest = max(widest, _radius(sums, phi[g, i], bets, costs, room))
            armed[g] &= widest < math.inf
            reference[0, g, i], reference[2, g, i] = past[0, g, i], phi[g, i]
            reference[1, g, i] = widest * (1 + 1e-6)
        for i in range(0 if armed[g] else phi.shape[1]):
            reference[1, g, i] = 1.0
    return reference, armed


@compiled()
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
