"""The variational inequality over stored data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats
from gglm.general._links import LINKS, Link, Loss, Map
from gglm.general._sets import Box, ConvexSet

# Minimises β·gram·β / 2 − cross·β over a set, which is all that a solver needs to know of the set.
Minimiser = Callable[[Floats, Floats], Floats]

# Both are far more than a problem with a solution takes, so running out means no convergence.
_NEWTON_STEPS = 100
_EXTRAGRADIENT_STEPS = 10_000
_NEWTON_TOLERANCE = 1e-7  # relative, on the linear predictor; one more step would square it
_HALVINGS = 60  # of a step; by then it is below a float's precision
_ARMIJO = 1e-4  # the usual share of the predicted decrease that a step must achieve
_LOSS_ROUNDING = 1e-13  # relative; lets a step pass when the loss no longer resolves it
_FLAT = 1e-11  # of the typical curvature: a step with less says nothing
_RANK_TOLERANCE = 1e-10  # on the eigenvalues of a Gram matrix with unit diagonal
_EXTRAGRADIENT_TOLERANCE = 1e-10  # relative; also the ridge that keeps its metric invertible
_CONTRACTION = 0.8  # the step times the field's Lipschitz constant, squared, must stay below 1
_GROWTH, _LONGEST_STEP = 1.1, 1e6  # an accepted step grows slowly, so that few are rejected
_SHORTEST_STEP = 1e-12  # with a shorter one, standing still is no sign of convergence


@dataclass(frozen=True, eq=False)
class Solution:
    """`residual` is |β − P(β − F(β))|∞, with P the projection on the set: 0 at a solution."""

    estimate: Floats
    residual: float
    converged: bool
    iterations: int
    method: Literal["newton", "extragradient"]


def fit(
    predictors: ArrayLike,
    responses: ArrayLike,
    link: Link | Literal["identity", "sigmoid", "softmax", "exp", "softplus"],
    *,
    within: ConvexSet | None = None,
    weights: ArrayLike = 1.0,
) -> Solution:
    """Solve the inequality for H (T, κ, n) and ζ (T, n), or for a plain GLM's (T, κ) and (T,).

    `weights` are the paper's Λ_t: a step counts 1/Λ_t.

    >>> x = np.c_[np.ones(4), [0, 0, 1, 1]]
    >>> np.exp(fit(x, [1, 3, 5, 7], "exp").estimate).round(6)
    array([2., 3.])
    """
    h, zeta, shares = checked(predictors, responses, weights)
    if isinstance(link, str) and link not in LINKS:
        raise ValueError(f"link must be a Link or one of {', '.join(LINKS)}, not {link!r}")
    chosen, minimise = LINKS[link] if isinstance(link, str) else link, (within or Box())._minimise
    shares = shares / len(h)
    start = minimise(np.eye(h.shape[1]), np.zeros(h.shape[1]))
    if chosen.potential:
        return newton(chosen._loss, h, zeta, shares, minimise, start)

    def field(beta: Floats) -> Floats:
        return _summed_over_steps(h, (chosen.mean(beta @ h) - zeta) * shares[:, None])

    return extragradient(field, _gram(h, h * shares[:, None, None]), minimise, start)


def checked(
    predictors: ArrayLike, responses: ArrayLike, weights: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """H (T, κ, n), ζ (T, n) and 1/Λ (T,)."""
    h, zeta = np.asarray(predictors, dtype=float), np.asarray(responses, dtype=float)
    if h.ndim == 2 and zeta.ndim == 1:
        h, zeta = h[:, :, None], zeta[:, None]
    if h.ndim != 3 or zeta.shape != h.shape[::2] or not h.size:
        raise ValueError(
            f"predictors {h.shape} and responses {zeta.shape} must be (T, κ, n) and (T, n), "
            "or (T, κ) and (T,)"
        )
    scales = np.broadcast_to(np.asarray(weights, dtype=float), len(h))
    good = np.isfinite(h).all(axis=(1, 2)) & np.isfinite(zeta).all(axis=1) & (scales > 0)
    if not good.all():
        raise ValueError(
            f"step {good.argmin()} has a value that is not finite, or a weight not above 0"
        )
    return h, zeta, 1 / scales


def newton(
    loss: Loss, h: Floats, zeta: Floats, shares: Floats, minimise: Minimiser, beta: Floats
) -> Solution:
    """Each step minimises the quadratic model over the set, and backtracks towards it."""

    def at(beta: Floats) -> tuple[float, Floats, Floats]:
        with np.errstate(all="ignore"):
            values, slopes, curves = loss(beta @ h, zeta)
            return float(shares @ values), slopes * shares[:, None], curves * shares[:, None, None]

    (value, slopes, curves), converged, iteration = at(beta), False, 0
    while not converged and iteration < _NEWTON_STEPS and np.isfinite(value):
        iteration += 1
        field, gram = _summed_over_steps(h, slopes), _gram(h, h @ curves)
        step = minimise(gram, gram @ beta - field) - beta
        # If no finite solution exists, the gradient tends to 0 but the steps do not. So test them.
        converged = bool((abs(step @ h) <= _NEWTON_TOLERANCE * (1 + abs(beta @ h))).all())
        for length in 0.5 ** np.arange(_HALVINGS):
            new_value, *derivatives = at(beta + length * step)
            if new_value <= value + _ARMIJO * length * (field @ step) + _LOSS_ROUNDING * abs(value):
                beta, value, (slopes, curves) = beta + length * step, new_value, derivatives
                break
        else:
            break
    # As β runs off to infinity, some rows' curvature vanishes and the steps shrink after all. The
    # solution is finite only if the other rows still determine β.
    curvatures = np.trace(curves, axis1=1, axis2=2) / shares
    flat = (
        curvatures < _FLAT * np.median(curvatures)
        if np.median(curvatures) > _FLAT
        else np.ones(len(h), bool)
    )
    if converged and flat.any():
        converged = _rank(h[~flat]) == _rank(h)
    return Solution(
        beta,
        _residual(beta, _summed_over_steps(h, slopes), minimise),
        converged,
        iteration,
        "newton",
    )


def extragradient(field: Map, metric: Floats, minimise: Minimiser, beta: Floats) -> Solution:
    """Korpelevich's method, with distances in the predictors' own metric and an adaptive step."""
    metric = metric + np.diag(_EXTRAGRADIENT_TOLERANCE * np.diag(metric) + (np.diag(metric) == 0))
    inverse, length, converged, iteration = np.linalg.inv(metric), 1.0, False, 0
    with np.errstate(all="ignore"):
        here = field(beta)
        while not converged and iteration < _EXTRAGRADIENT_STEPS and np.isfinite(here).all():
            iteration += 1
            probe = minimise(metric, metric @ beta - length * here)
            there, move = field(probe), probe - beta
            distance, change = move @ metric @ move, (there - here) @ inverse @ (there - here)
            converged = bool(
                distance <= (_EXTRAGRADIENT_TOLERANCE * length) ** 2 * (1 + beta @ metric @ beta)
            )
            if length**2 * change <= _CONTRACTION * distance:
                beta = minimise(metric, metric @ beta - length * there)
                here, length = field(beta), min(length * _GROWTH, _LONGEST_STEP)
            else:
                length /= 2
    converged &= length > _SHORTEST_STEP
    return Solution(beta, _residual(beta, here, minimise), converged, iteration, "extragradient")


def _summed_over_steps(h: Floats, values: Floats) -> Floats:
    return np.tensordot(h, values, axes=([0, 2], [0, 1]))


def _gram(h: Floats, weighted: Floats) -> Floats:
    return np.tensordot(h, weighted, axes=([0, 2], [0, 2]))


def _rank(h: Floats) -> int:
    gram = _gram(h, h)
    scale = np.sqrt(np.diag(gram)) + 1e-300
    return int(
        np.linalg.matrix_rank(gram / scale / scale[:, None], _RANK_TOLERANCE, hermitian=True)
    )


def _residual(beta: Floats, field: Floats, minimise: Minimiser) -> float:
    if not np.isfinite(field).all():
        return np.inf
    return float(abs(beta - minimise(np.eye(len(beta)), beta - field)).max())
