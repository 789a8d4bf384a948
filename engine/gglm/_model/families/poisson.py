"""Counts with no upper limit: Poisson, or overdispersed like a negative binomial."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from gglm._arrays import Bools, Floats
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations, minimise
from gglm._model import negative_binomial
from gglm._model.coefficients import Coefficients
from gglm._model.families.protocol import ForecastScores
from gglm._model.location_group import LocationGroup

MAX_COUNT = 1e15  # whole numbers are exact in a float up to here


class Poisson:
    states: tuple[str, ...] = ()
    max_value = MAX_COUNT
    can_be_overdispersed = True

    def targets(self, locations: tuple[str, ...]) -> tuple[str, ...]:
        return locations

    def numbered(self, cells: ArrayLike) -> ArrayLike:
        return cells

    def encode(self, values: Floats) -> Floats:
        return values

    def constraints(self, coefficients: Coefficients) -> ConstraintSet:
        return coefficients.capped(coefficients.sign_limits())

    def minimise(self, gram: Floats, cross: Floats, coefficients: Coefficients) -> Floats:
        return minimise(gram, cross, self.constraints(coefficients))

    def least_squares(
        self, groups: Sequence[LocationGroup], equations: Sequence[NormalEquations]
    ) -> list[Floats]:
        return [own.solve(group.constraints) for group, own in zip(groups, equations, strict=True)]

    def variance_ceiling(self, mean: Floats) -> Floats:
        return mean

    def valid_mean(self, mean: Floats) -> Floats:
        return mean

    def predictive_variance(self, mean: Floats, as_count: Floats) -> Floats:
        return as_count

    def interval(self, mean: Floats, variance: Floats, tail: float) -> tuple[Floats, Floats]:
        excess = negative_binomial.excess_of(mean, variance)
        lower = negative_binomial.quantile(tail, mean, excess)
        return lower, negative_binomial.quantile(1 - tail, mean, excess)

    def missed(self, y: Floats, mean: Floats, variance: Floats, tail: float) -> Bools:
        excess = negative_binomial.excess_of(mean, variance)
        too_low = negative_binomial.at_most(y, mean, excess) < tail
        return too_low | (negative_binomial.at_least(y, mean, excess) <= tail)

    def scores(self, y: Floats, mean: Floats, variance: Floats) -> ForecastScores:
        excess = negative_binomial.excess_of(mean, variance)
        return ForecastScores(
            log=-negative_binomial.log_chance(y, mean, excess),
            ranked=negative_binomial.ranked_score(y, mean, excess),
        )
