"""A running fit that says how much each coming step should weigh. No guarantee rests on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, diagonal, ratio
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations
from gglm._data.design import Design
from gglm._kernels.base.records import PilotTotals
from gglm._sequences.dispersion import Scatter

_FEWEST_STEPS = 16  # with fewer, even the mean rate is too uncertain to set weights by
# Times the mean rate. Without sign limits a fitted rate can fall to 0 by mistake, and that step
# must not outweigh all others.
_LEAST_SIGNED_FLOOR = 0.05


def warm_up_steps(size: int) -> int:
    """The usable steps that a target with `size` coefficients needs before it has a fit."""
    return max(2 * size, _FEWEST_STEPS)


@dataclass(frozen=True, eq=False)
class WeightedDesign:
    """Steps with the pilot's weights. At a ready target, no weight depends on its step's count."""

    design: Design
    weighted_x: Floats  # (G, p, n): w·x
    weight: Floats  # (G, n); 0 at a step that is not usable
    residual: Floats  # (G, n): y − the pilot's mean, at a row's last step
    residual2: Floats  # (G, n): its square, summed over the row's steps
    totals: PilotTotals  # of these steps alone
    equations: NormalEquations  # of these steps alone
    policy_weight: Floats  # that of `weighted_x`: `weight`, or (1, n) if all targets share one

    def pooled(self) -> "WeightedDesign":
        """With one column for all rows that have the same regressors, which saves policies work."""
        design = self.design
        if len(design.x) > 1 or not len(design.lengths) or not design.usable.all():
            return self
        first, which = _kernels.stretches.distinct_columns(design.x[0])
        y, residual2, lengths = (
            _kernels.stretches.column_sums(values, which, len(first))
            for values in (design.y, self.residual2, design.lengths[None])
        )
        x, usable = design.x.take(first, 2), np.ones(y.shape, bool)
        return WeightedDesign(
            Design(x, y, usable, lengths[0]),
            self.weighted_x.take(first, 2),
            self.weight.take(first, 1),
            self.residual.take(first, 1),
            residual2,
            self.totals,
            self.equations,
            self.policy_weight.take(first, 1),
        )


@dataclass(frozen=True, eq=False)
class PilotFit:
    """A step's weight is w = 1 / (max(x·beta, 0) + coefficient_margin·|x| + variance_floor)."""

    equations: NormalEquations  # weighted by 1 / variance, so `gram` is the Fisher information
    totals: PilotTotals  # its two weighted sums begin once the target is ready
    # The rest is fixed by `refit` for a whole block.
    ready: Bools  # (G,): whether it has warmed up
    beta: Floats  # (G, p)
    coefficient_margin: Floats  # (G, p): how far each coefficient may be too low
    variance_floor: Floats  # (G,)

    @classmethod
    def empty(cls, locations: int, size: int) -> "PilotFit":
        return cls(
            NormalEquations.empty(locations, size),
            PilotTotals.zeros(locations),
            ready=np.zeros(locations, bool),
            beta=np.zeros((locations, size)),
            coefficient_margin=np.zeros((locations, size)),
            variance_floor=np.zeros(locations),
        )

    @cached_property
    def pearson_ratio(self) -> Floats:
        """Each target's observed variance over mean, one step ahead; 0 before any event."""
        return ratio(self.totals.pearson_sum, self.totals.weighted_events)

    @property
    def scatter(self) -> Scatter:
        return Scatter(self.pearson_ratio, self.totals.events)

    @cached_property
    def inverse(self) -> Floats:
        """Of the Gram matrices. Several plans need it."""
        return self.equations.inverse()

    def information(self) -> NormalEquations:
        """The equations, scaled so that each target's Gram matrix is its Fisher information."""
        return self.equations

    def variances(self) -> Floats:
        """(G, p): of the estimate, for Poisson counts."""
        return diagonal(self.equations.inverse())

    def estimate(self, constraints: ConstraintSet) -> Floats:
        return self.equations.solve(constraints)

    def _own_diagonal(self) -> Floats:
        """Of each target's Fisher information."""
        return diagonal(self.equations.gram)

    def weigh(self, design: Design) -> WeightedDesign:
        floor, totals = self.variance_floor, PilotTotals.zeros(len(design.y))
        if not all(self.ready.tolist()):
            # Efficient policies are 0 until a target is ready, so this weight may use the counts.
            events = self.totals.events + design.y.sum(axis=1) + 1
            steps = self.totals.usable_steps + design.steps.sum(axis=1) + 1
            floor = np.where(self.ready, floor, events / steps)
        weighted_x, weight, residual, residual2, gram, cross = (
            _kernels.accumulation.weighted_design(
                design.x,
                design.y,
                design.usable,
                design.lengths,
                self.beta,
                self.coefficient_margin,
                floor,
                totals,
            )
        )
        equations = NormalEquations(gram, cross)
        return WeightedDesign(
            design, weighted_x, weight, residual, residual2, totals, equations, weight
        )

    def absorb(self, weighted: WeightedDesign) -> "PilotFit":
        totals = PilotTotals(*map(np.add, self.totals, weighted.totals))
        if not all(self.ready.tolist()):
            totals.pearson_sum[~self.ready] = totals.weighted_events[~self.ready] = 0
        return self._with_sums(self.equations + weighted.equations, totals)

    def _with_sums(self, equations: NormalEquations, totals: PilotTotals) -> "PilotFit":
        """Several times faster than `replace`."""
        return PilotFit(
            equations, totals, self.ready, self.beta, self.coefficient_margin, self.variance_floor
        )

    def refit(self, constraints: ConstraintSet) -> Self:
        size, steps = self.beta.shape[1], self.totals.usable_steps
        ready = steps >= warm_up_steps(size)
        if not ready.any():
            return self
        # Caps are left out: one that is wrong would spoil the weights that should expose it.
        signs, events = constraints.sign_limits, self.totals.events + 1
        least = 0.0 if signs.nonnegative else _LEAST_SIGNED_FLOOR
        return replace(
            self,
            ready=ready,
            beta=self.estimate(signs) * ready[:, None],
            # Large for a regressor that has hardly varied. It may matter a lot, so the first steps
            # at which it does must not weigh much.
            coefficient_margin=ready[:, None] / (size * np.sqrt(self._own_diagonal() + 1)),
            # The mean rate times about the relative error of a fitted rate.
            variance_floor=events / (steps + 1) * np.clip(np.sqrt(size / events), least, 1),
        )
