"""The prior set B of one location."""

from dataclasses import dataclass

import numpy as np

from gglm._arrays import Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """{β : lower ≤ β ≤ upper, rows·β ≤ limits}. Sides of the box may be infinite."""

    lower: Floats
    upper: Floats
    rows: Floats
    limits: Floats

    @classmethod
    def everything(cls, size: int) -> "Prior":
        return cls(np.full(size, -np.inf), np.full(size, np.inf), np.zeros((0, size)), np.zeros(0))

    def inequalities(self) -> tuple[Floats, Floats]:
        """The whole set as rows·β ≤ limits, with the finite sides of the box as rows."""
        eye = np.eye(len(self.lower))
        limits = np.r_[-self.lower, self.upper, self.limits]
        finite = np.isfinite(limits)
        return np.vstack([-eye, eye, self.rows])[finite], limits[finite]
