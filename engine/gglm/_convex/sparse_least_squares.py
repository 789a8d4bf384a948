"""Least squares for many targets with one Gram matrix, on the regressors that stand out.

With hundreds of sources, chance gives half of them a small positive coefficient, and together these
would explain away the baseline. So each target is fitted on a few chosen regressors only.
"""

import math

import numpy as np

from gglm import _kernels
from gglm._arrays import Floats
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations


def sparse_solve(
    equations: NormalEquations, noise: Floats, always: int, constraints: ConstraintSet
) -> Floats:
    """(G, p), within the set. `noise` (G,) is the variance of a weighted residual.

    Beside the first `always`, a regressor needs √(2 ln p) standard errors, which is about the
    largest of p by chance.
    """
    gram, cross = np.array(equations.gram[0]), equations.cross
    least_gain = 2 * math.log(max(len(gram), 2)) * noise
    signed = bool(constraints.lower[-1] < 0)
    chosen = _kernels.selection.forward_selection(gram, cross, least_gain, always, signed)
    betas, sizes = np.zeros(cross.shape), chosen.sum(axis=1)
    # Influences all have the same sign limit, so without caps only a choice's size matters.
    batches = np.arange(len(sizes)) if constraints.capped else sizes
    for batch in np.unique(batches).tolist():
        (targets,) = np.nonzero(batches == batch)
        columns = chosen[targets].nonzero()[1].reshape(len(targets), -1)
        own_gram = gram[columns[:, :, None], columns[:, None, :]]
        own = NormalEquations(own_gram, cross[targets[:, None], columns])
        betas[targets[:, None], columns] = own.solve_mostly_inside(constraints.only(columns[0]))
    return betas
