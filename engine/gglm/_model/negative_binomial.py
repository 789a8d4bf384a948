"""The negative binomial, by its mean and by `excess`, which is variance over mean less 1."""

import numpy as np
from scipy import special

from gglm._arrays import Floats

POISSON = 1e-7  # an excess this small stands for none; at 0 the formulas would divide by it
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)  # for the integral in `ranked_score`
_FLAT = 1e-2  # of its scale: up to here, that integrand is taken as constant


def excess_of(mean: Floats, variance: Floats) -> Floats:
    return np.maximum(variance / mean - 1, POISSON)


def at_least(y: Floats, mean: Floats, excess: Floats) -> Floats:
    """P(Y ≥ y), accurate far out in the tail."""
    if (excess <= POISSON).all():  # many times faster
        return np.where(y <= 0, 1.0, special.gammainc(np.maximum(y, 1), mean))
    return np.where(
        y <= 0, 1.0, special.betainc(np.maximum(y, 1), mean / excess, excess / (1 + excess))
    )


def at_most(y: Floats, mean: Floats, excess: Floats) -> Floats:
    return 1 - at_least(y + 1, mean, excess)


def quantile(chance: float, mean: Floats, excess: Floats) -> Floats:
    """The least y with P(Y ≤ y) ≥ chance, by bisection within Cantelli's inequality."""
    spread = np.sqrt(mean * (1 + excess) / min(chance, 1 - chance))
    below, above = np.maximum(np.floor(mean - spread), 0) - 1, np.ceil(mean + spread)
    for _ in range(int(np.log2((above - below).max(initial=1))) + 1):
        middle = np.ceil((below + above) / 2)
        enough = at_most(middle, mean, excess) >= chance
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    return above


def log_chance(y: Floats, mean: Floats, excess: Floats) -> Floats:
    size = mean / excess
    ways = -special.betaln(size, y + 1) - np.log(size + y)
    logs: Floats = ways + y * np.log(excess) - (size + y) * np.log1p(excess)
    return logs


def ranked_score(y: Floats, mean: Floats, excess: Floats) -> Floats:
    """Σ (P(Y ≤ k) − [y ≤ k])² over k, which is E|Y − y| − E|Y − Y′| / 2."""
    distance = y * (2 * at_most(y, mean, excess) - 1) + mean * (
        1 - 2 * at_most(y - 1, mean + excess, excess)
    )
    # With φ the characteristic function, E|Y − Y′| is the integral over [0, π] of
    # (1 − |φ(t)|²) / (1 − cos t) / π. Gauss-Legendre quadrature takes it in the variable ln t.
    start = _FLAT / np.sqrt((mean + 1 + excess) * (1 + excess))
    total, length = 2 * mean * (1 + excess) * start, np.log(np.pi / start)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        t = start * np.exp(length * (node + 1) / 2)
        bend = 2 * np.sin(t / 2) ** 2
        lost = -np.expm1(-mean / excess * np.log1p(2 * excess * (1 + excess) * bend))
        total = total + weight * length / 2 * t * lost / bend
    scores: Floats = distance - total / (2 * np.pi)
    return scores
