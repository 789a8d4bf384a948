"""One location's coefficients, and the linear forms over them that have a meaning.

The coefficients stand in this order: the baseline, or the knots of each season; the covariates;
then for each range of lags, one influence from each source.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gglm._arrays import Floats
from gglm._convex.constraints import Prior
from gglm._options import Options


def knots(options: Options) -> list[tuple[float, float]]:
    """The period and phase of each seasonal coefficient, in steps.

    Every season's knots sum to the constant, so each season after the first is 0 at phase 0.
    """
    return [
        (period, knot * period / count)
        for index, (period, count) in enumerate(options.season)
        for knot in range(bool(index), count)
    ]


def inputs(options: Options) -> int:
    """How many coefficients are not influences."""
    return max(len(knots(options)), 1) + len(options.covariates)


@dataclass(frozen=True)
class Forms:
    options: Options
    sources: int

    @cached_property
    def first(self) -> int:
        """The place of the first influence."""
        return inputs(self.options)

    @cached_property
    def size(self) -> int:
        return self.first + len(self.options.ranges) * self.sources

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
        return np.pad(influences, ((0, 0), (self.first, 0)))[: self.sources if lengths else 0]

    @cached_property
    def branching(self) -> Floats:
        return np.asarray(self.totals.sum(axis=0))

    @property
    def plain(self) -> bool:
        """Whether each baseline coefficient is itself a rate at some time."""
        return len(self.options.season) < 2 and not self.options.covariates

    def influence(self, source: int, lag: int | None) -> Floats | None:
        if lag is None:
            return self.totals[source] if len(self.totals) else None
        for index, (first, last) in enumerate(self.options.ranges):
            if first <= lag <= last:
                return np.eye(1, self.size, self.first + index * self.sources + source).ravel()
        return None

    def prior(self) -> Prior:
        options, is_input = self.options, np.arange(self.size) < self.first
        free = np.where(is_input, not self.plain, False) | options.signed
        prior = Prior.box(np.where(free, -np.inf, 0.0), np.full(self.size, np.inf))
        if options.family != "poisson" and self.plain:
            prior = self._probabilities()
        if options.max_baseline is not None:
            prior = prior.cut(self.baseline, options.max_baseline)
        if options.max_branching is not None:
            prior = prior.cut(self.branching, options.max_branching)
        return prior

    def _probabilities(self) -> Prior:
        """Limits from the pasts that are all in one state. `_families` deals with the others."""
        options, is_input = self.options, np.arange(self.size) < self.first
        upper = 1 / np.where(is_input, 1, self.branching)
        prior = Prior.box(np.where(is_input | (not options.signed), 0.0, -upper), upper)
        state = (np.arange(self.size) - self.first) % options.channels
        for knot in np.eye(self.first, self.size):
            for past in (knot + self.branching * (state == s) for s in range(options.channels)):
                prior = prior.cut(past, 1.0)
                prior = prior.cut(-past, 0.0) if options.signed else prior
        return prior
