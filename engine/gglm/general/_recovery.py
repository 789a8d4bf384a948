"""The paper's bound on the estimate's error, from moduli of strong monotonicity."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats, row_dot

_POWER_ITERATIONS = 2000  # fewer would only loosen the bound
_ROUNDING = 1e-9  # relative; covers the error in the eigenvalue that checks the dual


@dataclass(frozen=True)
class Recovery:
    """Lower bounds on θ_p, and the upper bounds on |estimate − β|_p that follow from them."""

    field_bound: float  # on |F(β)|∞
    theta_1: float
    theta_2: float
    theta_inf: float
    error_1: float
    error_2: float
    error_inf: float


def recovery(gram: ArrayLike, field_bound: float, *, copies: int = 1) -> Recovery:
    """`gram` is the paper's Γ: the mean of γ·H Hᵀ/Λ, with γ the link's strong monotonicity.

    If Γ is block diagonal with equal blocks, give one block and the number of `copies`.
    """
    gram = np.asarray(gram, dtype=float)
    gram = (gram + gram.T) / 2
    # Subtract more than rounding can add to an eigenvalue, so that the moduli stay lower bounds.
    gram = gram - np.eye(len(gram)) * (len(gram) * 1e-15 * np.linalg.norm(gram, 2))
    theta_2 = float(np.linalg.eigvalsh(gram)[0])
    if theta_2 <= 0:
        return Recovery(field_bound, 0.0, 0.0, 0.0, math.inf, math.inf, math.inf)
    inverse = np.linalg.inv(gram)
    theta_1 = 1 / (copies * _greatest_on_cube(inverse))
    thetas = theta_1, theta_2, 1 / float(np.diag(inverse).max())
    return Recovery(field_bound, *thetas, *(field_bound / math.sqrt(t * theta_1) for t in thetas))


def _greatest_on_cube(matrix: Floats) -> float:
    """An upper bound on gᵀQg over |g|∞ ≤ 1, within π/2 of it once the iteration has settled.

    The semidefinite relaxation is solved as unit vectors by power iteration. Its dual, a diagonal
    D ⪰ Q, is then checked by an eigenvalue, so the bound Σ D holds however far the iteration got.
    """
    size = len(matrix)
    # Some optimum has a rank of at most √(2·size), so vectors of that length lose nothing.
    vectors = np.random.default_rng(0).normal(size=(size, math.isqrt(2 * size) + 2))
    for _ in range(_POWER_ITERATIONS):
        vectors = matrix @ vectors
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    dual = row_dot(matrix @ vectors, vectors)
    scale = np.sqrt(dual)
    stretch = np.linalg.eigvalsh(matrix / scale / scale[:, None])[-1]
    return float(dual.sum() * stretch * (1 + _ROUNDING))
