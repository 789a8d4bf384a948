"""The paper's policies and power sums, from "`basic` and `advanced`" in docs/method.md."""

import numpy as np


def advanced_policies(remaining, limits, x, horizon):
    """z (n, p + m), with the basic policies first, and what is left of each f (p, m)."""
    f, z = remaining, []
    for row in x:
        step = np.clip(horizon * (row @ f) / (row @ row), -limits, limits)
        f = f - np.outer(row, step) / horizon
        z.append(np.r_[row, step])
    return np.reshape(z, (len(x), sum(remaining.shape))), f


def add_power_sums(z, ceiling, sums, largest):
    """`sums` plus Σ χ |z|ᵏ for k = 2, …, 12, and `largest` raised to max |z|."""
    new = np.array([ceiling @ abs(z) ** k for k in range(2, 13)])
    return sums + new, np.vstack([largest, abs(z)]).max(axis=0)
