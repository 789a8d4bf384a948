"""Linear programs, many over each polytope. Their answers are only hints: see `_polytope`."""

import highspy
import numpy as np

from gglm._arrays import Bools, Floats

_Status = highspy.HighsModelStatus


def fill(
    duals: Floats, wanted: Bools, rows: Floats, limits: Floats, box: Floats, goals: Floats
) -> Bools:
    """Fill in the duals (G, k, m) of the wanted goals, and say which of the G sets are empty.

    Each goal is maximised over rows·v ≤ limits, −box[0] ≤ v ≤ box[1]. One that is unbounded, or
    defeats both solvers, gets NaN.
    """
    from gglm._kernels.dual_simplex import solve_programs

    undone = solve_programs(rows, limits, box, goals, wanted, duals)
    empty = np.zeros(len(rows), bool)
    for g in np.flatnonzero(undone.any(axis=1)):
        found = _with_highs(rows[g], limits[g], box[g], goals[g, undone[g]])
        empty[g], duals[g, undone[g]] = found is None, np.nan if found is None else found
    return empty


def _with_highs(rows: Floats, limits: Floats, box: Floats, goals: Floats) -> Floats | None:
    """Slower, but it copes with ill-conditioned rows, and it alone may call a set empty."""
    duals = np.full((len(goals), len(rows)), np.nan)
    live = rows.any(axis=1)
    solver = _load(rows[live], limits[live], box)
    solver.run()
    if solver.getModelStatus() == _Status.kInfeasible:
        return None
    solver.setOptionValue("simplex_strategy", 4)  # primal: a new goal keeps the basis feasible
    size = rows.shape[1]
    columns = np.arange(size, dtype=np.int32)
    # A goal needs no program once some solution has reached the best that the box allows.
    sides = np.where(goals < 0, box[0], np.where(goals > 0, box[1], 0.0))
    ceiling = (abs(goals) * sides).sum(axis=1)
    at_ceiling = np.zeros(len(goals), bool)
    for index, goal in enumerate(goals):
        if at_ceiling[index]:
            duals[index] = 0
            continue
        solver.changeColsCost(size, columns, -goal)
        solver.run()
        if solver.getModelStatus() not in (_Status.kOptimal, _Status.kUnbounded):
            solver.clearSolver()
            solver.run()
        if solver.getModelStatus() == _Status.kOptimal:
            solution = solver.getSolution()
            duals[index] = 0
            duals[index, live] = np.negative(solution.row_dual)
            at_ceiling |= goals @ np.array(solution.col_value) >= ceiling - 1e-9
    return duals


def _load(rows: Floats, limits: Floats, box: Floats) -> highspy.Highs:
    count, size = rows.shape
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("small_matrix_value", 1e-12)
    # A count, not a time, so that results never depend on the machine's load.
    solver.setOptionValue("simplex_iteration_limit", 1000 + 50 * (count + size))
    solver.addVars(size, -box[0], box[1])
    starts = np.arange(count, dtype=np.int32) * size
    columns = np.tile(np.arange(size, dtype=np.int32), count)
    below, above, values = np.full(count, -np.inf), limits.astype(float), rows.astype(float).ravel()
    solver.addRows(count, below, above, rows.size, starts, columns, values)
    return solver
