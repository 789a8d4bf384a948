"""Linear programs, many over each polytope. No solver is trusted: `polytope` checks the duals."""

import highspy
import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats

_Status = highspy.HighsModelStatus
_PRIMAL_SIMPLEX = 4  # HiGHS's code for it
_REACHED = 1e-9  # a solution this close to the box's own maximum has reached it


def solve_duals(
    duals: Floats, wanted: Bools, rows: Floats, limits: Floats, box: Floats, objectives: Floats
) -> Bools:
    """Fill in the duals (G, k, m) of the wanted objectives, and say which of the G sets are empty.

    Each objective is maximised over rows·v ≤ limits, with box (G, 2, p) holding how far v may
    lie below and above 0. One that is unbounded, or defeats both solvers, gets NaN.
    """
    undone = _kernels.dual_simplex.dual_solutions(rows, limits, box, objectives, wanted, duals)
    empty = np.zeros(len(rows), bool)
    for g in np.flatnonzero(undone.any(axis=1)):
        found = _with_highs(rows[g], limits[g], box[g], objectives[g, undone[g]])
        empty[g], duals[g, undone[g]] = found is None, np.nan if found is None else found
    return empty


def solve_wide_duals(
    duals: Floats, wanted: Bools, rows: Floats, limits: Floats, box: Floats, objectives: Floats
) -> Bools:
    """As `solve_duals`, where row k is aimed at objective k, and the first p are the coordinates.

    Only the sums and the first coordinate get whole programs. Any other coordinate gets its own
    row, the rows that are aimed at none, and the combinations of rows that bounded the first
    coordinate and the widest sum. Its bound is then a few percent wider, at a tenth of the cost.
    """
    (count, size), sides = objectives.shape[1:], np.array([0, objectives.shape[1] // 2])
    widest = np.count_nonzero(objectives[0, : count // 2], axis=1).argmax()
    anchors, whole = np.r_[sides, sides + widest], wanted.copy()
    whole[:, np.add.outer(sides, np.arange(size))] = False
    whole[:, anchors] = wanted.any(axis=1, keepdims=True)
    empty = solve_duals(duals, whole, rows, limits, box, objectives)
    for g in np.flatnonzero((wanted & ~whole).any(axis=1) & ~empty):
        (own,) = np.nonzero(wanted[g] & ~whole[g])
        unaimed = np.eye(rows.shape[1] - count, rows.shape[1], count)
        shared = np.vstack([np.nan_to_num(duals[g, anchors]).clip(0), unaimed])
        shared /= np.maximum(abs(shared @ rows[g]).max(axis=1, keepdims=True), _REACHED)
        few_rows = np.empty((len(own), 1 + len(shared), size))
        few_limits = np.empty(few_rows.shape[:2])
        few_rows[:, 0], few_rows[:, 1:] = rows[g, own], shared @ rows[g]
        few_limits[:, 0], few_limits[:, 1:] = limits[g, own], shared @ limits[g]
        found, boxes = np.zeros((len(own), 1, 1 + len(shared))), np.tile(box[g], (len(own), 1, 1))
        each = np.ones((len(own), 1), bool)
        solve_duals(found, each, few_rows, few_limits, boxes, objectives[g, own, None])
        duals[g, own] = found[:, 0, 1:] @ shared
        duals[g, own, own] += found[:, 0, 0]
    return empty


def _with_highs(rows: Floats, limits: Floats, box: Floats, objectives: Floats) -> Floats | None:
    """Slower, but it copes with ill-conditioned rows, and it alone may call a set empty."""
    duals = np.full((len(objectives), len(rows)), np.nan)
    live = rows.any(axis=1)
    solver = _load(rows[live], limits[live], box)
    solver.run()
    if solver.getModelStatus() == _Status.kInfeasible:
        return None
    # A new objective leaves the last basis feasible, which suits the primal method.
    solver.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
    size = rows.shape[1]
    columns = np.arange(size, dtype=np.int32)
    # An objective needs no program once some solution has reached the best that the box allows.
    below, above = box
    sides = np.where(objectives < 0, below, np.where(objectives > 0, above, 0.0))
    ceiling = (abs(objectives) * sides).sum(axis=1)
    at_ceiling = np.zeros(len(objectives), bool)
    for index, objective in enumerate(objectives):
        if at_ceiling[index]:
            duals[index] = 0
            continue
        solver.changeColsCost(size, columns, -objective)
        solver.run()
        if solver.getModelStatus() not in (_Status.kOptimal, _Status.kUnbounded):
            solver.clearSolver()
            solver.run()
        if solver.getModelStatus() == _Status.kOptimal:
            solution = solver.getSolution()
            duals[index] = 0
            duals[index, live] = np.negative(solution.row_dual)
            at_ceiling |= objectives @ np.array(solution.col_value) >= ceiling - _REACHED
    return duals


def _load(rows: Floats, limits: Floats, box: Floats) -> highspy.Highs:
    (count, size), (below, above) = rows.shape, box
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")  # each program starts from the last one's basis
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("small_matrix_value", 1e-12)  # by default it drops entries below 1e-9
    # A count, not a time, so that results never depend on the machine's load.
    solver.setOptionValue("simplex_iteration_limit", 1000 + 50 * (count + size))
    solver.addVars(size, -below, above)
    starts = np.arange(count, dtype=np.int32) * size
    columns = np.tile(np.arange(size, dtype=np.int32), count)
    least, most, values = np.full(count, -np.inf), limits.astype(float), rows.astype(float).ravel()
    solver.addRows(count, least, most, rows.size, starts, columns, values)
    return solver
