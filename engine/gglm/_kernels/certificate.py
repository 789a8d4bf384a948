"""Bounds that multipliers prove. `_polytope` has the argument.

Each of G locations has rows·v ≤ limits and −box[0] ≤ v ≤ box[1]. Of its 2q goals, the first p of
each half are the sides of the box.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels import compiled

# In standard errors from the estimate. Along a direction that the data leave unbounded, rounding
# errors in the multipliers are paid for out to this distance.
_FAR = 1e9
_MAX_PASSES = 120


@compiled()
def condition(
    rows: Floats, limits: Floats, centre: Floats, scale: Floats
) -> tuple[Floats, Floats, Bools]:
    """Rows of largest entry 1 in v = (β − centre) / scale, and the sets that are plainly empty.

    A row that says nothing within reach becomes 0·v ≤ 0.
    """
    count, length, size = rows.shape
    scaled, room = np.zeros((count, length, size)), np.zeros((count, length))
    empty = np.zeros(count, np.bool_)
    for g, i in np.ndindex(count, length):
        limit, norm = limits[g, i], 0.0
        for j in range(size):
            term = rows[g, i, j] * centre[g, j]
            limit += 1e-13 * abs(term) - term
            norm = max(norm, abs(rows[g, i, j] * scale[g, j]))
        empty[g] |= norm == 0 and limit < 0
        if norm > 0 and limit < _FAR * norm:
            room[g, i] = limit / norm
            for j in range(size):
                scaled[g, i, j] = rows[g, i, j] * scale[g, j] / norm
    return scaled, room, empty


@compiled()
def over_box(goals: Floats, box: Floats, sign: float) -> Floats:
    """The greatest sign·goal·v for each of the goals (k, p), where 0·∞ is 0."""
    found = np.empty(len(goals))
    for k in range(len(goals)):
        total = 0.0
        for j in range(goals.shape[1]):
            part = sign * goals[k, j]
            total += abs(part) * box[int(part > 0), j] if part != 0 else 0.0
        found[k] = total
    return found


@compiled(fast=True)
def _charges(errors: Floats, box: Floats) -> Floats:
    """The most that errors (k, p) of either sign can come to within a finite box."""
    found, spans = np.empty(len(errors)), np.empty(box.shape[1])
    for j in range(len(spans)):
        spans[j] = max(abs(box[0, j]), abs(box[1, j]))
    for k in range(len(errors)):
        total = 0.0
        for j in range(len(spans)):
            total += abs(errors[k, j]) * spans[j]
        found[k] = total
    return found


@compiled()
def _combine(
    rows: Floats, limits: Floats, goals: Floats, multipliers: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each goal: μ·limits rounded up, goal − μ·rows, and a bound on the rounding in that."""
    base, leftover, rounding = np.zeros(len(goals)), goals.copy(), np.zeros(goals.shape)
    for k in range(len(goals)):
        terms, total = 2, 0.0
        for i in range(len(rows)):
            terms, total = terms + (multipliers[k, i] > 0), total + abs(multipliers[k, i])
        if not total < 1e100:
            base[k] = math.inf
            continue
        unit = max(1e-15, 1.2e-16 * terms)
        for i in range(len(rows)):
            weight = multipliers[k, i]
            if weight > 0:
                base[k] += weight * (limits[i] + (1e-13 + unit) * abs(limits[i]))
                for j in range(goals.shape[1]):
                    leftover[k, j] -= weight * rows[i, j]
                    rounding[k, j] += unit * weight * abs(rows[i, j])
    return base, leftover, rounding


@compiled()
def _tightened(rows: Floats, limits: Floats, box: Floats) -> Floats:
    """A finite box, shrunk by what each row says about each coordinate, given the others' sides."""
    tighter, others, rounding = box.copy(), over_box(rows, box, -1.0), _charges(rows, box)
    for i in range(len(rows)):
        slack = limits[i] + others[i] + 1e-13 * rounding[i]
        for j in range(rows.shape[1]):
            if abs(rows[i, j]) > 1e-3:
                side = int(rows[i, j] > 0)
                limit = slack / abs(rows[i, j]) - box[1 - side, j]
                if limit < tighter[side, j]:
                    tighter[side, j] = limit
    return tighter


@compiled()
def certify(
    rows: Floats,
    limits: Floats,
    boxes: Floats,
    goals: Floats,
    multipliers: Floats,
    places: Ints,
    found: Floats,
) -> None:
    """Fill in each goal's greatest value, (G, 2q), at some locations. NaN is no multiplier."""
    _, count, size = goals.shape
    half = count // 2
    for g in places:
        base, leftover, rounding = _combine(rows[g], limits[g], goals[g], multipliers[g])
        # If the set's part within _FAR lies strictly inside, convexity says that it is all of it.
        reach, box = found[g], boxes[g].copy()
        for side, j in np.ndindex(2, size):
            box[side, j] = min(box[side, j], _FAR)
        for _ in range(_MAX_PASSES):
            before, rest, errors = box.copy(), over_box(leftover, box, 1.0), _charges(rounding, box)
            for k in range(count):
                reach[k] = base[k] + rest[k] + errors[k]
            for side, j in np.ndindex(2, size):
                if reach[side * half + j] < box[side, j]:
                    box[side, j] = reach[side * half + j]
            box, settled, crossed = _tightened(rows[g], limits[g], box), True, False
            for side, j in np.ndindex(2, size):
                width = box[0, j] + box[1, j]
                settled &= before[side, j] - box[side, j] <= 1e-4 * max(width, 1e-9)
                crossed |= width < 0
            if settled or crossed:
                break
        for side, j in np.ndindex(2, size):
            unproved = math.isinf(base[side * half + j]) and math.isinf(boxes[g, side, j])
            if box[side, j] > (1e3 if unproved else _FAR / 1e3):
                box[side, j] = math.inf
        by_box = over_box(goals[g], box, 1.0)
        for k in range(count):
            best = reach[k] if reach[k] < by_box[k] else by_box[k]
            reach[k] = best if best <= _FAR / 1e3 else math.inf


@compiled()
def aim(rows: Floats, goals: Floats) -> tuple[Floats, Floats]:
    """Multipliers (G, 2q, m) that use only row k for goal k, and what they leave of each goal.

    A regressor that was always 0 is in no row. It is unbounded and disturbs nothing else, so
    goals that involve it get NaN.
    """
    locations, count, size = goals.shape
    multipliers, leftover = np.zeros((locations, count, rows.shape[1])), goals.copy()
    for g in range(locations):
        seen = np.zeros(size, np.bool_)
        for k, j in np.ndindex(count, size):
            seen[j] |= rows[g, k, j] != 0
        for k in range(count):
            length, along, blind = 0.0, 0.0, False
            for j in range(size):
                length, along = length + goals[g, k, j] ** 2, along + rows[g, k, j] * goals[g, k, j]
                blind |= goals[g, k, j] != 0 and not seen[j]
            own = length / along if along > 0 else 0.0
            multipliers[g, k, k] = math.nan if blind else own
            for j in range(size):
                leftover[g, k, j] -= own * rows[g, k, j]
    return multipliers, leftover


@compiled()
def loose_goals(
    multipliers: Floats, leftover: Floats, boxes: Floats, reach: Floats, share: float
) -> Bools:
    """The aimed goals whose leftovers cost more than this share of their interval.

    Leftovers are charged at sides of the box. An LP wins back a small part of that charge, and none
    of it where the side is B's own.
    """
    locations, count, size = leftover.shape
    loose, sides, half = np.empty((locations, count), np.bool_), np.empty((2, size)), count // 2
    for g in range(locations):
        for side, j in np.ndindex(2, size):
            found = reach[g, side * half + j]
            sides[side, j] = max(found, 0.0) if found < boxes[g, side, j] - 1e-6 else 0.0
        charge, loose_sides = over_box(leftover[g], sides, 1.0), 0
        for k in range(count):
            allowed = share * (reach[g, k % half] + reach[g, half + k % half])
            loose[g, k] = not (charge[k] <= allowed < math.inf or math.isnan(multipliers[g, k, k]))
            loose_sides += loose[g, k] and k % half < size
        # A loose box inflates every width, and would let other loose goals pass.
        for k in range(count if loose_sides > 0.2 * size else 0):
            loose[g, k] = not math.isnan(multipliers[g, k, k])
    return loose
