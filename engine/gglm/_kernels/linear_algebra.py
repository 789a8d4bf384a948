"""Dense linear algebra. What is ill conditioned fails here, and callers hand it to LAPACK.

For a small model the library's calls cost many times their arithmetic.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._kernels.compiler import compiled

_LEAST_PIVOT = 1e-8  # of its diagonal entry
_MAX_EXCHANGES = 20


@compiled(fast=True)
def _factor(matrix: Floats, size: int) -> float:
    """Cholesky's method on the leading lower triangle, in place. Returns the least pivot."""
    least = 1.0
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif rest > 0:
                least, matrix[i, i] = min(least, rest / matrix[i, i]), math.sqrt(rest)
            else:
                return 0.0
    return least


@compiled(fast=True)
def _substitute(root: Floats, vector: Floats) -> None:
    """Solve root·rootᵀ·x = vector, in place."""
    for i in range(len(vector)):
        rest = vector[i]
        for k in range(i):
            rest -= root[i, k] * vector[k]
        vector[i] = rest / root[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = value = vector[i] / root[i, i]
        for k in range(i):
            vector[k] -= root[i, k] * value


@compiled()
def standardise(grams: Floats, ridge: float) -> tuple[Floats, Floats]:
    """The matrices with a diagonal of 1 + ridge, and the scales that were divided out."""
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


@compiled(fast=True)
def invert(grams: Floats, scale: Floats) -> Bools:
    """Replace standardised matrices by their originals' inverses. Returns those that failed."""
    failed, size = np.ones(len(grams), np.bool_), scale.shape[1]
    for g in range(len(grams)):
        root, half = grams[g], np.zeros((size, size))
        if _factor(root, size) < _LEAST_PIVOT:
            continue
        for j in range(size):  # row j of `half` is column j of the root's inverse
            column, length = half[j, j:], 0.0
            for i in range(size - j):
                row, rest = root[j + i, j:], 1.0 * (i == 0)
                for k in range(i):
                    rest -= row[k] * column[k]
                column[i] = rest / row[i]
                length += column[i] ** 2
            if length * _LEAST_PIVOT > 1:
                break
            for i in range(size - j):
                column[i] /= scale[g, j]
        else:
            np.dot(half, half.T, root)
            failed[g] = False
    return failed


@compiled()
def least_nonnegative(grams: Floats, scale: Floats, cross: Floats) -> tuple[Floats, Bools]:
    """The least of β·gram·β / 2 − cross·β over β ≥ 0, and where that failed.

    By block principal pivoting (Júdice and Pires): every coefficient that breaks an optimality
    condition changes sides at once.
    """
    betas, failed, size = np.zeros(cross.shape), np.ones(len(grams), np.bool_), cross.shape[1]
    root, values, places = np.empty((size, size)), np.empty(size), np.arange(size)
    for g in range(len(grams)):
        free = np.ones(size, np.bool_)
        for _ in range(_MAX_EXCHANGES):
            count = np.int64(0)
            for j in range(size):
                betas[g, j] = 0
                if free[j]:
                    places[count], values[count] = j, cross[g, j] / scale[g, j]
                    for k in range(count + 1):
                        root[count, k] = grams[g, j, places[k]]
                    count += 1
            if _factor(root, int(count)) < _LEAST_PIVOT:
                break
            _substitute(root, values[:count])
            for k in range(count):
                betas[g, places[k]] = values[k] / scale[g, places[k]]
            failed[g] = False
            for j in range(size):
                pull = cross[g, j] / scale[g, j]
                for k in range(0 if free[j] else count):
                    pull -= grams[g, j, places[k]] * values[k]
                if betas[g, j] < 0 if free[j] else pull > 0:
                    free[j], failed[g] = not free[j], True
            if not failed[g]:
                break
    return betas, failed


@compiled()
def weighted_left_inverse(inverses: Floats, slopes: Floats, radii: Floats) -> Floats:
    """Left inverses (G, p, q) of slopes (G, q, p), from the inverses of their first p rows.

    They favour the later rows, which are sums. After a change all lags of a source move together,
    and the bound on their sum is far tighter than their bounds added up.
    """
    count, rows, size = slopes.shape
    found, mix = np.empty((count, size, rows)), np.zeros((size, rows))
    shares = np.empty((size, rows - size))
    for g in range(count):
        sums = np.dot(slopes[g, size:], inverses[g])
        for j, k in np.ndindex(shares.shape):
            shares[j, k] = sums[k, j] * radii[g, j] ** 2
        overlap = np.dot(sums, shares)
        for k in range(len(overlap)):
            overlap[k, k] += (radii[g, size + k] / 3) ** 2 + 1e-9 * overlap[k, k]
        _factor(overlap, len(overlap))
        for j in range(size):
            _substitute(overlap, shares[j])
        taken = np.dot(shares, sums)
        for j, k in np.ndindex(mix.shape):
            mix[j, k] = (j == k) - taken[j, k] if k < size else shares[j, k - size]
        np.dot(inverses[g], mix, found[g])
    return found


@compiled()
def leading_vectors(matrices: Floats, squarings: int) -> Floats:
    """About the leading eigenvector of each nonnegative matrix, with largest entry 1."""
    found = np.zeros(matrices.shape[:2])
    for g in range(len(matrices)):
        power, shift, top = matrices[g].copy(), 1e-9, 0.0
        for cell in power.flat:
            shift += cell / len(power) / 4
        for i in range(len(power)):
            power[i, i] += shift  # damps cycles
        for _ in range(squarings):
            power, most = np.dot(power, power), 0.0
            for cell in power.flat:
                most = max(most, cell)
            for i, j in np.ndindex(power.shape):
                power[i, j] = power[i, j] / most + 1e-100
        for i, j in np.ndindex(power.shape):
            found[g, i] += power[i, j]
            top = max(top, found[g, i])
        for i in range(len(power)):
            found[g, i] = max(found[g, i] / top, 1e-9)
    return found
