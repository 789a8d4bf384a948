"""All that one location group remembers. Values never change: taking in steps makes new ones."""

from dataclasses import dataclass
from typing import NamedTuple

from gglm import _kernels
from gglm._alarms.bursts import BurstCounter
from gglm._alarms.changes import ChangeDetector
from gglm._arrays import Floats
from gglm._checks.policies import CheckPolicies
from gglm._checks.regressors import Context
from gglm._convex.least_squares import NormalEquations
from gglm._convex.polytope import Halfspaces
from gglm._data.design import Design
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.methods import METHODS
from gglm._sequences.pilot import PilotFit
from gglm._sequences.policies import Policies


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
    policies: Policies | None = None
    unweighted: NormalEquations | None = None  # only with unit weights
    # Only with a method that tests its model.
    changes: ChangeDetector | None = None
    checks: CheckPolicies | None = None

    @classmethod
    def empty(cls, layout: Layout, group: LocationGroup) -> "GroupState":
        options, locations, size = layout.options, len(group.targets), group.coefficients.size
        pilot, bursts = PilotFit.empty(locations, size), BurstCounter.empty(locations)
        if options.drift:
            return cls(pilot, bursts)
        policies = METHODS[options.method].empty(layout, group)
        return cls(
            pilot,
            bursts,
            policies,
            NormalEquations.empty(locations, size) if options.weights == "unit" else None,
            ChangeDetector.empty(group) if policies.tests_model else None,
            CheckPolicies.empty(layout, locations, size) if policies.tests_model else None,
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
        design = policies.usable(design) if policies else design
        weighted, unweighted = self.pilot.weigh(design), self.unweighted
        if policies:
            policies, new_sums = policies.absorb(layout, weighted, self.pilot)
            if chunk.detect and changes and new_sums:
                changes, alarms = changes.absorb(layout, new_sums, group.watched_policies)
                changed = group.targets[alarms].tolist()
        if chunk.context:
            _kernels.checks.pilot_residuals(
                design.x,
                design.y,
                weighted.weight,
                self.pilot.beta,
                self.pilot.ready,
                group.targets,
                chunk.residuals,
                chunk.weights,
            )
            checks = checks and checks.absorb(chunk.context, weighted)
        if unweighted:
            unweighted += NormalEquations.unweighted(design.x, design.y, design.usable)
        bursts = self.bursts.absorb(weighted, self.pilot, chunk.first_row)
        state = GroupState(
            self.pilot.absorb(weighted), bursts, policies, unweighted, changes, checks
        )
        return state, changed

    def plan(self, layout: Layout, group: LocationGroup, block: int) -> "GroupState":
        """Fix the weights and policies of the next `block` rows."""
        pilot = self.pilot.refit(group.constraints)
        if not pilot.ready.any():
            return self
        return GroupState(
            pilot,
            self.bursts.plan(pilot),
            self.policies and self.policies.plan(layout, group, pilot, block),
            self.unweighted,
            self.changes and self.changes.plan(layout, pilot.scatter),
            self.checks and self.checks.plan(pilot, block),
        )
