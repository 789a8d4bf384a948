"""How far a policy's sum Σ z (y − rate) may ever rise. docs/method.md has the proof."""

import numpy as np

from gglm._arrays import Floats

DEFAULT_HORIZON = 100_000

_GRID = 2.0 ** (2 - np.arange(81) / 3)  # suits streams from a few steps to about 1e15


def mixture(level: float, variance: float) -> tuple[Floats, Floats]:
    """The bets γ and their log weights. Half goes to the best bet for a sum with this variance.

    The rest is spread around it with heavy tails, so that any length of stream is served.
    """
    best = np.sqrt(2 * (level + 0.5) / variance)
    spread = 1 / (1 + np.log(_GRID / best) ** 2)
    return np.r_[best, _GRID], np.log(np.r_[1, spread / spread.sum()] / 2)


def penalty(bets: Floats, moments: Floats, largest: Floats, dispersion: Floats) -> Floats:
    """An upper bound on Σ y ψ(γz) for each bet γ, or infinity where the bet is out.

    `moments` holds Σ y z², Σ y z³ and Σ y z⁴, and no z was below −`largest`. ψ(u)/u² is completely
    monotone, so for u ≥ −c it lies below its value at −c, and below the parabola that touches it
    at 0 and meets it at −c.
    """
    second, third, fourth = (moment[..., None] for moment in moments)
    phi = dispersion[..., None]
    # Moving c outwards is safe, and keeps the differences below clear of rounding.
    reach = np.maximum(bets * largest[..., None], 1e-2 / phi)
    excess = np.maximum(phi - 1, 1e-12)
    at_zero, slope = phi / 2, -phi * (phi + 1) / 6
    with np.errstate(all="ignore"):
        at_reach = (-reach - np.log1p(-np.expm1(excess * reach) / excess)) / reach**2
        curve = (at_reach - at_zero + slope * reach) / reach**2 * (1 + 1e-6)
        parabola = at_zero * second + bets * (slope * third + bets * curve * fourth)
        bound = bets**2 * np.minimum(parabola, at_reach * second)
    return np.where(np.isfinite(at_reach), bound, np.inf)


def radius(bets: Floats, log_weights: Floats, penalties: Floats, level: float) -> Floats:
    """The δ at which Σ weight·exp(γδ − penalty) reaches exp(level), never less."""
    costs = penalties - log_weights + level
    delta: Floats = (costs / bets).min(axis=-1)
    live = np.isfinite(delta)
    costs, above = costs[live], delta[live]
    # Newton's method on a convex increasing function, from above: every iterate is valid.
    for _ in range(3):
        terms = np.exp(np.maximum(bets * above[:, None] - costs, -700))
        total = terms.sum(axis=1)
        above = above - np.log(total) * total / (terms @ bets)
    delta[live] = above
    return delta
