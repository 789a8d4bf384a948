"""The variance aλ + bλ² of each target's counts, learnt from the latest rows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from gglm._arrays import Bools, Floats, apply

_PRIOR_SPREAD = 1.0  # the standard deviation of ln(a − 1) and of ln b among the targets
_STEPS = 2  # in each round of the forecasting model's fit
_MAX_STEP = 1.5  # in either logarithm; the curvature is too rough to trust further
_POISSON_LOGS = np.array([np.log(1e-3), -45.0])  # neither term then matters, even at a rate of 1e15
_LEAST_INFORMATION = 1e-6  # keeps a mean over targets without data from being 0/0


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    logs: Floats  # (L, 2): ln(a − 1) and ln b, the vector that `improve` optimises

    @classmethod
    def poisson(cls, targets: int) -> "VarianceFunction":
        return cls(np.tile(_POISSON_LOGS, (targets, 1)))

    @classmethod
    def by_moments(cls, y: Floats, rate: Floats, usable: Bools) -> "VarianceFunction":
        """A start that gives each term half of the observed excess of variance over mean."""
        rates, squares = (rate * usable).sum(axis=1) + 1, (rate**2 * usable).sum(axis=1) + 1
        observed = ((y - rate) ** 2 * usable).sum(axis=1) / rates - 1
        excess = np.maximum(observed, 1 / np.sqrt(usable.sum(axis=1) + 1)) / 2
        return cls(np.column_stack([np.log(excess), np.log(excess * rates / squares)]))

    @property
    def linear(self) -> Floats:
        return 1 + np.exp(self.logs[:, 0])

    @property
    def quadratic(self) -> Floats:
        return np.exp(self.logs[:, 1])

    def at(self, rate: Floats) -> Floats:
        return rate * (self.linear[:, None] + self.quadratic[:, None] * rate)

    def improve(self, y: Floats, rate: Floats, usable: Bools) -> "VarianceFunction":
        """Newton steps on the negative binomial likelihood, with a normal prior on `logs`.

        The scores' outer product stands in for the curvature. The prior's mean is the targets' own.
        """
        logs = self.logs
        # Targets of different sizes share b·√(a typical rate), rather than b itself.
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
            votes = curvature[:, [0, 1], [0, 1]] + _LEAST_INFORMATION
            votes /= votes + 1 / _PRIOR_SPREAD**2
            prior_mean = (votes * (logs + shift)).sum(axis=0) / votes.sum(axis=0) - shift
            gradient = scores.sum(axis=2) + (prior_mean - logs) / _PRIOR_SPREAD**2
            step = apply(np.linalg.inv(curvature + np.eye(2) / _PRIOR_SPREAD**2), gradient)
            logs = np.maximum(logs + np.clip(step, -_MAX_STEP, _MAX_STEP), _POISSON_LOGS)
        return VarianceFunction(logs)
