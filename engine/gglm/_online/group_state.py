"""All that one location group remembers. Values never change: taking in steps makes new ones."""

from dataclasses import dataclass, replace

from gglm._alarms.bursts import BurstCounter
from gglm._alarms.changes import ChangeDetector
from gglm._convex.least_squares import NormalEquations
from gglm._convex.polytope import Halfspaces
from gglm._data.design import Design
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.methods import METHODS
from gglm._sequences.pilot import PilotFit
from gglm._sequences.policies import Policies


@dataclass(frozen=True, eq=False)
class GroupState:
    pilot: PilotFit
    policies: Policies
    unweighted: NormalEquations | None  # only with unit weights
    changes: ChangeDetector | None  # only with a method that detects changes
    bursts: BurstCounter

    @classmethod
    def empty(cls, layout: Layout, group: LocationGroup) -> "GroupState":
        options, locations, size = layout.options, len(group.targets), group.coefficients.size
        policies = METHODS[options.method].empty(layout, group)
        return cls(
            PilotFit.empty(locations, size),
            policies,
            NormalEquations.empty(locations, size) if options.weights == "unit" else None,
            ChangeDetector.empty(group) if policies.detects_changes else None,
            BurstCounter.empty(locations),
        )

    @property
    def equations(self) -> NormalEquations:
        """Those that the published estimate solves."""
        return self.unweighted or self.pilot.equations

    def absorb(
        self, layout: Layout, group: LocationGroup, design: Design, first_row: int, detect: bool
    ) -> tuple["GroupState", list[int]]:
        """The state after these steps. With `detect`, also the targets found to have changed."""
        design = self.policies.usable(design)
        weighted = self.pilot.weigh(design)
        policies, new_sums = self.policies.absorb(layout, weighted, self.pilot)
        changes, unweighted, changed = self.changes, self.unweighted, list[int]()
        if detect and changes and new_sums:
            changes, changed = changes.absorb(layout, group, new_sums)
        if unweighted:
            unweighted += NormalEquations.unweighted(design.x, design.y, design.usable)
        bursts = self.bursts.absorb(weighted, self.pilot, first_row)
        return GroupState(
            self.pilot.absorb(weighted), policies, unweighted, changes, bursts
        ), changed

    def plan(self, layout: Layout, group: LocationGroup, block: int) -> "GroupState":
        """Fix the weights and policies of the next `block` rows."""
        pilot = self.pilot.refit(group.constraints)
        if not pilot.ready.any():
            return self
        policies = self.policies.plan(group, pilot, block)
        changes = self.changes and self.changes.plan(layout, pilot)
        return GroupState(pilot, policies, self.unweighted, changes, self.bursts.plan(pilot))

    def restarted(self, layout: Layout, group: LocationGroup) -> "GroupState":
        return replace(self.empty(layout, group), bursts=self.bursts.restarted())

    def halfspaces(self, layout: Layout) -> Halfspaces:
        return self.policies.halfspaces(layout, self.pilot)
