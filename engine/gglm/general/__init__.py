"""The paper's model in general: the caller supplies H_t and ζ_t, with E ζ_t = Φ(H_tᵀβ).

See docs/python.md.
"""

from gglm.general._affine import AffineEstimator, AffineSnapshot
from gglm.general._links import Link
from gglm.general._rates import (
    categorical_rate,
    poisson_rate,
    worst_case_radius,
    worst_case_tail,
)
from gglm.general._recovery import Recovery, recovery
from gglm.general._sets import Ball, Box, Polytope
from gglm.general._solvers import Solution, fit

__all__ = [
    "AffineEstimator",
    "AffineSnapshot",
    "Ball",
    "Box",
    "Link",
    "Polytope",
    "Recovery",
    "Solution",
    "categorical_rate",
    "fit",
    "poisson_rate",
    "recovery",
    "worst_case_radius",
    "worst_case_tail",
]
