"""One linear program, by scipy."""

import numpy as np
from scipy.optimize import linprog

_INFEASIBLE, _UNBOUNDED = 2, 3


def dual_solutions(rows, limits, box, objective):
    """The maximum over rows·v ≤ limits and −box[0] ≤ v ≤ box[1], and the rows' multipliers.

    The maximum is ∞ if unbounded and −∞ if the set is empty. The multipliers are then NaN.
    """
    # Presolve may report an unbounded program as infeasible.
    settings = {"bounds": np.column_stack([-box[0], box[1]]), "options": {"presolve": False}}
    result = linprog(-objective, rows, limits, **settings)
    if result.success:
        return -result.fun, -result.ineqlin.marginals
    return {_INFEASIBLE: -np.inf, _UNBOUNDED: np.inf}[result.status], np.full(len(rows), np.nan)
