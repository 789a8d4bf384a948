"""The `efficient` method with shared weights: all targets have the same policies.

Only the sums of y·zᵏ are a target's own, and those are matrix products. So memory and the time of a
step grow as L², where own weights need L³.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, Ints
from gglm._convex.polytope import Halfspaces
from gglm._kernels.base.records import MOMENTS, PolicySums
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.efficient import clip_after
from gglm._sequences.mixture_boundary import policy_bets
from gglm._sequences.pilot import PilotFit, WeightedDesign
from gglm._sequences.tuning import TUNINGS


@dataclass(frozen=True, eq=False)
class SharedPolicies:
    """z = w·(direction·x), clipped. Each bounds both sides of a quantity, or of the level."""

    tests_model: ClassVar[bool] = True
    estimates_dispersion: ClassVar[bool] = True

    sums: PolicySums  # with one slope for all targets, (1, m, p)
    # The rest is fixed by `plan` for a whole block.
    directions: Floats  # (1, m, p); 0 until the targets are ready
    clip: Floats  # (1,)
    distinct: tuple[Ints, Ints]  # `LocationGroup.distinct_policies`

    @classmethod
    def empty(cls, layout: Layout, group: LocationGroup) -> "SharedPolicies":
        count = len(group.quantities) + 1
        slopes = np.zeros((1, count, group.coefficients.size))
        sums = PolicySums(slopes, np.zeros((len(group.targets), count), MOMENTS))
        return cls(sums, slopes, clip=np.zeros(1), distinct=group.distinct_policies(1))

    def sums_over(self, weighted: WeightedDesign) -> PolicySums:
        """The sums over these steps alone. No z may depend on the count that it multiplies."""
        design, (distinct, each) = weighted.design, self.distinct
        z = self.directions[0, distinct] @ weighted.weighted_x[0]
        np.clip(z, -self.clip[0], self.clip[0], out=z)
        slopes = (z * design.row_steps) @ design.x[0].T
        new = PolicySums(slopes[None], np.empty((len(design.y), len(z)), MOMENTS))
        moments, square = new.moments, z * z
        moments["yz"], moments["yz2"] = design.y @ z.T, design.y @ square.T
        moments["yz3"], moments["yz4"] = design.y @ (square * z).T, design.y @ (square * square).T
        moments["z2_residual2"] = weighted.residual2 @ square.T
        moments["max_minus_z"], moments["max_z"] = -z.min(1, initial=0), z.max(1, initial=0)
        return new if len(distinct) == len(each) else new.only(each)

    def absorb(
        self, layout: Layout, weighted: WeightedDesign, pilot: PilotFit
    ) -> tuple["SharedPolicies", PolicySums | None]:
        if not pilot.ready[0]:
            return self, None
        new, both = self.sums_over(weighted), self.sums.unfilled()
        _kernels.accumulation.add_policy_sums(self.sums, new, np.arange(new.zx.shape[1]), both)
        return replace(self, sums=both), new

    def plan(
        self, layout: Layout, group: LocationGroup, pilot: PilotFit, block: int
    ) -> "SharedPolicies":
        gram, constant = pilot.equations.gram, group.coefficients.constant
        level, steps = gram[0] @ constant, pilot.totals.usable_steps[:1]
        aims = np.vstack([group.quantities, level])[None]
        directions = _kernels.directions.policy_directions(
            aims, pilot.inverse, self.sums.zx, steps, block
        )
        clip = clip_after(steps + TUNINGS[layout.scheme.edition].clip_head_start)
        return replace(self, directions=directions, clip=clip)

    def warming_up(self, pilot: PilotFit) -> Bools:
        return np.full(len(pilot.ready), not self.sums.zx.any())

    def halfspaces(self, layout: Layout, pilot: PilotFit) -> Halfspaces:
        """yz − zx·β ≤ radius for each policy, and then the same for −z."""
        options, sums = layout.options, self.sums
        bets, thresholds = policy_bets(layout)
        dispersion, yz = pilot.scatter.assumed(sums, options), sums.moments["yz"]
        sides = (sums, sums.negated())
        radii = np.hstack([_kernels.betting.radii(s, dispersion, bets, thresholds) for s in sides])
        rows = np.hstack([-sums.zx, sums.zx])
        rows = np.broadcast_to(rows, (len(yz), *rows.shape[1:]))
        return Halfspaces(rows, np.hstack([-yz, yz]), radii, aimed=False)

    def reference(self, group: LocationGroup) -> PolicySums:
        return self.sums.only(np.append(len(group.quantities), np.arange(1, len(group.quantities))))

    def field_bound(self, layout: Layout) -> None:
        return None
