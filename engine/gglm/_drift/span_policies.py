"""Policies that cancel a line within each span, for one `SpanGroup`.

There is one for each quantity, which bounds it on both sides. The first is z = 1, for the average
baseline. Where the bounds are published, one follows for each of the checks' regressors.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, diagonal, ratio
from gglm._checks.regressors import regressor_count
from gglm._checks.score_tests import Projection, check_directions
from gglm._convex.least_squares import NormalEquations
from gglm._convex.polytope import Halfspaces
from gglm._drift.span_group import SpanGroup
from gglm._kernels.records import MOMENTS, PolicySums, SpanPlan, SpanSteps, SpanSums
from gglm._model.layout import Layout
from gglm._sequences.dispersion import Scatter
from gglm._sequences.efficient import clip_after
from gglm._sequences.mixture_boundary import bet_thresholds
from gglm._sequences.pilot import warm_up_steps


def by_target(group: SpanGroup, array: Floats) -> Floats:
    """An array over designs as one over targets, without copying it."""
    return np.broadcast_to(array, (group.targets.size, *array.shape[1:]))


def as_policy_sums(sums: SpanSums, which: slice) -> PolicySums:
    """Some policies' sums, with a slope for each design and moments for each target.

    A baseline is only nearly straight, and what is left of it adds up within a span. So a score's
    variance is taken over whole spans too, and the larger one counts.
    """
    moments = np.empty(sums.yz[:, which].shape, MOMENTS)
    for name in "yz", "yz2", "yz3", "yz4", "max_minus_z", "max_z":
        moments[name] = getattr(sums, name)[:, which]
    moments["z2_residual2"] = np.maximum(sums.step_score2, sums.span_score2)[:, which]
    return PolicySums(np.ascontiguousarray(sums.zx[:, which]), moments)


@dataclass(frozen=True, eq=False)
class SpanPolicies:
    sums: SpanSums
    fixed: SpanPlan

    @classmethod
    def empty(cls, group: SpanGroup) -> "SpanPolicies":
        (designs, size), targets = group.columns.shape, group.targets.size
        checks = regressor_count(group.model.coefficients.options) if group.published else 0
        policies, instruments = len(group.model.quantities) + checks, size + checks
        shared, own = np.zeros((designs, policies)), np.zeros((targets, policies))
        sums = SpanSums(
            vv=np.zeros((designs, instruments, instruments)),
            vx=np.zeros((designs, instruments, size)),
            xx=np.zeros((designs, size)),
            vy=np.zeros((targets, instruments)),
            zx=np.zeros((designs, policies, size)),
            **dict.fromkeys(("yz", "yz2", "yz3", "yz4", "step_score2", "span_score2"), own),
            **dict.fromkeys(("pearson_sum", "weighted_events"), np.zeros(targets)),
            **dict.fromkeys(("max_minus_z", "max_z"), shared),
        )
        fixed = SpanPlan(
            ready=np.zeros(designs, bool),
            directions=np.zeros((designs, policies, instruments)),
            clip=np.zeros(designs),
            beta=np.zeros((targets, size)),
        )
        return cls(sums, fixed)

    @property
    def steps(self) -> Floats:
        """Each design's usable steps in whole spans, which is the slope of z = 1 on the 1."""
        return self.sums.zx[:, 0, 0]

    @property
    def scatter(self) -> Scatter:
        sums = self.sums
        return Scatter(ratio(sums.pearson_sum, sums.weighted_events), events=sums.yz[:, 0])

    def sums_over(
        self, group: SpanGroup, steps: SpanSteps, extra: Floats, residuals: Floats, weights: Floats
    ) -> SpanSums:
        """The sums over these steps alone. It fills its targets' rows of the last two arrays."""
        new = SpanSums._make(np.zeros(array.shape) for array in self.sums)
        _kernels.spans.span_sums(
            steps, extra, group.columns, group.targets, self.fixed, new, residuals, weights
        )
        return new

    @cached_property
    def first_stage(self) -> Floats:
        """(D, p, p): the regression of Fx on the instruments."""
        size = self.sums.vx.shape[2]
        gram = self.sums.vv[:, :size, :size]
        return NormalEquations(gram, gram[:, 0]).inverse() @ self.sums.vx[:, :size]

    @cached_property
    def information(self) -> Floats:
        """(D, p, p): the Gram matrix of two-stage least squares. It is 0 for the baseline."""
        found = self.first_stage.mT @ self.sums.vx[:, : self.sums.vx.shape[2]]
        return (found + found.mT) / 2

    def equations(self, group: SpanGroup, baseline: bool) -> NormalEquations:
        """Those of two-stage least squares, and with `baseline` that of the mean count too."""
        (designs, size), sums = group.columns.shape, self.sums
        cross = (sums.vy[:, :size].reshape(designs, -1, size) @ self.first_stage).reshape(-1, size)
        equations = NormalEquations(by_target(group, self.information), cross)
        if not baseline:
            return equations
        events, slope = sums.yz[:, :1], by_target(group, sums.zx[:, 0])
        weighted = slope / (events + 1)  # the variance of Σ y is about Σ y
        return equations + NormalEquations(weighted[..., None] * slope[:, None], weighted * events)

    def plan(self, group: SpanGroup, block: int) -> "SpanPolicies":
        quantities, (designs, size), sums = group.model.quantities, group.columns.shape, self.sums
        ready, count = self.steps >= warm_up_steps(size), len(quantities)
        if not ready.any():
            return self
        inverse = NormalEquations(self.information, self.information[:, 0]).inverse()
        aims, slopes = np.tile(quantities, (designs, 1, 1)), sums.zx[:, :count].copy()
        aims[:, :, 0] = slopes[:, 0] = 0  # no instrument reaches the baseline
        steps = np.maximum(self.steps, 1)
        steered = _kernels.directions.policy_directions(aims, inverse, slopes, steps, block)
        directions = np.zeros(self.fixed.directions.shape)
        directions[:, :count, :size] = steered @ self.first_stage.mT
        if group.published:
            n = steps[:, None, None]
            means = Projection(
                hx=sums.vx[:, size:] / n,
                hv=sums.vv[:, size:, :size] / n,
                hh=diagonal(sums.vv)[:, size:] / steps[:, None],
                vv=sums.vv[:, :size, :size] / n,
                to_direction=inverse @ self.first_stage.mT * n,
            )
            scales, directions[:, count:, :size] = check_directions(
                means, sums.zx[:, count:], block
            )
            directions[:, count:, size:] = scales[..., None] * np.eye(scales.shape[1])
        # A young two-stage estimate can be wild, and its residuals would stay in the sums for good.
        ridge = sums.xx * (warm_up_steps(size) / steps[:, None])
        gram = by_target(group, self.information + ridge[..., None] * np.eye(size))
        shrunk = replace(self.equations(group, baseline=False), gram=gram)
        beta = shrunk.solve(group.model.constraints.sign_limits)
        return replace(self, fixed=SpanPlan(ready, directions, clip_after(steps), beta))

    def warming_up(self, group: SpanGroup) -> Bools:
        # Residuals and policies begin with the block after the first plan.
        started = self.sums.max_z[:, 1:].any(axis=1) | (len(group.model.quantities) <= 2)
        return np.asarray(~np.broadcast_to(self.fixed.ready & started, group.targets.size))

    def halfspaces(self, layout: Layout, group: SpanGroup) -> Halfspaces:
        """|yz − zx·β| ≤ radius, for each quantity's policy."""
        options, sums = (
            layout.options,
            as_policy_sums(self.sums, slice(len(group.model.quantities))),
        )
        count = 2 * sum(len(g.targets) * len(g.quantities) for g in layout.groups)
        bets, thresholds = bet_thresholds(math.log(count / options.epsilon), options)
        dispersion = self.scatter.assumed if group.published else self.scatter.cautious
        both = sums, sums.negated()
        slopes = np.concatenate([side.zx for side in both], axis=1)
        moments = np.concatenate([side.moments for side in both], axis=1).view(MOMENTS)
        sums = PolicySums(slopes, moments)
        radii = _kernels.betting.radii(sums, dispersion(sums, options), bets, thresholds)
        return Halfspaces(by_target(group, -slopes), -moments["yz"], radii, aimed=True)
