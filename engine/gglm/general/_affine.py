"""The general model with an affine link, which streams."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats
from gglm._convex.polytope import Halfspaces, extents
from gglm._sequences.paper import SCALES
from gglm.general._recovery import Recovery, recovery
from gglm.general._sets import Box, ConvexSet
from gglm.general._solvers import checked, extragradient


@dataclass(frozen=True, eq=False)
class AffineSnapshot:
    """If `rejected`, no β in the set fits the data, and the bounds are infinite."""

    steps: int
    estimate: Floats
    lower: Floats
    upper: Floats
    rejected: bool
    converged: bool
    radii: Floats  # the paper's δ for each policy, over the steps so far: first the field's rows
    recovery: Recovery


class _Sums(NamedTuple):
    """Over the steps so far, with a row for each policy E."""

    slope: Floats  # Σ E·(the link's slope)·Hᵀ
    offset: Floats  # Σ E (ζ − shift)
    rates: Floats  # Σ Ψ, for each bet


class AffineEstimator:
    """For E ζ_t = slope·H_tᵀβ + shift, where `slope` (n, n) is monotone. Memory is constant.

    `rate(H, r)` is the paper's Ψ_t at each entry of r. `policies(H)` may give further rows E_t,
    (m, n), and must know nothing of the step's own ζ. The bounds hold at all times with probability
    1 − epsilon, and are tightest for streams within a few powers of ten of `horizon` steps.

    >>> random = np.random.default_rng(0)
    >>> x = random.normal(size=(2000, 2))
    >>> estimator = AffineEstimator(2, rate=lambda h, r: r**2 / 2)  # noise of variance 1
    >>> estimator.update(x, x @ [1, -2] + random.normal(size=2000))
    >>> found = estimator.solve()
    >>> bool(-2.2 < found.lower[1] < -2 < found.upper[1] < -1.8)
    True
    """

    def __init__(
        self,
        size: int,
        *,
        rate: Callable[[Floats, Floats], ArrayLike],
        within: ConvexSet | None = None,
        policies: Callable[[Floats], ArrayLike] | None = None,
        slope: ArrayLike | None = None,
        shift: ArrayLike = 0.0,
        epsilon: float = 0.05,
        horizon: int = 10_000,
    ) -> None:
        if not 0 < epsilon < 1 or size < 1 or horizon < 1:
            raise ValueError("epsilon must lie between 0 and 1, and size and horizon be at least 1")
        self._link = None if slope is None else np.atleast_2d(np.array(slope, float))
        if self._link is not None and np.linalg.eigvalsh(self._link + self._link.T)[0] < -1e-12:
            raise ValueError("slope must be monotone: its symmetric part has a negative eigenvalue")
        self._size, self._rate, self._policies, self._epsilon = size, rate, policies, epsilon
        self._within, self._shift = within or Box(), np.array(shift, float)
        self._outer, self._bets = self._within._outer(size), 1 / (SCALES * horizon)
        self._steps = 0
        self._sums = _Sums(np.zeros((size, size)), np.zeros(size), np.zeros((size, len(SCALES))))

    def update(self, predictors: ArrayLike, responses: ArrayLike, weights: ArrayLike = 1.0) -> None:
        """Take in steps, shaped as for `fit`. Bad input raises ValueError and changes nothing."""
        hs, zetas, shares = checked(predictors, responses, weights)
        if hs.shape[1] != self._size:
            raise ValueError(f"predictors have {hs.shape[1]} rows for {self._size} parameters")
        sums = self._sums
        for step, (h, zeta, share) in enumerate(zip(hs, zetas, shares, strict=True), self._steps):
            rows = h * share
            if self._policies:
                rows = np.vstack([rows, np.reshape(self._policies(h.copy()), (-1, len(zeta)))])
            sizes = abs(rows).sum(axis=1)[:, None] * self._bets
            rates = np.broadcast_to(np.asarray(self._rate(h, sizes), float), sizes.shape)
            if not (np.isfinite(rows).all() and (rates >= 0).all()) or (
                step and len(rows) != len(sums.offset)
            ):
                raise ValueError(
                    f"step {step}: policies must be finite and keep their number, and rates be "
                    f"at least 0"
                )
            linked = rows if self._link is None else rows @ self._link
            terms = _Sums(linked @ h.T, rows @ (zeta - self._shift), rates.copy())
            with np.errstate(over="ignore"):
                sums = _Sums._make(map(np.add, sums, terms)) if step else terms
        self._sums, self._steps = sums, self._steps + len(hs)

    def solve(self) -> AffineSnapshot:
        size, steps = self._size, max(self._steps, 1)
        slope, offset, rates = self._sums
        level = math.log(2 * len(SCALES) * len(slope) / self._epsilon)
        with np.errstate(over="ignore"):
            radii = ((level + rates) / self._bets).min(axis=1)

        gram, cross = slope[:size] / steps, offset[:size] / steps
        even = (gram + gram.T) / 2
        estimate, converged = self._within._minimise(even, cross), True
        if self._link is not None and (self._link != self._link.T).any():
            found = extragradient(
                lambda beta: gram @ beta - cross, _metric(gram), self._within._minimise, estimate
            )
            estimate, converged = found.estimate, found.converged

        both = Halfspaces(
            np.r_[slope, -slope][None], np.r_[offset, -offset][None], np.tile(radii, 2)[None], False
        )
        # About each interval's half-width, which only conditions the linear programs.
        reach = abs(slope).max(axis=0)
        scale = np.where(
            reach > 0, np.median(radii[np.isfinite(radii)].tolist() or [1]) / (reach + 1e-300), 1.0
        )
        (lower,), (upper,), (empty,) = extents(
            *both.at(np.arange(1)),
            self._outer,
            np.eye(size),
            centre=estimate[None],
            scale=scale[None],
            aimed=False,
        )
        errors = recovery(gram, float(radii[:size].max() / steps))
        return AffineSnapshot(
            self._steps, estimate, lower, upper, bool(empty), converged, radii / steps, errors
        )


def _metric(gram: Floats) -> Floats:
    """(gramᵀ·gram)^½. Unlike the symmetric part, it is positive where the field only rotates."""
    _, values, vectors = np.linalg.svd(gram)
    return np.asarray(vectors.T * values @ vectors)
