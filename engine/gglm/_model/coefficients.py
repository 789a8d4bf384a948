"""One location's coefficients, and the linear combinations of them that have a meaning.

The coefficients stand in this order, which stored states rely on: the baseline, or the knots of
each season; the covariates; then for each range of lags, one influence from each source. Those
before the influences are called exogenous.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._convex.constraints import ConstraintSet
from gglm._options import Options


def knots(options: Options) -> list[tuple[float, float]]:
    """The period and phase of each seasonal coefficient, in steps.

    Each season's hat functions add up to 1, so two seasons could trade a constant. To tell them
    apart, every season after the first has no knot at phase 0, and is 0 there.
    """
    return [
        (period, knot * period / count)
        for index, (period, count) in enumerate(options.season)
        for knot in range(bool(index), count)
    ]


@dataclass(frozen=True)
class Coefficients:
    options: Options
    sources: int

    @cached_property
    def knots(self) -> int:
        """How many coefficients the baseline has."""
        return max(len(knots(self.options)), 1)

    @cached_property
    def exogenous(self) -> int:
        """How many coefficients come before the influences."""
        return self.knots + len(self.options.covariates)

    @cached_property
    def size(self) -> int:
        return self.exogenous + len(self.options.ranges) * self.sources

    @property
    def is_exogenous(self) -> Bools:
        return np.arange(self.size) < self.exogenous

    @cached_property
    def constant(self) -> Floats:
        """The combination of regressors that is always 1."""
        count = self.options.season[0].knots if self.options.season else 1
        return (np.arange(self.size) < count).astype(float)

    @cached_property
    def baseline(self) -> Floats:
        """The baseline, averaged over the seasons."""
        counts = dict(self.options.season)
        shares = [1 / counts[period] for period, _ in knots(self.options)] or [1.0]
        return np.pad(shares, (0, self.size - len(shares)))

    @cached_property
    def totals(self) -> Floats:
        """Each source's influence, summed over lags."""
        lengths = [last - first + 1 for first, last in self.options.ranges]
        influences = np.kron(lengths, np.eye(self.sources))
        return np.pad(influences, ((0, 0), (self.exogenous, 0)))[: self.sources if lengths else 0]

    @cached_property
    def branching(self) -> Floats:
        return np.asarray(self.totals.sum(axis=0))

    @property
    def baselines_are_rates(self) -> bool:
        """Whether each exogenous coefficient is itself the baseline at some time."""
        return len(self.options.season) < 2 and not self.options.covariates

    def influence(self, source: int, lag: int | None) -> Floats | None:
        """At one lag, or with None summed over lags. It is None if the model has no such lag."""
        if lag is None:
            return self.totals[source] if len(self.totals) else None
        for index, (first, last) in enumerate(self.options.ranges):
            if first <= lag <= last:
                return np.eye(1, self.size, self.exogenous + index * self.sources + source).ravel()
        return None

    def sign_limits(self) -> ConstraintSet:
        """Unless the model is signed, neither an influence nor a baseline rate is below 0."""
        free = (self.is_exogenous & (not self.baselines_are_rates)) | self.options.signed
        return ConstraintSet.box(np.where(free, -np.inf, 0.0), np.full(self.size, np.inf))

    def capped(self, constraints: ConstraintSet) -> ConstraintSet:
        """The part of a set that keeps to `max_baseline` and `max_branching`."""
        if self.options.max_baseline is not None:
            constraints = constraints.cut(self.baseline, self.options.max_baseline)
        if self.options.max_branching is not None:
            constraints = constraints.cut(self.branching, self.options.max_branching)
        return constraints
