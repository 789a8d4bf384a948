"""The `efficient` method: a policy for each side of each quantity, along its efficient score."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, Ints
from gglm._convex.polytope import Halfspaces
from gglm._kernels.base.records import PolicySums
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.mixture_boundary import policy_bets
from gglm._sequences.pilot import PilotFit, WeightedDesign
from gglm._sequences.tuning import TUNINGS

# z is clipped at this times √steps. A bet γ is dropped for good once ψ(γz) is undefined, and useful
# bets are a few times 1/√steps, so without the clip one large z could drop them all.
_CLIP = 0.1


def clip_after(steps: Floats) -> Floats:
    """The largest |z| for a policy of unit variance, in the block after so many usable steps."""
    return _CLIP * np.sqrt(steps)


def extended(past: PolicySums, new: PolicySums, chosen: Ints) -> PolicySums:
    """The sums over both runs of steps, where policy i of `past` is chosen[i] of `new`."""
    both = past.unfilled()
    _kernels.accumulation.add_policy_sums(past, new, chosen, both)
    return both


@dataclass(frozen=True, eq=False)
class EfficientPolicies:
    """z = w·(direction·x), clipped. `LocationGroup` gives the policies' order."""

    tests_model: ClassVar[bool] = True
    estimates_dispersion: ClassVar[bool] = True

    sums: PolicySums
    # The rest is fixed by `plan` for a whole block.
    directions: Floats  # (G, m, p); 0 until the target is ready
    clip: Floats  # (G,)

    @classmethod
    def empty(cls, layout: Layout, group: LocationGroup) -> "EfficientPolicies":
        sums = PolicySums.zeros(len(group.targets), group.policy_count, group.coefficients.size)
        return cls(sums, directions=sums.zx, clip=np.zeros(len(group.targets)))

    def sums_over(self, weighted: WeightedDesign) -> PolicySums:
        """The sums over these steps alone. No z may depend on the count that it multiplies."""
        sums = self.sums.unfilled()
        _kernels.accumulation.policy_sums(
            self.directions,
            self.clip,
            weighted.design.x,
            weighted.design.y,
            weighted.design.lengths,
            weighted.weighted_x,
            weighted.weight,
            weighted.residual2,
            weighted.equations.gram,
            sums,
        )
        return sums

    def absorb(
        self, layout: Layout, weighted: WeightedDesign, pilot: PilotFit
    ) -> tuple["EfficientPolicies", PolicySums | None]:
        if not any(pilot.ready.tolist()):
            return self, None
        new = self.sums_over(weighted.pooled())
        sums = extended(self.sums, new, np.arange(new.moments.shape[1]))
        return EfficientPolicies(sums, self.directions, self.clip), new

    def plan(
        self, layout: Layout, group: LocationGroup, pilot: PilotFit, block: int
    ) -> "EfficientPolicies":
        equations, steps, count = pilot.equations, pilot.totals.usable_steps, len(group.quantities)
        inverse, nonnegative = pilot.inverse, group.constraints.lower == 0
        tuning = TUNINGS[layout.scheme.edition]
        # A young baseline is often within noise of 0, and yet is seldom 0. An aim that leant on it
        # would leave a slope there, which biases the bound for hundreds of steps.
        positive = (group.coefficients.constant > 0) & tuning.baseline_is_positive
        upper = _kernels.directions.upper_bound_aims(
            inverse, equations.cross, pilot.pearson_ratio, group.quantities, nonnegative, positive
        )
        # No policy's slope is exactly along its aim. Large counts fix the mean rate far better than
        # any one coefficient, and unless that is bounded too, the misalignment widens all bounds.
        level = equations.gram @ group.coefficients.constant
        aims = np.empty(self.directions.shape)
        aims[:, :count], aims[:, count : 2 * count] = group.quantities, -upper
        aims[:, 2 * count], aims[:, 2 * count + 1] = level, -level
        directions = _kernels.directions.policy_directions(
            aims, inverse, self.sums.zx, steps, block
        )
        directions[~pilot.ready] = 0
        return EfficientPolicies(self.sums, directions, clip_after(steps + tuning.clip_head_start))

    def warming_up(self, pilot: PilotFit) -> Bools:
        # Policies begin with the block after the pilot's first fit.
        return np.logical_not(self.sums.zx.any(axis=(1, 2)))

    def halfspaces(self, layout: Layout, pilot: PilotFit) -> Halfspaces:
        """yz − zx·β ≤ radius, for each policy."""
        options, sums = layout.options, self.sums
        bets, thresholds = policy_bets(layout)
        found = _kernels.betting.radii(sums, pilot.scatter.assumed(sums, options), bets, thresholds)
        return Halfspaces(-sums.zx, -sums.moments["yz"], found, aimed=True)

    def reference(self, group: LocationGroup) -> PolicySums:
        return self.sums.only(group.watched_policies)

    def field_bound(self, layout: Layout) -> None:
        return None
