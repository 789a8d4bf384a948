"""Penalties, radii and change evidence, from docs/guarantee.md, method.md and alarms.md.

A function that takes `cost` gives the exact value with `penalty`. With `penalty_bound`, or for
radii `shortlisted`, it gives the value that the docs say gglm computes.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, linprog
from scipy.special import logsumexp

SIGNS = (1, -1)


def edge(phi):
    """u₀: ψ(u) exists for u > −u₀."""
    return 1.0 if phi == 1 else np.log(phi) / (phi - 1)


def psi(u, phi):
    """ψ(u), or infinity where it is undefined."""
    with np.errstate(all="ignore"):
        values = u - np.log1p(u if phi == 1 else -np.expm1(-(phi - 1) * u) / (phi - 1))
    # Near 0 that difference cancels. Either form is good to about 1e-10 where they meet.
    series = u * u * (phi / 2 - phi * (phi + 1) * u / 6)
    return np.where(u > -edge(phi), np.where(abs(phi * u) < 1e-5, series, values), np.inf)


def penalty(bets, z, y, phi):
    """Σ y ψ(γz) for each bet. A step where ψ is undefined drops the bet, whatever its count."""
    terms = psi(np.outer(bets, z), phi)
    dropped = np.isinf(terms)
    return np.where(dropped.any(axis=1), np.inf, np.where(dropped, 0, terms) @ y)


def penalty_bound(bets, z, y, phi):
    """P̄(γ) for each bet: formula (2) of method.md."""
    r = np.maximum(bets * np.max(-z, initial=0), 0.01 / phi)
    alive = r < edge(phi)
    r, u = r[alive, None], np.outer(bets[alive], z)
    h0, h1, at_r = phi / 2, -phi * (phi + 1) / 6, psi(-r, phi) / r**2
    parabola = h0 + h1 * u + (at_r - h0 + h1 * r) / r**2 * u**2
    found = np.full(len(bets), np.inf)
    found[alive] = np.minimum((u**2 * at_r) @ y, (u**2 * parabola) @ y)
    return found


class Mixture(NamedTuple):
    bets: np.ndarray
    weights: np.ndarray
    level: float  # ln(1/α), for a policy with the error probability α

    @classmethod
    def documented(cls, alpha, phi=1.0, horizon=100_000):
        level = -np.log(alpha)
        at_horizon = np.sqrt(2 * (level + 0.5) / (phi * horizon))
        grid = 2 ** (2 - np.arange(105) / 3)
        spread = 1 / (1 + np.log(grid / at_horizon) ** 2)
        return cls(np.r_[at_horizon, grid], np.r_[0.5, 0.5 * spread / spread.sum()], level)


def shortlisted(mixture):
    """A `cost` that is P̄ from 1/5 to 2.5 times the bet that suits the sums, and drops the rest."""

    def cost(bets, z, y, phi):
        # The best lone bet of weight 1/2 for the penalty γ²φ·Σ y z²/2, if ψ allows so large a one.
        with np.errstate(divide="ignore"):
            best = np.sqrt(2 * (mixture.level + np.log(2)) / (phi * y @ z**2))
            best = min(best, edge(phi) / abs(np.min(z, initial=0)))
        best = np.clip(best, bets.min(), bets.max())
        near = (best / 5 <= bets) & (bets <= 2.5 * best)
        return np.where(near, penalty_bound(bets, z, y, phi), np.inf)

    return cost


def radius(z, y, phi, mixture, cost=penalty):
    """The δ at which the whole mixture Σ π exp(γδ − P(γ)) equals 1/α."""
    bets, weights, level = mixture
    offsets = np.log(weights) - cost(bets, z, y, phi) - level
    if np.isinf(offsets).all():
        return np.inf
    high = 2 * np.min(-offsets / bets)  # one term alone is then past the threshold
    return brentq(lambda delta: np.logaddexp.reduce(bets * delta + offsets), 0, high, rtol=1e-14)


def radii(z, y, phi, mixture, cost=penalty):
    """The radius (G, m) of each policy in z (G, m, n), for counts y (G, n) and φ (G, m)."""
    found = [radius(z[g, i], y[g], phi[g, i], mixture, cost) for g, i in np.ndindex(phi.shape)]
    return np.reshape(found, phi.shape)


def reference_radii(z, y, phi, mixture, cost=penalty):
    """The larger of the radii of z and −z, and which locations the detector may test."""
    both = np.maximum(radii(z, y, phi, mixture, cost), radii(-z, y, phi, mixture, cost))
    return both, z[:, 0].any(axis=1) & np.isfinite(both).all(axis=1)


class Steps(NamedTuple):
    """Some steps of one location."""

    z: np.ndarray  # (q, n)
    x: np.ndarray  # (p, n)
    y: np.ndarray  # (n,)


def least_scores(chunk, past, radius):
    """The minimum (q, 2) of ±Σ z (y − x·β) over the reference set, by linear programs."""
    slopes, centres = past.z @ past.x.T / radius[:, None], past.z @ past.y / radius
    rows, limits = np.vstack([slopes, -slopes]), np.r_[centres + 1, 1 - centres]
    found = np.empty((len(chunk.z), 2))
    for i, side in np.ndindex(found.shape):
        z = SIGNS[side] * chunk.z[i]
        result = linprog(-chunk.x @ z, rows, limits, bounds=(None, None))
        assert result.success, result.message
        found[i, side] = z @ chunk.y + result.fun
    return found


def score_bounds(chunk, past, radius, left_inverse):
    """D⁻ (q, 2): step 3 of alarms.md."""
    mu = chunk.z @ chunk.x.T @ left_inverse
    return np.outer(chunk.z @ chunk.y - mu @ past.z @ past.y, SIGNS) - (abs(mu) @ radius)[:, None]


def log_factors(chunk, scores, phi, bets, cost=penalty):
    """ln U (q, 2, bets): step 4 of alarms.md, for `scores` (q, 2) and φ (q,)."""
    found = np.empty((*scores.shape, len(bets)))
    for i, side in np.ndindex(scores.shape):
        own, z = bets / phi[i], SIGNS[side] * chunk.z[i]
        found[i, side] = own * scores[i, side] - cost(own, z, chunk.y, phi[i])
    return found


def change_evidence(factors):
    """ln W after the chunks with these ln U: a sum over every chunk where a change may start."""
    starts = range(1, len(factors) + 1)
    products = [np.sum(factors[j - 1 :], axis=0) - np.log(j * (j + 1)) for j in starts]
    return logsumexp(products, axis=0)


def ceilings(chunk, past, left_inverse, residual2):
    """The cap (q,) on ln U: half the squared t statistic of the score at the past's estimate."""
    beta = left_inverse @ past.z @ past.y
    score, variance = chunk.z @ (chunk.y - beta @ chunk.x), chunk.z**2 @ residual2
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(score == 0, 0, np.minimum(score**2 / variance / 2, 300))


def lowered(earlier, factor, scores, ceiling):
    """The next chunk's ln U after the shortcuts that end "Why false alarms are rare".

    `earlier` lists the lowered ln U of the chunks before. A U of 0 sets W to 0.
    """
    number = len(earlier) + 1
    before = np.exp(change_evidence(earlier)) if earlier else 0.0
    dropped = (scores[..., None] <= 0) & (before <= 9 / (number * (number + 1)))
    return np.where(dropped | (factor < -300), -np.inf, np.minimum(factor, ceiling[:, None, None]))


def combined_evidence(evidence):
    """W̄ from one location's evidence (q, 2, bets): step 6 of alarms.md."""
    means = [policy.mean() for policy in evidence]
    return means[0] / 2 + sum(means) / (2 * len(means))
