"""Bounds on the spectral radius of the summed influences. At 1 the process can run away."""

from collections.abc import Callable

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._snapshot import Bounds, Interval

_ITERATIONS = 8  # rounds of squaring, or of 25 products for a large graph
_DENSE = 300


def spectral_radius(totals: Bounds, branching: Bounds, edges: Ints, signed: bool) -> Interval:
    """`edges` holds each total's target and source, sorted by target.

    For A ≥ 0 and any v > 0, the radius lies between the least and greatest of (Av)ₖ / vₖ. Row k
    of A is known to lie in a box and to have a bounded sum, which limits (Av)ₖ.
    """
    if not len(totals):
        return Interval(0.0, 0.0, 0.0)
    (targets, sources), width = edges, len(branching)
    starts = np.searchsorted(targets, np.arange(width))

    def times(values: Floats, vector: Floats) -> Floats:
        return np.add.reduceat(values * vector[sources], starts)

    def dense(values: Floats) -> Floats:
        matrix = np.zeros((width, width))
        matrix[targets, sources] = values
        return matrix

    def perron(values: Floats) -> Floats:
        values = np.minimum(values, 1e6)
        return (
            _squared(dense(values))
            if width <= _DENSE
            else _iterated(lambda v: times(values, v), width)
        )

    ones, guess = np.ones(width), perron(abs(totals.estimate))
    estimate = float(times(abs(totals.estimate), guess) @ guess / (guess @ guess))
    if width <= _DENSE:
        estimate = float(abs(np.linalg.eigvals(dense(totals.estimate))).max())
    least, most = totals.lower, np.maximum(totals.upper, -totals.lower)
    if signed or (least < 0).any():  # the radius of |A| is at least that of A
        vector = perron(most)
        return Interval(estimate, 0.0, float((times(most, vector) / vector).max()) * (1 + 1e-12))

    lower, upper, placed = 0.0, np.inf, times(least, ones)
    for vector in (ones, guess, perron(most)):
        rest = np.maximum(branching.upper - placed, 0) * np.maximum.reduceat(
            vector[sources], starts
        )
        upper = min(
            upper, (np.minimum(times(most, vector), times(least, vector) + rest) / vector).max()
        )
    # For the lower bound v may have zeros, which leave out locations that the loop does not need.
    for vector in (
        ones,
        guess,
        *(v * (v > cut) for v in [perron(least)] for cut in (1e-6, 0.03, 0.999)),
    ):
        rest = np.maximum(branching.lower - placed, 0) * np.minimum.reduceat(
            vector[sources], starts
        )
        lower = max(lower, ((times(least, vector) + rest)[vector > 0] / vector[vector > 0]).min())
    lower = max(lower, least[targets == sources].max())
    return Interval(estimate, float(lower) * (1 - 1e-12), float(upper) * (1 + 1e-12))


def _squared(matrix: Floats) -> Floats:
    """About the leading eigenvector, with largest entry 1. The shift damps cycles."""
    power = matrix + np.eye(len(matrix)) * (matrix.mean() * len(matrix) / 4 + 1e-9)
    for _ in range(_ITERATIONS):
        power = (power @ power) / power.max() ** 2 + 1e-100
    vector: Floats = power.sum(axis=1)
    return (vector / float(vector.max())).clip(1e-9)


def _iterated(times: Callable[[Floats], Floats], width: int) -> Floats:
    vector = np.ones(width)
    for _ in range(25 * _ITERATIONS):
        vector = times(vector) + vector / 4
        vector = vector / vector.max() + 1e-9
    return vector / float(vector.max())
