"""A dense dual simplex method, for programs so small that a library spends its time starting up.

The variables are v and then rows·v. Of these p are held, at a limit or at rest, and the tableau
(p, m) writes the other m in terms of them. Each goal starts afresh, so errors never pile up.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels import compiled

_WALL = 1e7  # stands in for an open side of the box
_FEASIBLE = 1e-8
_LEAST_PIVOT = 1e-9


@compiled(fast=True)
def _most_broken(values: Floats, ranges: Floats) -> int:
    """The free variable furthest out of its range, or −1."""
    worst, most = -1, _FEASIBLE
    for i in range(len(values)):
        excess = max(ranges[0, i] - values[i], values[i] - ranges[1, i])
        if excess > most:
            worst, most = i, excess
    return worst


@compiled()
def _cheapest(tableau: Floats, broken: int, sign: float, gains: Floats, sides: Floats) -> int:
    """The held variable whose release mends `broken` at the least loss, or −1.

    Of those within a hair of the least, the one with the largest pivot keeps errors small.
    """
    loss, best, largest = math.inf, -1, _LEAST_PIVOT
    for choosing in range(2):
        for j in range(len(gains)):
            pull = sign * tableau[j, broken]
            if abs(pull) > largest and pull * sides[j] >= 0:
                gain = max(gains[j] * sides[j], 0.0)
                if not choosing:
                    loss = min(loss, (gain + 1e-12) / abs(pull))
                elif gain <= loss * abs(pull):
                    best, largest = j, abs(pull)
    return best


@compiled(fast=True)
def _exchange(tableau: Floats, gains: Floats, released: int, broken: int, pivots: Floats) -> None:
    inverse = 1 / tableau[released, broken]
    for i in range(len(pivots)):
        pivots[i], tableau[released, i] = tableau[released, i] * inverse, 0.0
    pivots[broken], tableau[released, broken] = inverse, -1.0
    gain, gains[released] = gains[released] * inverse, 0.0
    for j in range(len(gains)):
        share, tableau[j, broken] = tableau[j, broken], 0.0
        gains[j] -= share * gain
        for i in range(len(pivots)):
            tableau[j, i] -= share * pivots[i]


@compiled()
def _maximise(columns: Floats, limits: Floats, goal: Floats, duals: Floats, point: Floats) -> bool:
    """Fill in `duals` and `point`, or NaN if the goal is unbounded. False if that failed.

    `columns` (p, m) is the rows' transpose, and `limits` (2, p + m) has every variable's range.
    """
    size, count = columns.shape
    tableau, gains, values, pivots = columns.copy(), goal.copy(), np.zeros(count), np.empty(count)
    held, sides, ranges = np.empty(size), np.empty(size), np.empty((2, count))
    names: Ints = np.arange(size + count)  # the held variables, then the free ones
    for j in range(size):
        # Most of an optimum's coordinates lie on the near side of the box, if it has one.
        near = np.sign(-limits[0, j] - limits[1, j]) if not goal[j] else 0.0
        sides[j] = np.sign(goal[j]) + near
        held[j] = limits[int(sides[j] > 0), j] if sides[j] else 0.0
        for i in range(count if held[j] else 0):
            values[i] += held[j] * tableau[j, i]
    for i in range(count):
        ranges[0, i], ranges[1, i] = limits[0, size + i], limits[1, size + i]

    for _ in range(50 + 20 * size):
        broken = _most_broken(values, ranges)
        if broken < 0:
            break
        high = values[broken] > ranges[1, broken]
        j = _cheapest(tableau, broken, 1.0 if high else -1.0, gains, sides)
        if j < 0:
            return False
        _exchange(tableau, gains, j, broken, pivots)
        move, values[broken] = ranges[int(high), broken] - values[broken], held[j]
        for i in range(count):
            values[i] += move * pivots[i]
        held[j], sides[j] = ranges[int(high), broken], 1.0 if high else -1.0
        names[j], names[size + broken] = names[size + broken], names[j]
        ranges[0, broken] = limits[0, names[size + broken]]
        ranges[1, broken] = limits[1, names[size + broken]]
    else:
        return False

    for i in range(count):
        duals[i] = 0
        if names[size + i] < size:
            point[names[size + i]] = values[i]
    leftover = goal.copy()
    for j in range(size):
        if names[j] >= size:
            duals[names[j] - size] = gains[j]
            for k in range(size):
                leftover[k] -= gains[j] * columns[k, names[j] - size]
        else:
            point[names[j]] = held[j]
            leftover[names[j]] -= gains[j]
    for j in range(size):
        if not abs(leftover[j]) < 1e-9:
            return False
        if names[j] < size and abs(held[j]) == _WALL and abs(gains[j]) > 1e-9:
            duals[0] = math.nan
    return True


@compiled()
def solve_programs(
    rows: Floats, limits: Floats, box: Floats, goals: Floats, wanted: Bools, duals: Floats
) -> Bools:
    """Fill in the `duals` (G, k, m) of the goals that are `wanted`. Returns those left undone."""
    undone, (count, size) = wanted.copy(), rows.shape[1:]
    columns, ranges, point = np.empty((size, count)), np.empty((2, size + count)), np.empty(size)
    for g in range(len(rows)):
        for j in range(size):
            ranges[0, j], ranges[1, j] = max(-box[g, 0, j], -_WALL), min(box[g, 1, j], _WALL)
        for i in range(count):
            ranges[0, size + i], ranges[1, size + i] = -1e300, limits[g, i]
            for j in range(size):
                columns[j, i] = rows[g, i, j]
        for k in range(goals.shape[1]):
            if not undone[g, k]:
                continue
            if not _maximise(columns, ranges, goals[g, k], duals[g, k], point):
                break  # the set may be empty, and then every goal would fail
            undone[g, k] = False
            # A goal needs no program once some point has reached the best that the box allows.
            for later in range(k + 1, goals.shape[1]):
                goal, short = goals[g, later], 0.0
                for j in range(size):
                    if goal[j] != 0:
                        short += abs(goal[j]) * box[g, int(goal[j] > 0), j] - goal[j] * point[j]
                if undone[g, later] and short <= 1e-9:
                    undone[g, later] = False
                    for i in range(count):
                        duals[g, later, i] = 0
    return undone
