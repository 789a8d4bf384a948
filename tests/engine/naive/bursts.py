"""Tail probabilities and the variance behind them, from "Surprise" in docs/alarms.md."""

import numpy as np
from scipy import stats
from scipy.optimize import nnls


def law(mean, linear, quadratic):
    """The negative binomial of variance aλ + bλ², which is just over λ in the Poisson case."""
    excess = np.maximum(linear + quadratic * mean - 1, 1e-7)
    return stats.nbinom(mean / excess, 1 / (1 + excess))


def burst_candidates(y, weight, linear, quadratic, limit):
    """Which counts (G, n) have an exact tail below the limit."""
    mean = 1 / np.where(weight > 0, weight, 1)
    return (weight > 0) & (law(mean, linear[:, None], quadratic[:, None]).sf(y - 1) < limit)


def regression_steps(y, weight, linear, quadratic):
    """One location's λ, capped r = (y − λ)²/λ, and weight v, at its usable steps."""
    y, mean = y[weight > 0], 1 / weight[weight > 0]
    expected = linear + quadratic * mean
    return mean, np.minimum((y - mean) ** 2 / mean, 100 * expected), 1 / expected**2


def variance_sums(mean, ratio, v):
    """One location's fields of `VarianceSums`."""
    return np.array([v.sum(), v @ mean, v @ mean**2, v @ ratio, v @ (ratio * mean)])


def variance_function(mean, ratio, v):
    """The a ≥ 1 and b ≥ 0 that minimise Σ v (r − a − bλ)² at one location."""
    design = np.sqrt(v)[:, None] * np.column_stack([np.ones(len(mean)), mean])
    (above_one, b), _ = nnls(design, np.sqrt(v) * (ratio - 1))
    return 1 + above_one, b
