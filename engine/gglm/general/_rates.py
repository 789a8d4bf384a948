"""Rate functions Ψ, and the second part of the paper's concentration proposition."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats

Rate = Callable[[Floats], Floats]
_BETS = np.geomspace(1e-12, 1e4, 20_000)  # any bet is valid, so a grid only rounds up


def poisson_rate(r: ArrayLike, mean: ArrayLike = 1.0) -> Floats:
    """Ψ for Poisson counts whose means are at most `mean`."""
    size = abs(np.asarray(r, dtype=float))
    with np.errstate(over="ignore"):
        return np.asarray(np.multiply(mean, np.expm1(size) - size))


def categorical_rate(r: ArrayLike, chance: ArrayLike = 1.0) -> Floats:
    """The paper's Ψ^cat, for states whose probabilities are at most `chance`."""
    size = np.maximum(abs(np.asarray(r, dtype=float)), 1e-300)
    best = []
    for s in (size, -size):
        with np.errstate(all="ignore"):
            # ln(1 + α(eˢ − 1)) − αs is concave in α, and peaks here. Near s = 0 a series avoids
            # cancellation, and for large s logarithms avoid overflow.
            peak = np.where(size < 1e-4, 0.5 - s / 12, 1 / s - 1 / np.expm1(s))
            alpha = np.minimum(peak, chance)
            near = np.log1p(alpha * np.expm1(s))
            logs = np.where(size < 30, near, np.logaddexp(np.log1p(-alpha), np.log(alpha) + s))
        best.append(logs - alpha * s)
    return np.asarray(np.maximum(*best).clip(0))


def worst_case_tail(radius: float, rate: Rate, *, steps: int, rows: int, limit: float) -> float:
    """A bound on the chance that |G|∞ > radius at the one time `steps`.

    G has `rows` entries, no policy's ℓ₁ norm exceeds `limit` (the paper's Θ), and `rate` is a Ψ
    that holds at every step.
    """
    conjugate = max(float((_BETS * radius / limit - rate(_BETS)).max()), 0.0)
    return min(2 * rows * math.exp(-steps * conjugate), 1.0)


def worst_case_radius(epsilon: float, rate: Rate, *, steps: int, rows: int, limit: float) -> float:
    """The radius at which `worst_case_tail` is epsilon."""
    with np.errstate(over="ignore"):
        return limit * float(((math.log(2 * rows / epsilon) / steps + rate(_BETS)) / _BETS).min())
