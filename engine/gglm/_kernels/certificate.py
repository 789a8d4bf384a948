"""Bounds that multipliers prove. `_polytope` has the argument.

Each of G locations has rows·v ≤ limits and −box[0] ≤ v ≤ box[1]. Of its 2q goals, the first p of
each half are the sides of the box.
"""

import math

import numpy as np

from gglm._arrays import Floats
from gglm._kernels import compiled

_MAX_PASSES = 120


@compiled()
def _greatest(goal: Floats, sign: float, box: Floats) -> float:
    """The greatest sign·goal·v over the box, where 0·∞ is 0."""
    total = 0.0
    for j in range(len(goal)):
        part = sign * goal[j]
        total += abs(part) * box[int(part > 0), j] if part != 0 else 0.0
    return total


@compiled()
def over_box(goals: Floats, box: Floats) -> Floats:
    """The greatest value of each goal (G, k, p) over its box (G, 2, p)."""
    found = np.empty(goals.shape[:2])
    for g in range(len(goals)):
        for k in range(goals.shape[1]):
            found[g, k] = _greatest(goals[g, k], 1.0, box[g])
    return found


@compiled()
def _combine(
    rows: Floats, limits: Floats, multipliers: Floats, leftover: Floats, rounding: Floats
) -> float:
    """μ·limits, rounded up. μ·rows is taken off `leftover`, and `rounding` bounds the error."""
    total, terms = 0.0, 2
    for i in range(len(rows)):
        terms += multipliers[i] > 0
        if not multipliers[i] < math.inf:
            return math.inf
    unit = max(1e-15, 1.2e-16 * terms)
    for i in range(len(rows)):
        weight = multipliers[i]
        if weight > 0:
            total += weight * (limits[i] + (1e-13 + unit) * abs(limits[i]))
            for j in range(len(leftover)):
                leftover[j] -= weight * rows[i, j]
                rounding[j] += unit * weight * abs(rows[i, j])
    return total


@compiled()
def _charge(sizes: Floats, box: Floats) -> float:
    """The most that errors of these sizes can come to within a finite box."""
    total = 0.0
    for j in range(len(sizes)):
        total += abs(sizes[j]) * max(abs(box[0, j]), abs(box[1, j]))
    return total


@compiled()
def _tightened(rows: Floats, limits: Floats, box: Floats) -> Floats:
    """A finite box, shrunk by what each row says about each coordinate, given the others' sides."""
    tighter = box.copy()
    for i in range(len(rows)):
        row = rows[i]
        slack = limits[i] + _greatest(row, -1.0, box) + 1e-13 * _charge(row, box)
        for j in range(len(row)):
            if abs(row[j]) > 1e-3:
                side = int(row[j] > 0)
                limit = slack / abs(row[j]) - box[1 - side, j]
                if limit < tighter[side, j]:
                    tighter[side, j] = limit
    return tighter


@compiled()
def certify(
    rows: Floats, limits: Floats, boxes: Floats, goals: Floats, multipliers: Floats, far: float
) -> Floats:
    """The greatest value of each goal, (G, 2q). NaN multipliers mean that none were found."""
    count, size = goals.shape[1:]
    found, base, half = np.empty(goals.shape[:2]), np.empty(count), count // 2
    for g in range(len(goals)):
        reach, box, leftover, rounding = (
            found[g],
            boxes[g].copy(),
            goals[g].copy(),
            np.zeros((count, size)),
        )
        for k in range(count):
            base[k] = _combine(rows[g], limits[g], multipliers[g, k], leftover[k], rounding[k])
        # If the set's part within `far` lies strictly inside, convexity says that it is all of it.
        for side, j in np.ndindex(2, size):
            box[side, j] = min(box[side, j], far)
        for _ in range(_MAX_PASSES):
            for k in range(count):
                reach[k] = base[k] + _greatest(leftover[k], 1.0, box) + _charge(rounding[k], box)
            before = box.copy()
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
            if box[side, j] > (1e3 if unproved else far / 1e3):
                box[side, j] = math.inf
        for k in range(count):
            by_box = _greatest(goals[g, k], 1.0, box)
            best = reach[k] if reach[k] < by_box else by_box
            reach[k] = best if best <= far / 1e3 else math.inf
    return found
