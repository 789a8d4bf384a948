"""Which coefficients to estimate in a wide model, where most are 0."""

import math

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._kernels.base.compiler import compiled

_INDEPENDENT = 1e-9  # a regressor with less of its variance left is taken for a repeat of others


@compiled(fast=True)
def forward_selection(
    gram: Floats, cross: Floats, least_gain: Floats, always: int, signed: bool
) -> Bools:
    """For targets with one Gram matrix (p, p) and their own `cross` (G, p), the chosen (G, p).

    The first `always` regressors are chosen. Then the one that most lowers the weighted sum of
    squares is added, while that gain exceeds the target's `least_gain`. Unless `signed`, it must
    enter with a positive coefficient.
    """
    size = len(gram)
    chosen, factors = np.zeros(cross.shape, np.bool_), np.empty((size, size))
    for g in range(len(cross)):
        # Each regressor's product with the residual and with itself, after those chosen so far.
        score, variance, count = cross[g].copy(), np.diag(gram).copy(), 0
        for turn in range(size):
            best, gain = (turn, 0.0) if turn < always else (-1, least_gain[g])
            for j in range(always, size if turn >= always else 0):
                usable = variance[j] > _INDEPENDENT * gram[j, j] and (signed or score[j] > 0)
                if usable and not chosen[g, j] and score[j] ** 2 > gain * variance[j]:
                    best, gain = j, score[j] ** 2 / variance[j]
            if best < 0:
                break
            chosen[g, best] = True
            if not variance[best] > _INDEPENDENT * gram[best, best]:
                continue
            root, row = math.sqrt(variance[best]), factors[count]  # a row of Cholesky's factor
            for j in range(size):
                row[j] = gram[best, j] / root
            for k in range(count):
                along = factors[k, best] / root
                for j in range(size):
                    row[j] -= along * factors[k, j]
            explained, count = score[best] / root, count + 1
            for j in range(size):
                score[j] -= explained * row[j]
                variance[j] -= row[j] * row[j]
    return chosen
