"""The checks' policies in a model with a constant baseline."""

from dataclasses import dataclass, replace

import numpy as np

from gglm import _kernels
from gglm._arrays import Floats, ratio
from gglm._checks.regressors import CheckRegressors, Context, regressor_count
from gglm._checks.score_tests import Projection, check_directions
from gglm._kernels.base.records import PolicySums
from gglm._model.layout import Layout
from gglm._sequences.efficient import clip_after, extended
from gglm._sequences.pilot import PilotFit, WeightedDesign, warm_up_steps


@dataclass(frozen=True, eq=False)
class CheckPolicies:
    """z = w·(scale·h + direction·x), clipped, for each of the k regressors h."""

    regressors: CheckRegressors
    sums: PolicySums
    steps: Floats  # (G,): the usable steps in the next two sums
    hx: Floats  # (G, k, p): Σ w h xᵀ
    hh: Floats  # (G, k): Σ w h²
    # The rest is fixed by `plan` for a whole block.
    scales: Floats  # (G, k); 0 until the checks have warmed up, like the next
    directions: Floats  # (G, k, p)
    clip: Floats  # (G,)

    @classmethod
    def empty(cls, layout: Layout, locations: int, size: int) -> "CheckPolicies":
        sums = PolicySums.zeros(locations, regressor_count(layout.options), size)
        by_target, by_policy = np.zeros(locations), np.zeros(sums.moments.shape)
        regressors = CheckRegressors.empty(layout, locations)
        return cls(regressors, sums, by_target, sums.zx, by_policy, by_policy, sums.zx, by_target)

    def absorb(self, context: Context, weighted: WeightedDesign) -> "CheckPolicies":
        design, new = weighted.design, self.sums.unfilled()
        regressors, extra = self.regressors.over(context, design.y, design.usable)
        hx, hh = _kernels.accumulation.check_sums(
            self.directions,
            self.scales,
            self.clip,
            extra,
            design.x,
            design.y,
            design.lengths,
            weighted.policy_weight,
            weighted.residual2,
            new,
        )
        if regressors.rhythms:
            # Counts show a rhythm far better than residuals, from which lags have taken most of it.
            deviations = design.y - regressors.mean[:, None] * design.steps
            regressors = regressors.with_residuals(context, deviations)
        return CheckPolicies(
            regressors,
            extended(self.sums, new, np.arange(hh.shape[1])),
            self.steps + weighted.totals.usable_steps,
            self.hx + hx,
            self.hh + hh,
            self.scales,
            self.directions,
            self.clip,
        )

    def plan(self, pilot: PilotFit, block: int) -> "CheckPolicies":
        ready = pilot.ready & (self.steps >= warm_up_steps(self.hx.shape[2]))
        # The pilot has more steps than the checks in a stream that began without them.
        share = ratio(1.0, self.steps * ready)[:, None]
        steps = np.maximum(pilot.totals.usable_steps, 1)[: len(pilot.equations.gram), None, None]
        hx = self.hx * share[..., None]
        means = Projection(
            hx, hx, self.hh * share, pilot.equations.gram / steps, pilot.inverse * steps
        )
        scales, directions = check_directions(means, self.sums.zx, block)
        return replace(self, scales=scales, directions=directions, clip=clip_after(self.steps))
