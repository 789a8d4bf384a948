"""Bounds on the spectral radius of the summed influences. At 1 the process can run away."""

from collections.abc import Callable

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._snapshot import Bounds, Interval

_ITERATIONS = 8  # rounds of squaring, or of 25 products for a large graph
_DENSE = 300
_CUTS = np.array([[1e-6], [0.03], [0.999]])


def spectral_radius(totals: Bounds, branching: Bounds, edges: Ints, signed: bool) -> Interval:
    """`edges` holds each total's target and source, sorted by target.

    For A ≥ 0 and any v > 0, the radius lies between the least and greatest of (Av)ₖ / vₖ. Row k
    of A is known to lie in a box and to have a bounded sum, which limits (Av)ₖ.
    """
    from gglm._kernels.linear_algebra import leading_vectors

    if not len(totals):
        return Interval(0.0, 0.0, 0.0)
    (targets, sources), width = edges, len(branching)
    starts = np.searchsorted(targets, np.arange(width))

    def each(reduction: np.ufunc, terms: Floats) -> Floats:
        """Over each target's sources."""
        return reduction.reduceat(terms, starts, axis=-1)

    def times(values: Floats, vectors: Floats) -> Floats:
        return each(np.add, values * vectors[..., sources])

    least, most = totals.lower, np.maximum(totals.upper, -totals.lower)
    weights = np.minimum([abs(totals.estimate), most, abs(least)], 1e6)
    if width <= _DENSE:
        matrices = np.zeros((4, width, width))
        matrices[:3, targets, sources], matrices[3, targets, sources] = weights, totals.estimate
        guess, outer, inner = leading_vectors(matrices[:3], _ITERATIONS)
        estimate = float(abs(np.linalg.eigvals(matrices[3])).max())
    else:
        guess, outer, inner = _iterated(lambda vectors: times(weights, vectors), (3, width))
        estimate = float(times(abs(totals.estimate), guess) @ guess / (guess @ guess))
    if signed or least.min() < 0:  # the radius of |A| is at least that of A
        return Interval(estimate, 0.0, float((times(most, outer) / outer).max()) * (1 + 1e-12))

    ones, placed = np.ones(width), each(np.add, least)
    vectors = np.array([ones, guess, outer])
    rest = np.maximum(branching.upper - placed, 0) * each(np.maximum, vectors[:, sources])
    ratios = np.minimum(times(most, vectors), times(least, vectors) + rest) / vectors
    upper = ratios.max(axis=1).min()
    # For the lower bound v may have zeros, which leave out locations that the loop does not need.
    vectors = np.concatenate([vectors[:2], inner * (inner > _CUTS)])
    rest = np.maximum(branching.lower - placed, 0) * each(np.minimum, vectors[:, sources])
    ratios = np.full(vectors.shape, np.inf)
    np.divide(times(least, vectors) + rest, vectors, out=ratios, where=vectors > 0)
    lower = max(ratios.min(axis=1).max(), least[targets == sources].max())
    return Interval(estimate, float(lower) * (1 - 1e-12), float(upper) * (1 + 1e-12))


def _iterated(times: Callable[[Floats], Floats], shape: tuple[int, int]) -> Floats:
    vectors = np.ones(shape)
    for _ in range(25 * _ITERATIONS):
        vectors = times(vectors) + vectors / 4
        vectors = vectors / vectors.max(axis=1, keepdims=True) + 1e-9
    return np.asarray(vectors / vectors.max(axis=1, keepdims=True))
