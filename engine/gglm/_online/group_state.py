"""All that one location group remembers. Values never change: taking in steps makes new ones."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gglm import _kernels
from gglm._alarms.bursts import BurstCounter
from gglm._alarms.changes import ChangeDetector
from gglm._alarms.shared_changes import SharedDetector
from gglm._arrays import Floats
from gglm._checks.policies import CheckPolicies
from gglm._checks.regressors import Context
from gglm._convex.least_squares import NormalEquations
from gglm._convex.polytope import Halfspaces
from gglm._data.design import Design
from gglm._model.layout import CHUNK_STEPS, Layout, shares_policies
from gglm._model.location_group import LocationGroup
from gglm._sequences.large_bets import LargeBets, SharedBets
from gglm._sequences.methods import METHODS
from gglm._sequences.pilot import PilotFit
from gglm._sequences.policies import Policies
from gglm._sequences.shared import SharedPolicies
from gglm._sequences.shared_pilot import SharedPilot


class Chunk(NamedTuple):
    """What all groups share while they take in n steps."""

    first_row: int  # the first step's place among the rows taken in
    detect: bool  # whether to test for changes
    context: Context | None  # None for a method without checks, which leaves the next two alone
    residuals: Floats  # (L, n): each group fills in its targets' pilot residuals
    weights: Floats  # (L, n): and their weights, which are 0 where there is no residual


@dataclass(frozen=True, eq=False)
class GroupState:
    """With `drift`, the span policies take over all but the pilot fit and the bursts."""

    pilot: PilotFit
    bursts: BurstCounter
    followers: Floats | None  # (G, S): the events that had one of the source's within their lags
    policies: Policies | None = None
    unweighted: NormalEquations | None = None  # only with unit weights
    # Only with a method that tests its model.
    changes: ChangeDetector | SharedDetector | None = None
    checks: CheckPolicies | None = None
    bets: LargeBets | None = None

    @classmethod
    def empty(cls, layout: Layout, group: LocationGroup) -> "GroupState":
        options, locations, size = layout.options, len(group.targets), group.coefficients.size
        shared, bursts = layout.scheme.shared, BurstCounter.empty(locations)
        pilot = (
            SharedPilot.of(locations, group.coefficients)
            if shared
            else PilotFit.empty(locations, size)
        )
        followers = (
            np.zeros((locations, group.coefficients.sources)) if layout.has_followers else None
        )
        if options.drift:
            return cls(pilot, bursts, followers)
        policies = (SharedPolicies if shared else METHODS[options.method]).empty(layout, group)
        bets = LargeBets if layout.fits_own_bets else SharedBets
        detector = SharedDetector if shared else ChangeDetector
        return cls(
            pilot,
            bursts,
            followers,
            policies,
            NormalEquations.empty(locations, size) if options.weights == "unit" else None,
            detector.empty(group) if policies.tests_model else None,
            CheckPolicies.empty(layout, locations, size) if policies.tests_model else None,
            bets.empty(group) if layout.has_large_bets else None,
        )

    @property
    def equations(self) -> NormalEquations:
        """Those that the estimate with a constant baseline solves."""
        return self.unweighted or self.pilot.equations

    def halfspaces(self, layout: Layout) -> Halfspaces:
        assert self.policies, "with drift, the span policies give the bounds"
        return self.policies.halfspaces(layout, self.pilot)

    def absorb(
        self,
        layout: Layout,
        group: LocationGroup,
        design: Design,
        chunk: Chunk,
    ) -> tuple["GroupState", list[int]]:
        """The state after these steps. Also the targets found to have changed."""
        policies, changes, checks, changed = self.policies, self.changes, self.checks, list[int]()
        if layout.scheme.shared or shares_policies(layout.options):
            design = design.common()
        weighted, unweighted = self.pilot.weigh(design), self.unweighted
        if policies:
            policies, new_sums = policies.absorb(layout, weighted, self.pilot)
            if chunk.detect and changes and new_sums:
                changes, alarms = changes.absorb(layout, group, new_sums)
                changed = group.targets[alarms].tolist()
        if chunk.context:
            chunk.residuals[group.targets] = weighted.residual
            chunk.weights[group.targets] = weighted.weight * self.pilot.ready[:, None]
            checks = checks and checks.absorb(chunk.context, weighted)
        if unweighted:
            unweighted += NormalEquations.unweighted(design.x, design.y, design.steps)
        bursts = self.bursts.absorb(weighted, self.pilot, chunk.first_row)
        bets = self.bets and self.bets.absorb(group, weighted, self.pilot)
        pilot = self.pilot.absorb(weighted)
        if (followers := self.followers) is not None:
            followers = _kernels.accumulation.add_followers(
                followers, design.x, design.y, group.coefficients.exogenous
            )
        state = GroupState(pilot, bursts, followers, policies, unweighted, changes, checks, bets)
        return state, changed

    def plan(self, layout: Layout, group: LocationGroup, block: int) -> "GroupState":
        """Fix the weights and policies of the next `block` rows."""
        pilot = self.pilot.refit(group.constraints)
        if not pilot.ready.any():
            return self
        policies, changes = self.policies, self.changes
        if policies and changes and _renews_reference(layout, pilot, block):
            changes = changes.plan(layout, pilot.scatter, partial(policies.reference, group))
        return GroupState(
            pilot,
            self.bursts.plan(pilot),
            self.followers,
            policies and policies.plan(layout, group, pilot, block),
            self.unweighted,
            changes,
            self.checks and self.checks.plan(pilot, block),
            self.bets and self.bets.plan(group, pilot),
        )


def _renews_reference(layout: Layout, pilot: PilotFit, block: int) -> bool:
    """A young stream's change detector is renewed only as its steps double.

    That is a quarter of the cost of planning, and an older reference set is just as valid.
    """
    steps = int(pilot.totals.usable_steps.max())
    doubling = (steps + block).bit_length() > steps.bit_length()
    return doubling or block >= CHUNK_STEPS or layout.scheme.edition == 1
