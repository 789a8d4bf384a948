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
