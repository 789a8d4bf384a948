"""The variance aλ + bλ² of each location's counts, learnt from the latest rows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from gglm._arrays import Bools, Floats, apply

_SPREAD = 1.0  # of ln(a − 1) and ln b among the locations
_STEPS = 2
_LEAST = np.array([np.log(1e-3), -45.0])


@dataclass(frozen=True, eq=False)
class Scatter:
    logs: Floats  # (L, 2): ln(a − 1) and ln b

    @classmethod
    def none(cls, locations: int) -> "Scatter":
        return cls(np.tile(_LEAST, (locations, 1)))

    @property
    def linear(self) -> Floats:
        return 1 + np.exp(self.logs[:, 0])

    @property
    def quadratic(self) -> Floats:
        return np.exp(self.logs[:, 1])

    def variance(self, rate: Floats) -> Floats:
        return rate * (self.linear[:, None] + self.quadratic[:, None] * rate)

    def improve(self, y: Floats, rate: Floats, usable: Bools, first: bool) -> "Scatter":
        """Steps towards the most likely values, with the scores' outer product as curvature."""
        logs = _by_moments(y, rate, usable) if first else self.logs
        # Locations of different sizes are compared by the excess that b gives at a typical rate.
        typical = ((rate**2 * usable).sum(axis=1) + 1) / ((rate * usable).sum(axis=1) + 1)
        shift = np.c_[np.zeros(len(y)), np.log(typical) / 2]
        for _ in range(_STEPS):
            parts = np.exp(logs)[:, :, None] * np.stack([np.ones(rate.shape), rate], axis=1)
            excess = parts.sum(axis=1)
            size = rate / excess
            by_size = digamma(y + size) - digamma(size) - np.log1p(excess)
            scores = (
                parts * (usable * ((y - rate) / (1 + excess) - size * by_size) / excess)[:, None]
            )
            curvature = scores @ scores.mT
            evidence = curvature[:, [0, 1], [0, 1]] + 1e-6
            evidence /= evidence + 1 / _SPREAD**2
            shared = (evidence * (logs + shift)).sum(axis=0) / evidence.sum(axis=0) - shift
            slope = scores.sum(axis=2) + (shared - logs) / _SPREAD**2
            step = apply(np.linalg.inv(curvature + np.eye(2) / _SPREAD**2), slope)
            logs = np.maximum(logs + np.clip(step, -1.5, 1.5), _LEAST)
        return Scatter(logs)


def _by_moments(y: Floats, rate: Floats, usable: Bools) -> Floats:
    """A start that gives each term half of the excess."""
    rates, squares = (rate * usable).sum(axis=1) + 1, (rate**2 * usable).sum(axis=1) + 1
    rows = usable.sum(axis=1) + 1
    excess = np.maximum(((y - rate) ** 2 * usable).sum(axis=1) / rates - 1, 1 / np.sqrt(rows)) / 2
    return np.column_stack([np.log(excess), np.log(excess * rates / squares)])
