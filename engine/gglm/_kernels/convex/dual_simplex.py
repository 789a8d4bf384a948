"""A dense dual simplex method, for programs so small that a library spends its time starting up.

The variables are the p coordinates of v and then the m entries of rows·v. At any time p of them are
nonbasic: fixed at a limit, or at 0 if they have not moved yet. The tableau (p, m) writes the m
basic ones in terms of those. Each objective starts from a fresh tableau, so errors never pile up.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.base.compiler import compiled

_LOWER, _UPPER = 0, 1  # the first axis of a box, and of the variables' ranges
# Rows and objectives have a largest entry of 1, and v is in standard errors. No tolerance here can
# narrow a bound, since `certificate` checks the duals that come out.
_WALL = 1e7  # stands in for an open side of the box; an optimum that rests on it is unbounded
_NO_LIMIT = -1e300  # finite, because fast loops must not meet ∞ − ∞
_FEASIBLE = 1e-8  # a smaller violation is put down to rounding
_LEAST_PIVOT = 1e-9  # dividing by a smaller one would magnify rounding too much
_TIE = 1e-12  # ratios that differ by less count as equal in the ratio test
_ZERO = 1e-9  # for the checks on a finished program


@compiled(fast=True)
def _most_infeasible(values: Floats, ranges: Floats) -> int:
    """The basic variable that is furthest out of its range, or −1 if all are within."""
    worst, most = -1, _FEASIBLE
    for i in range(len(values)):
        excess = max(ranges[_LOWER, i] - values[i], values[i] - ranges[_UPPER, i])
        if excess > most:
            worst, most = i, excess
    return worst


@compiled()
def _ratio_test(tableau: Floats, leaving: int, sign: float, costs: Floats, sides: Floats) -> int:
    """The nonbasic variable to enter as `leaving` leaves, or −1 if there is none.

    This is Harris's ratio test. The first pass finds the least loss in the objective. Of the
    variables that nearly tie for it, the second takes the largest pivot, which keeps errors small.
    """
    loss, best, largest = math.inf, -1, _LEAST_PIVOT
    for choosing in range(2):
        for j in range(len(costs)):
            pull = sign * tableau[j, leaving]
            if abs(pull) > largest and pull * sides[j] >= 0:
                cost = max(costs[j] * sides[j], 0.0)
                if not choosing:
                    loss = min(loss, (cost + _TIE) / abs(pull))
                elif cost <= loss * abs(pull):
                    best, largest = j, abs(pull)
    return best


@compiled(fast=True)
def _pivot(tableau: Floats, costs: Floats, entering: int, leaving: int, pivots: Floats) -> None:
    """Exchange two variables in the tableau and the reduced costs. `pivots` gets the new row."""
    inverse = 1 / tableau[entering, leaving]
    for i in range(len(pivots)):
        pivots[i], tableau[entering, i] = tableau[entering, i] * inverse, 0.0
    pivots[leaving], tableau[entering, leaving] = inverse, -1.0
    cost, costs[entering] = costs[entering] * inverse, 0.0
    for j in range(len(costs)):
        share, tableau[j, leaving] = tableau[j, leaving], 0.0
        costs[j] -= share * cost
        for i in range(len(pivots)):
            tableau[j, i] -= share * pivots[i]


@compiled()
def _maximise(
    columns: Floats, limits: Floats, objective: Floats, duals: Floats, point: Floats
) -> bool:
    """Fill in `duals` and `point`, or NaN if the objective is unbounded. False if that failed.

    `columns` (p, m) is the rows' transpose, and `limits` (2, p + m) has every variable's range.
    """
    size, count = columns.shape
    tableau = columns.copy()
    costs = objective.copy()
    values = np.zeros(count)
    pivots = np.empty(count)
    nonbasic, sides, ranges = np.empty(size), np.empty(size), np.empty((2, count))
    variables: Ints = np.arange(size + count)  # the nonbasic variables, then the basic ones
    for j in range(size):
        # Start at the best corner of the box. Where the objective is indifferent, take the side
        # nearer to 0: most coordinates of an optimum rest there.
        near = np.sign(-limits[_LOWER, j] - limits[_UPPER, j]) if not objective[j] else 0.0
        sides[j] = np.sign(objective[j]) + near
        nonbasic[j] = limits[int(sides[j] > 0), j] if sides[j] else 0.0
        for i in range(count if nonbasic[j] else 0):
            values[i] += nonbasic[j] * tableau[j, i]
    for i in range(count):
        ranges[_LOWER, i], ranges[_UPPER, i] = limits[_LOWER, size + i], limits[_UPPER, size + i]

    for _ in range(50 + 20 * size):  # far more than usual; running out means that it cycles
        leaving = _most_infeasible(values, ranges)
        if leaving < 0:
            break
        high = values[leaving] > ranges[_UPPER, leaving]
        j = _ratio_test(tableau, leaving, 1.0 if high else -1.0, costs, sides)
        if j < 0:
            return False
        _pivot(tableau, costs, j, leaving, pivots)
        move, values[leaving] = ranges[int(high), leaving] - values[leaving], nonbasic[j]
        for i in range(count):
            values[i] += move * pivots[i]
        nonbasic[j], sides[j] = ranges[int(high), leaving], 1.0 if high else -1.0
        variables[j], variables[size + leaving] = variables[size + leaving], variables[j]
        ranges[_LOWER, leaving] = limits[_LOWER, variables[size + leaving]]
        ranges[_UPPER, leaving] = limits[_UPPER, variables[size + leaving]]
    else:
        return False

    for i in range(count):
        duals[i] = 0
        if variables[size + i] < size:
            point[variables[size + i]] = values[i]
    # The duals must add up to the objective. If rounding has spoilt that, HiGHS takes over.
    residual = objective.copy()
    for j in range(size):
        if variables[j] >= size:
            duals[variables[j] - size] = costs[j]
            for k in range(size):
                residual[k] -= costs[j] * columns[k, variables[j] - size]
        else:
            point[variables[j]] = nonbasic[j]
            residual[variables[j]] -= costs[j]
    for j in range(size):
        if not abs(residual[j]) < _ZERO:
            return False
        if variables[j] < size and abs(nonbasic[j]) == _WALL and abs(costs[j]) > _ZERO:
            for i in range(count):  # a target that is warming up has no rows, and so no duals
                duals[i] = math.nan
    return True


@compiled()
def dual_solutions(
    rows: Floats, limits: Floats, box: Floats, objectives: Floats, wanted: Bools, duals: Floats
) -> Bools:
    """Fill in the `duals` (G, k, m) of the objectives (G, k, p) that are `wanted` (G, k).

    Each is maximised over rows·v ≤ limits and −box[_LOWER] ≤ v ≤ box[_UPPER]. Returns those that
    are wanted and were left undone.
    """
    undone, (count, size) = wanted.copy(), rows.shape[1:]
    columns, ranges, point = np.empty((size, count)), np.empty((2, size + count)), np.empty(size)
    for g in range(len(rows)):
        for j in range(size):
            ranges[_LOWER, j] = max(-box[g, _LOWER, j], -_WALL)
            ranges[_UPPER, j] = min(box[g, _UPPER, j], _WALL)
        for i in range(count):
            ranges[_LOWER, size + i], ranges[_UPPER, size + i] = _NO_LIMIT, limits[g, i]
            for j in range(size):
                columns[j, i] = rows[g, i, j]
        for k in range(objectives.shape[1]):
            if not undone[g, k]:
                continue
            if not _maximise(columns, ranges, objectives[g, k], duals[g, k], point):
                break  # the set may be empty, and then every objective would fail
            undone[g, k] = False
            # An objective needs no program once some point has reached its maximum over the box.
            for later in range(k + 1, objectives.shape[1]):
                objective, short = objectives[g, later], 0.0
                for j in range(size):
                    if objective[j] != 0:
                        short += (
                            abs(objective[j]) * box[g, int(objective[j] > 0), j]
                            - objective[j] * point[j]
                        )
                if undone[g, later] and short <= _ZERO:
                    undone[g, later] = False
                    for i in range(count):
                        duals[g, later, i] = 0
    return undone
