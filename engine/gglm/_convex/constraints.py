"""The constraint set B: what is known of one location's coefficients before any data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gglm._arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ConstraintSet:
    """{β : lower ≤ β ≤ upper, rows·β ≤ limits}. Sides of the box may be infinite."""

    lower: Floats
    upper: Floats
    rows: Floats
    limits: Floats

    @classmethod
    def box(cls, lower: Floats, upper: Floats) -> "ConstraintSet":
        return cls(lower, upper, np.zeros((0, len(lower))), np.zeros(0))

    @classmethod
    def everything(cls, size: int) -> "ConstraintSet":
        return cls.box(np.full(size, -np.inf), np.full(size, np.inf))

    @cached_property
    def nonnegative(self) -> bool:
        return bool((self.lower == 0).all())

    @cached_property
    def capped(self) -> bool:
        return bool(len(self.limits) or np.isfinite(self.upper).any())

    @cached_property
    def limited(self) -> bool:
        return self.capped or bool(np.isfinite(self.lower).any())

    @cached_property
    def sign_limits(self) -> "ConstraintSet":
        """Only the limits that say a coefficient is not negative."""
        return self.box(np.where(self.lower == 0, 0, -np.inf), np.full(len(self.lower), np.inf))

    def cut(self, row: Floats, limit: float) -> "ConstraintSet":
        """The part where row·β ≤ limit.

        Where the row alone bounds a coefficient from above, the box is shrunk to match.
        """
        used, upper = row != 0, self.upper
        if not used.any():
            return self
        if (row >= 0).all() and ((self.lower[used] == 0).all() or used.sum() == 1):
            upper = np.where(used, np.minimum(upper, limit / np.where(used, row, 1)), upper)
            if used.sum() == 1:
                return ConstraintSet(self.lower, upper, self.rows, self.limits)
        return ConstraintSet(
            self.lower, upper, np.vstack([self.rows, row]), np.r_[self.limits, limit]
        )

    def only(self, columns: Ints) -> "ConstraintSet":
        """The set of these coefficients where all others are 0."""
        rows = self.rows[:, columns]
        used = rows.any(axis=1)  # as in `cut`, since a row of zeros has no direction
        return ConstraintSet(
            self.lower[columns], self.upper[columns], rows[used], self.limits[used]
        )

    def repeated(self, count: int) -> "ConstraintSet":
        """The set of `count` vectors, end to end, that each lie in this one."""
        lower, upper, limits = (np.tile(a, count) for a in (self.lower, self.upper, self.limits))
        return ConstraintSet(lower, upper, np.kron(np.eye(count), self.rows), limits)

    def contains(self, betas: Floats) -> Bools:
        """Whether each of (..., p) lies in the set."""
        inside = ((self.lower <= betas) & (betas <= self.upper)).all(axis=-1)
        return np.asarray(inside & (betas @ self.rows.T <= self.limits).all(axis=-1))

    def inequalities(self) -> tuple[Floats, Floats]:
        """The whole set as rows·β ≤ limits, with the finite sides of the box as rows."""
        eye = np.eye(len(self.lower))
        limits = np.r_[-self.lower, self.upper, self.limits]
        finite = np.isfinite(limits)
        return np.vstack([-eye, eye, self.rows])[finite], limits[finite]
