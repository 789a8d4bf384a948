"""Polytopes in the form that the certificate and the simplex method take."""

import numpy as np


def polytope(seed, size, tilt, box_kind):
    """Rows, limits, box and objectives. Row k is objective k, tilted, and 0 is inside."""
    random = np.random.default_rng(seed)
    quantities = np.vstack([np.eye(size), np.linspace(1, 0.4, size)])
    objectives = np.vstack([-quantities, quantities])
    rows = np.vstack([objectives, np.ones(size), -np.ones(size)])
    rows += tilt * random.normal(size=rows.shape)
    rows /= abs(rows).max(axis=1, keepdims=True)
    box = random.uniform(0.5, 6, (2, size))
    box[{"closed": [], "signs": [1], "open": [0, 1]}[box_kind]] = np.inf
    return rows, random.uniform(1, 5, len(rows)), box, objectives


def batch(*locations):
    """Each array of several locations, stacked."""
    return tuple(np.array(part, float) for part in zip(*locations, strict=True))
