"""Bounds on the spectral radius of the total influences. At 1 the process can run away.

For a matrix A ≥ 0 and any vector v > 0, the radius lies between the least and the greatest of
(Av)ₖ / vₖ. These are the Collatz-Wielandt bounds. Any v is valid, and the nearer it is to A's
leading eigenvector, the tighter they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeev

from gglm import _kernels
from gglm._arrays import Floats, apply
from gglm._model.layout import Edges
from gglm._snapshot import Bounds, Interval

_DENSE = 300  # targets; beyond, whole matrices are too slow, and products go over the edges
_SQUARINGS = 8  # of a dense matrix, which gives its 256th power
_PRODUCTS = 200  # the like for a large graph
_MAX_ENTRY = 1e6  # stands in for an infinite bound while v is chosen
_LEAST_ENTRY = 1e-9  # keeps v above 0
# For the lower bound v may have zeros, which leave out targets that are not on the strongest cycle.
# Entries below each of these cuts are tried as zeros.
_CUTS = np.array([[1e-6], [0.03], [0.999]])
_ROUNDING = 1e-12  # relative; the bounds move outwards by this


class _Vectors(NamedTuple):
    """About the leading eigenvector of the estimates, and of the upper and the lower bounds."""

    of_estimate: Floats
    of_upper: Floats
    of_lower: Floats


def spectral_radius(totals: Bounds, branching: Bounds, edges: Edges, signed: bool) -> Interval:
    """Row k of A has bounded entries, the `totals`, and a bounded sum. Both limit (Av)ₖ."""
    if not len(totals):
        return Interval(0.0, 0.0, 0.0)
    rows = _SparseRows(edges, len(branching))
    least, most = totals.lower, np.maximum(totals.upper, -totals.lower)
    leading, estimate = _leading(rows, totals.estimate, most, least)
    if signed or least.min() < 0:  # the radius of |A| is at least that of A
        upper = (rows.times(most, leading.of_upper) / leading.of_upper).max()
        return Interval(estimate, 0.0, float(upper) * (1 + _ROUNDING))

    # A row's sum may exceed its entries' lower bounds added up. That surplus adds the most to (Av)ₖ
    # if it all lies on the source with the largest v, and the least on the one with the smallest.
    ones, lower_sums = np.ones(len(branching)), rows.reduce(np.add, least)
    v = np.array([ones, leading.of_estimate, leading.of_upper])
    surplus = np.maximum(branching.upper - lower_sums, 0)
    by_sum = rows.times(least, v) + surplus * rows.reduce(np.maximum, v[:, edges.sources])
    upper = (np.minimum(rows.times(most, v), by_sum) / v).max(axis=1).min()

    v = np.array([ones, leading.of_estimate, *leading.of_lower * (leading.of_lower > _CUTS)])
    surplus = np.maximum(branching.lower - lower_sums, 0)
    by_sum = rows.times(least, v) + surplus * rows.reduce(np.minimum, v[:, edges.sources])
    ratios = np.divide(by_sum, v, out=np.full(v.shape, np.inf), where=v > 0)
    # The radius is also at least each diagonal entry.
    lower = max(ratios.min(axis=1).max(), least[edges.targets == edges.sources].max())
    return Interval(estimate, float(lower) * (1 - _ROUNDING), float(upper) * (1 + _ROUNDING))


class _SparseRows:
    """Arithmetic on matrices that are given by their entries on the edges."""

    def __init__(self, edges: Edges, width: int) -> None:
        self.edges, self.width = edges, width
        self._starts = np.searchsorted(edges.targets, np.arange(width))

    def reduce(self, reduction: np.ufunc, entries: Floats) -> Floats:
        """Over each row."""
        return reduction.reduceat(entries, self._starts, axis=-1)

    def times(self, entries: Floats, vectors: Floats) -> Floats:
        if self.width > _DENSE and entries.shape[-1] == self.width**2:  # no graph
            matrices = entries.reshape(*entries.shape[:-1], self.width, self.width)
            return apply(matrices, vectors)
        return self.reduce(np.add, entries * vectors[..., self.edges.sources])

    def dense(self, entries: Floats) -> Floats:
        matrices = np.zeros((*entries.shape[:-1], self.width, self.width))
        matrices[..., self.edges.targets, self.edges.sources] = entries
        return matrices


def _leading(
    rows: _SparseRows, estimate: Floats, most: Floats, least: Floats
) -> tuple[_Vectors, float]:
    """The vectors to try, and the estimate of the radius."""
    entries = np.minimum([abs(estimate), most, abs(least)], _MAX_ENTRY)
    if rows.width <= _DENSE:
        real, imaginary, *_ = dgeev(rows.dense(estimate), compute_vl=False, compute_vr=False)
        radius = np.hypot(real, imaginary).max()  # of the eigenvalues
        return _Vectors(
            *_kernels.linear_algebra.leading_vectors(rows.dense(entries), _SQUARINGS)
        ), float(radius)
    vectors = np.ones((len(entries), rows.width))
    for _ in range(_PRODUCTS):
        # Adding part of the identity keeps the iteration from going round a cycle for ever.
        vectors = rows.times(entries, vectors) + vectors / 4
        vectors = vectors / vectors.max(axis=1, keepdims=True) + _LEAST_ENTRY
    found = _Vectors(*vectors / vectors.max(axis=1, keepdims=True))
    v = found.of_estimate
    return found, float(rows.times(abs(estimate), v) @ v / (v @ v))
