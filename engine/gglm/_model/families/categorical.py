"""Locations that are in one of a few states.

Each state but the first, the ground state, becomes a channel: a target whose count is 1 in that
state and 0 otherwise. Such a count scatters less than a Poisson one, so the bounds treat it like
any other. Only the estimate joins a location's channels, whose probabilities must be at least 0 and
add up to at most 1 after any past.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from gglm._arrays import Bools, Floats
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations, minimise
from gglm._model.coefficients import Coefficients
from gglm._model.families.protocol import ForecastScores
from gglm._model.location_group import LocationGroup

_MAX_CUTS = 500  # rounds of adding violated constraints; it only guards against cycling
_VIOLATION = 1e-10  # a smaller one is put down to rounding
_GROUND_MARGIN = 1.001  # leaves the ground state some probability, so that log scores are finite


@dataclass(frozen=True)
class Categorical:
    states: tuple[str, ...]
    can_be_overdispersed = False

    @property
    def channels(self) -> int:
        return len(self.states) - 1

    @property
    def max_value(self) -> float:
        return self.channels

    def targets(self, locations: tuple[str, ...]) -> tuple[str, ...]:
        if self.channels == 1:
            return locations
        return tuple(f"{name}={state}" for name in locations for state in self.states[1:])

    def numbered(self, cells: ArrayLike) -> ArrayLike:
        if np.asarray(cells).dtype.kind not in "UO":
            return cells
        found, numbers = np.array(cells, dtype=object), {s: i for i, s in enumerate(self.states)}
        for place, cell in np.ndenumerate(found):
            if isinstance(cell, str):
                if cell not in numbers:
                    raise ValueError(
                        f"counts has {cell!r} at {place}, but the states are {self.states}"
                    )
                found[place] = numbers[cell]
        return found

    def encode(self, values: Floats) -> Floats:
        if self.channels == 1:
            return values
        one_hot = values[:, :, None] == np.arange(1, self.channels + 1)
        shape = len(values), values.shape[1] * self.channels
        return np.where(np.isnan(values)[:, :, None], np.nan, one_hot).reshape(shape)

    def constraints(self, coefficients: Coefficients) -> ConstraintSet:
        """A valid probability after each past that is all in one state.

        Mixed pasts are left to `minimise`. A larger set is safe for the intervals.
        """
        if not coefficients.baselines_are_rates:
            return coefficients.capped(coefficients.sign_limits())
        signed, exogenous = coefficients.options.signed, coefficients.is_exogenous
        upper = 1 / np.where(exogenous, 1, coefficients.branching)
        found = ConstraintSet.box(np.where(exogenous | (not signed), 0.0, -upper), upper)
        channel_of = (np.arange(coefficients.size) - coefficients.exogenous) % self.channels
        for knot in np.eye(coefficients.exogenous, coefficients.size):
            for channel in range(self.channels):
                past = knot + coefficients.branching * (channel_of == channel)
                found = found.cut(past, 1.0)
                found = found.cut(-past, 0.0) if signed else found
        return coefficients.capped(found)

    def minimise(self, gram: Floats, cross: Floats, coefficients: Coefficients) -> Floats:
        """By cutting planes: each possible past is a constraint, and violated ones are added."""
        joint = self.constraints(coefficients).repeated(self.channels)
        # Each rule says that mix·probabilities ≤ most.
        rules = [(np.ones(self.channels), 1.0), *((-unit, 0.0) for unit in np.eye(self.channels))]
        for _ in range(_MAX_CUTS):
            beta, before = minimise(gram, cross, joint), joint
            for mix, most in rules if coefficients.baselines_are_rates else ():
                past = self._worst_past(mix @ beta.reshape(self.channels, -1), coefficients)
                row = np.kron(mix, past)
                if row @ beta > most + _VIOLATION:
                    rows, limits = np.vstack([joint.rows, row]), np.r_[joint.limits, most]
                    joint = replace(joint, rows=rows, limits=limits)
            if joint is before:
                break
        return beta

    def _worst_past(self, beta: Floats, coefficients: Coefficients) -> Floats:
        """The regressors, among all that can occur, that make x·β largest."""
        x, first = np.zeros(coefficients.size), coefficients.exogenous
        x[beta[:first].argmax()] = 1
        influences = beta[first:].reshape(-1, self.channels)
        best = (influences.argmax(axis=1)[:, None] == np.arange(self.channels)) & (influences > 0)
        x[first:] = best.ravel() * coefficients.branching[first:]
        return x

    def least_squares(
        self, groups: Sequence[LocationGroup], equations: Sequence[NormalEquations]
    ) -> list[Floats]:
        # A location's channels can lie in different groups.
        by_target = {
            target: (own.gram[index], own.cross[index], group.coefficients)
            for group, own in zip(groups, equations, strict=True)
            for index, target in enumerate(group.targets.tolist())
        }
        betas = list[Floats]()
        for first in range(0, len(by_target), self.channels):
            channels = (by_target[first + channel] for channel in range(self.channels))
            grams, crosses, (coefficients, *_) = zip(*channels, strict=True)
            joint = self.minimise(block_diag(*grams), np.concatenate(crosses), coefficients)
            betas += np.split(joint, self.channels)
        return [np.array([betas[target] for target in group.targets]) for group in groups]

    def variance_ceiling(self, mean: Floats) -> Floats:
        # By Bennett's inequality Ψ^cat(r) ≤ variance·(e^r − r − 1), with equality to second order.
        nearest_half = np.minimum(mean, 0.5)
        return self.predictive_variance(nearest_half, as_count=nearest_half)

    def valid_mean(self, mean: Floats) -> Floats:
        total = mean.reshape(len(mean), -1, self.channels).sum(axis=2)
        scale = np.maximum(total * _GROUND_MARGIN, 1)
        return np.asarray(mean / np.repeat(scale, self.channels, axis=1))

    def predictive_variance(self, mean: Floats, as_count: Floats) -> Floats:
        return mean * (1 - mean)

    def interval(self, mean: Floats, variance: Floats, tail: float) -> tuple[Floats, Floats]:
        return (1 - mean < tail).astype(float), (mean > tail).astype(float)

    def missed(self, y: Floats, mean: Floats, variance: Floats, tail: float) -> Bools:
        return np.where(y > 0, mean <= tail, 1 - mean < tail)

    def scores(self, y: Floats, mean: Floats, variance: Floats) -> ForecastScores:
        """Each location's scores, repeated for its channels. States rank in their given order."""
        hot, chances = (a.reshape(len(y), -1, self.channels) for a in (y, self.valid_mean(mean)))
        taken = np.where(hot.any(axis=2), (hot * chances).sum(axis=2), 1 - chances.sum(axis=2))
        ranked = ((chances - hot)[..., ::-1].cumsum(axis=2) ** 2).sum(axis=2)
        return ForecastScores(
            log=np.repeat(-np.log(taken), self.channels, axis=1),
            ranked=np.repeat(ranked, self.channels, axis=1),
        )
