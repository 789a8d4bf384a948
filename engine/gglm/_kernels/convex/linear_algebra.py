"""Small matrix routines that would take many array calls, each costing more than its arithmetic."""

import math

import numpy as np

from gglm._arrays import Floats
from gglm._kernels.base.compiler import compiled

_LEAST_ENTRY = 1e-9  # keeps a vector, and the shift of a matrix of zeros, above 0
_UNDERFLOW = 1e-100  # keeps a power's entries clear of subnormal floats, which are slow


@compiled()
def standardised(grams: Floats, ridge: float) -> tuple[Floats, Floats]:
    """The matrices (G, p, p) scaled to a diagonal of 1 + ridge, and the scales (G, p) taken out."""
    count, size, _ = grams.shape
    found, scale = np.empty((count, size, size)), np.empty((count, size))
    for g in range(len(grams)):
        for i in range(size):
            scale[g, i] = math.sqrt(grams[g, i, i]) if grams[g, i, i] > 0 else 1.0
        for i in range(size):
            for j in range(size):
                found[g, i, j] = grams[g, i, j] / scale[g, i] / scale[g, j]
            found[g, i, i] = 1 + ridge
    return found, scale


@compiled()
def leading_vectors(matrices: Floats, squarings: int) -> Floats:
    """About the leading eigenvector of each nonnegative matrix, with largest entry 1.

    It is the row sums of a high power, which repeated squaring gives.
    """
    found = np.zeros(matrices.shape[:2])
    for g in range(len(matrices)):
        # A quarter of the mean row sum is added to the diagonal. That keeps the eigenvectors, and
        # stops the powers of a cyclic matrix from oscillating.
        power, shift, top = matrices[g].copy(), _LEAST_ENTRY, 0.0
        for cell in power.flat:
            shift += cell / len(power) / 4
        for i in range(len(power)):
            power[i, i] += shift
        for _ in range(squarings):
            power, most = np.dot(power, power), 0.0
            for cell in power.flat:
                most = max(most, cell)
            for i, j in np.ndindex(power.shape):
                power[i, j] = power[i, j] / most + _UNDERFLOW
        for i, j in np.ndindex(power.shape):
            found[g, i] += power[i, j]
            top = max(top, found[g, i])
        for i in range(len(power)):
            found[g, i] = max(found[g, i] / top, _LEAST_ENTRY)
    return found
