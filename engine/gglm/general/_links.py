"""Monotone links, and the losses that Newton's method minimises."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from gglm._arrays import Floats, row_dot

Map = Callable[[Floats], Floats]
# From u and ζ, both (T, n): each step's loss (T,), gradient (T, n) and curvature (T, n, n).
Loss = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]

_DIFFERENCE = 1e-5  # relative; about the cube root of a float's precision suits central differences
_ROUNDING = 1e-9  # a constrained solver may leave a probability this far below 0
_RIDGE = 1e-6  # counts of 0 add no curvature, and could leave some direction with none


@dataclass(frozen=True)
class Link:
    """A monotone map Φ. Each function takes many points at once, as rows (T, n).

    `mean` gives Φ, (T, n). If Φ is the gradient of a convex `potential`, (T,), Newton's method is
    used, with `jacobian`, (T, n, n), or else with differences.
    """

    mean: Map
    potential: Map | None = None
    jacobian: Map | None = None

    def _loss(self, u: Floats, zeta: Floats) -> tuple[Floats, Floats, Floats]:
        assert self.potential
        slopes = self.jacobian(u) if self.jacobian else _differences(self.mean, u)
        return self.potential(u) - row_dot(u, zeta), self.mean(u) - zeta, slopes


def _differences(mean: Map, u: Floats) -> Floats:
    steps = _DIFFERENCE * (1 + abs(u))
    columns = [
        (mean(u + steps * e) - mean(u - steps * e)) / (2 * steps @ e)[:, None]
        for e in np.eye(u.shape[1])
    ]
    slopes = np.stack(columns, axis=2)
    return (slopes + slopes.mT) / 2


def _on_diagonal(values: Floats) -> Floats:
    return values[:, :, None] * np.eye(values.shape[1])


def _entrywise(mean: Map, potential: Map, slope: Map) -> Link:
    return Link(mean, lambda u: potential(u).sum(axis=1), lambda u: _on_diagonal(slope(u)))


def _softplus(u: Floats) -> Floats:
    return np.logaddexp(0, u)


def _softplus_potential(u: Floats) -> Floats:
    """−Li₂(−eᵘ), by the dilogarithm's inversion formula where eᵘ is large."""
    small = -special.spence(1 + np.exp(-abs(u)))
    return np.where(u > 0, np.pi**2 / 6 + u**2 / 2 - small, small)


def _log_total(u: Floats) -> Floats:
    return _softplus(np.asarray(special.logsumexp(u, axis=1)))  # the ground state has u = 0


def _softmax(u: Floats) -> Floats:
    return np.exp(u - _log_total(u)[:, None])


def _softmax_slopes(u: Floats) -> Floats:
    chances = _softmax(u)
    return _on_diagonal(chances) - chances[:, :, None] * chances[:, None, :]


LINKS = {
    "identity": _entrywise(lambda u: u, lambda u: u**2 / 2, np.ones_like),
    "sigmoid": _entrywise(special.expit, _softplus, lambda u: special.expit(u) * special.expit(-u)),
    "exp": _entrywise(np.exp, np.exp, np.exp),
    "softplus": _entrywise(_softplus, _softplus_potential, special.expit),
    "softmax": Link(_softmax, _log_total, _softmax_slopes),
}


def _minus_log(chance: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """−y ln(chance) with its first two derivatives. A chance below 0 is out of bounds."""
    safe = np.where(y > 0, chance, 1.0)
    value = np.where((chance < -_ROUNDING) | (safe <= 0), np.inf, -y * np.log(abs(safe)))
    return value, -y / safe, y / safe**2


def poisson_identity(u: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    value, slope, curve = _minus_log(u, y)
    return (u + value).sum(axis=1), 1 + slope, _on_diagonal(curve + _RIDGE / (1 + abs(u)))


def poisson_softplus(u: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    rate, rise = _softplus(u), special.expit(u)
    value, slope, curve = _minus_log(rate, y)
    bend = curve * rise**2 + (1 + slope) * rise * special.expit(-u)
    return (rate + value).sum(axis=1), (1 + slope) * rise, _on_diagonal(np.maximum(bend, 0))


def states_identity(u: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    value, slope, curve = _minus_log(u, y)
    rest, rest_slope, rest_curve = _minus_log(1 - u.sum(axis=1), 1 - y.sum(axis=1))
    curves = _on_diagonal(curve + _RIDGE) + rest_curve[:, None, None]
    return value.sum(axis=1) + rest, slope - rest_slope[:, None], curves
