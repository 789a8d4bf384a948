"""Policies that cancel a line within each span, for one `SpanGroup`.

There is one for each quantity, which bounds it on both sides. The first is z = 1, for the average
baseline. Where the bounds are published, one follows for each of the checks' regressors.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, apply, diagonal, ratio, row_dot
from gglm._checks.regressors import regressor_count
from gglm._checks.score_tests import Projection, check_directions
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations
from gglm._convex.polytope import Halfspaces
from gglm._convex.sparse_least_squares import sparse_solve
from gglm._drift.span_group import SpanGroup
from gglm._kernels.base.records import MOMENTS, PolicySums, SpanPlan, SpanSteps, SpanSums
from gglm._model.layout import Layout
from gglm._sequences.dispersion import Scatter
from gglm._sequences.efficient import clip_after
from gglm._sequences.mixture_boundary import bet_thresholds
from gglm._sequences.pilot import warm_up_steps

# The fields of `SpanSums` whose second axis is the policies'.
_BY_POLICY = "zx", "yz", "yz2", "yz3", "yz4", "step_score2", "span_score2", "max_minus_z", "max_z"
_RARE = 0.25  # the mean of a regressor that is mostly 0
_RIDGE = 1e-10  # relative; instruments that depend on each other more closely than this count once


class TwoStage(NamedTuple):
    """Each is (D, p, p), and 0 for the baseline."""

    first_stage: Floats  # the regression of Fx on the instruments
    information: Floats  # the Gram matrix of the second stage


def by_target(group: SpanGroup, array: Floats) -> Floats:
    """An array over designs as one over targets, without copying it."""
    return np.broadcast_to(array, (group.targets.size, *array.shape[1:]))


def as_policy_sums(sums: SpanSums, which: slice, by_spans: bool = True) -> PolicySums:
    """Some policies' sums, with a slope for each design and moments for each target.

    A baseline is only nearly straight, and what is left of it adds up within a span. So with
    `by_spans` a score's variance is taken over whole spans too, and the larger one counts.
    """
    moments = np.empty(sums.yz[:, which].shape, MOMENTS)
    for name in "yz", "yz2", "yz3", "yz4", "max_minus_z", "max_z":
        moments[name] = getattr(sums, name)[:, which]
    moments["z2_residual2"] = np.maximum(sums.step_score2, sums.span_score2 * by_spans)[:, which]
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
        (distinct, each), plan = group.distinct_policies, self.fixed
        shapes = {name: array.shape for name, array in self.sums._asdict().items()}
        if repeats := len(distinct) < len(each):
            plan = plan._replace(directions=plan.directions.take(distinct, 1))
            shapes |= {
                name: (shapes[name][0], len(distinct), *shapes[name][2:]) for name in _BY_POLICY
            }
        new = SpanSums._make(map(np.zeros, shapes.values()))
        _kernels.spans.span_sums(
            steps, extra, group.columns, group.targets, plan, new, residuals, weights
        )
        if repeats:
            new = new._replace(**{name: getattr(new, name).take(each, 1) for name in _BY_POLICY})
        return new

    @cached_property
    def two_stage(self) -> TwoStage:
        size = self.sums.vx.shape[2]
        gram = np.ascontiguousarray(self.sums.vv[:, :size, :size])
        standardised, scale = _kernels.linear_algebra.standardised(gram, _RIDGE)
        # Going through a square root keeps the information positive semidefinite under rounding.
        root = np.linalg.inv(np.linalg.cholesky(standardised)) / scale[:, None]
        half = root @ self.sums.vx[:, :size]
        return TwoStage(first_stage=root.mT @ half, information=half.mT @ half)

    def equations(self, group: SpanGroup) -> NormalEquations:
        """Those of two-stage least squares. They say nothing of the baseline."""
        (designs, size), (first_stage, information) = group.columns.shape, self.two_stage
        cross = self.sums.vy[:, :size].reshape(designs, -1, size) @ first_stage
        return NormalEquations(by_target(group, information), cross.reshape(-1, size))

    def _solved(
        self, group: SpanGroup, equations: NormalEquations, constraints: ConstraintSet
    ) -> Floats:
        if not group.scheme.shared:
            return equations.solve(constraints)
        # Until there are residuals, counts are taken for Poisson.
        steps, sums = np.maximum(self.steps, 1), self.sums
        relative = (sums.yz[:, 0] + 1) / np.exp(np.log(sums.yz[:, 0] + 1).mean())
        noise = np.maximum(
            relative * np.maximum(self.scatter.pearson_ratio, 1), sums.pearson_sum / steps
        )
        return sparse_solve(equations, noise, group.model.coefficients.exogenous, constraints)

    def estimate(self, group: SpanGroup, constraints: ConstraintSet) -> Floats:
        """(G, p). The baseline is what the other coefficients leave of the mean count."""
        betas, slope = self._solved(group, self.equations(group), constraints), self.sums.zx[:, 0]
        left = self.sums.yz[:, 0] - row_dot(slope[:, 1:], betas[:, 1:])
        betas[:, 0] = np.clip(ratio(left, self.steps), constraints.lower[0], constraints.upper[0])
        return betas

    def variances(self, group: SpanGroup) -> Floats:
        """(G, p): of that estimate, for Poisson counts."""
        information, steps = self.two_stage.information, np.maximum(self.steps, 1)
        inverse = NormalEquations(information, information[:, 0]).inverse()
        means = self.sums.zx[:, 0] / steps[:, None]
        found = by_target(group, diagonal(inverse)).copy()
        inherited = row_dot(means[:, 1:], apply(inverse[:, 1:, 1:], means[:, 1:]))
        found[:, 0] = inherited + (self.sums.yz[:, 0] + 1) / steps**2
        return found

    def plan(self, group: SpanGroup, block: int) -> "SpanPolicies":
        quantities, (designs, size), sums = group.model.quantities, group.columns.shape, self.sums
        ready, count = self.steps >= warm_up_steps(size), len(quantities)
        if not ready.any():
            return self
        first_stage, information = self.two_stage
        inverse = NormalEquations(information, information[:, 0]).inverse()
        aims, slopes = np.tile(quantities, (designs, 1, 1)), sums.zx[:, :count].copy()
        aims[:, :, 0] = slopes[:, 0] = 0  # no instrument reaches the baseline
        steps = np.maximum(self.steps, 1)
        steered = _kernels.directions.policy_directions(aims, inverse, slopes, steps, block)
        directions = np.zeros(self.fixed.directions.shape)
        directions[:, :count, :size] = steered @ first_stage.mT
        if group.scheme.edition > 1 and not group.published:
            directions /= self._overshoot(group, directions)[..., None]
        if group.published:
            n = steps[:, None, None]
            means = Projection(
                hx=sums.vx[:, size:] / n,
                hv=sums.vv[:, size:, :size] / n,
                hh=diagonal(sums.vv)[:, size:] / steps[:, None],
                vv=sums.vv[:, :size, :size] / n,
                to_direction=inverse @ first_stage.mT * n,
            )
            scales, directions[:, count:, :size] = check_directions(
                means, sums.zx[:, count:], block
            )
            directions[:, count:, size:] = scales[..., None] * np.eye(scales.shape[1])
        # A young two-stage estimate can be wild, and its residuals would stay in the sums for good.
        ridge = sums.xx * (warm_up_steps(size) / steps[:, None])
        gram = by_target(group, information + ridge[..., None] * np.eye(size))
        shrunk = replace(self.equations(group), gram=gram)
        beta = self._solved(group, shrunk, group.model.constraints.sign_limits)
        return replace(self, fixed=SpanPlan(ready, directions, clip_after(steps), beta))

    def _overshoot(self, group: SpanGroup, directions: Floats) -> Floats:
        """(D, m): by what factor the events of a rare source would exceed the clip, at least 1.

        Clipping them all would drown the policy in its own corrections for the other sources.
        """
        sums, steps = self.sums, np.maximum(self.steps, 1)
        rare = (sums.zx[:, 0] < _RARE * steps[:, None]) & ~group.model.coefficients.is_exogenous
        events = np.exp(np.log(sums.yz[:, 0] + 1).reshape(len(steps), -1).mean(axis=1))
        peaks = (abs(directions) * rare[:, None]).max(axis=2) * (steps / events)[:, None]
        return np.asarray(np.maximum(peaks / clip_after(steps)[:, None], 1))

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
        bets, thresholds = bet_thresholds(math.log(count / options._own_epsilon), options)
        dispersion = self.scatter.assumed if group.published else self.scatter.cautious
        both = sums, sums.negated()
        slopes = np.concatenate([side.zx for side in both], axis=1)
        moments = np.concatenate([side.moments for side in both], axis=1).view(MOMENTS)
        sums = PolicySums(slopes, moments)
        radii = _kernels.betting.radii(sums, dispersion(sums, options), bets, thresholds)
        return Halfspaces(by_target(group, -slopes), -moments["yz"], radii, aimed=True)
