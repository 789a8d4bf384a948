"""Convex sets for β."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, linprog

from gglm._arrays import Floats
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import minimise


class Polytope:
    """{β : rows·β ≤ limits}."""

    def __init__(self, rows: ArrayLike, limits: ArrayLike) -> None:
        self._rows = np.atleast_2d(np.array(rows, float))
        self._limits = np.atleast_1d(np.array(limits, float))
        if (
            self._limits.shape != self._rows.shape[:1]
            or not np.isfinite(np.c_[self._rows, self._limits]).all()
        ):
            raise ValueError("a polytope needs finite rows (m, κ) and limits (m,)")
        if not linprog(0 * self._rows[0], self._rows, self._limits, bounds=(None, None)).success:
            raise ValueError("the polytope is empty")

    def _outer(self, size: int) -> ConstraintSet:
        if self._rows.shape[1] != size:
            raise ValueError(
                f"the polytope has {self._rows.shape[1]} columns for {size} parameters"
            )
        used, free = self._rows.any(axis=1), ConstraintSet.everything(size)
        return ConstraintSet(free.lower, free.upper, self._rows[used], self._limits[used])

    def _minimise(self, gram: Floats, cross: Floats) -> Floats:
        return minimise(gram, cross, self._outer(len(cross)))


class Box:
    """{β : lower ≤ β ≤ upper}, by number or by array. With no arguments it is the whole space."""

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self._lower, self._upper = np.array(lower, float), np.array(upper, float)
        if not np.all(self._lower <= self._upper):
            raise ValueError("a box needs lower ≤ upper")

    def _outer(self, size: int) -> ConstraintSet:
        return ConstraintSet.box(
            np.broadcast_to(self._lower, size), np.broadcast_to(self._upper, size)
        )

    def _minimise(self, gram: Floats, cross: Floats) -> Floats:
        return minimise(gram, cross, self._outer(len(cross)))


class Ball:
    """{β : |β − centre|₂ ≤ radius}."""

    def __init__(self, radius: float, centre: ArrayLike = 0.0) -> None:
        self._radius, self._centre = float(radius), np.array(centre, float)
        if not 0 < radius < np.inf or not np.isfinite(self._centre).all():
            raise ValueError("a ball needs a finite centre and a positive, finite radius")

    def _outer(self, size: int) -> ConstraintSet:
        centre = np.broadcast_to(self._centre, size)
        return ConstraintSet.box(centre - self._radius, centre + self._radius)

    def _minimise(self, gram: Floats, cross: Floats) -> Floats:
        centre = np.broadcast_to(self._centre, len(cross))
        values, vectors = np.linalg.eigh(gram)
        # Eigenvalues that are lost in rounding are raised, so that none is 0.
        values = np.maximum(values, 1e-14 * values[-1] + 1e-150)
        pull = (cross - gram @ centre) @ vectors

        # On the ball's surface the solution is a ridge estimate. Find the ridge that puts it there.
        def overshoot(ridge: float) -> float:
            return float(np.linalg.norm(pull / (values + ridge))) - self._radius

        most = 2 * float(np.linalg.norm(pull)) / self._radius
        ridge = brentq(overshoot, 0, most, xtol=1e-300, maxiter=1000) if overshoot(0) > 0 else 0
        return np.asarray(centre + vectors @ (pull / (values + ridge)))


ConvexSet = Box | Ball | Polytope
