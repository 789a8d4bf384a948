"""All that one panel remembers. Values here never change: folding steps in makes new ones."""

from dataclasses import dataclass, replace

import numpy as np

from gglm._alarms.bursts import Surprises
from gglm._alarms.changes import Watch
from gglm._arrays import Ints
from gglm._convex.least_squares import Field
from gglm._convex.polytope import Halfspaces
from gglm._model.layout import Layout, Panel
from gglm._options import Options
from gglm._sequences.efficient import Efficient
from gglm._sequences.paper import Paper
from gglm._sequences.pilot import Pilot, Steps


@dataclass(frozen=True, eq=False)
class Sums:
    pilot: Pilot
    policies: Efficient | Paper
    unweighted: Field | None  # only with unit weights
    watch: Watch | None  # only with the efficient method
    surprises: Surprises

    @classmethod
    def empty(cls, panel: Panel, options: Options) -> "Sums":
        shape, efficient = (len(panel.targets), panel.forms.size), options.method == "efficient"
        return cls(
            Pilot.empty(*shape),
            Efficient.empty(panel) if efficient else Paper.empty(panel, options),
            Field.empty(*shape) if options.weights == "unit" else None,
            Watch.empty(panel) if efficient else None,
            Surprises.empty(shape[0]),
        )

    @property
    def field(self) -> Field:
        """The field whose variational inequality gives the published estimate."""
        return self.unweighted or self.pilot.field

    def absorb(
        self, layout: Layout, panel: Panel, steps: Steps, first_row: int, watching: bool
    ) -> tuple["Sums", Ints]:
        """The sums after these steps, and the targets at which they revealed a change."""
        options = layout.options
        policies = self.policies
        watch = self.watch
        alarms = panel.targets[:0]
        if isinstance(policies, Paper):
            # Its policies are shared by all locations, so a step is used by all or by none.
            usable = np.tile(steps.usable.all(axis=0), (len(steps.y), 1))
            steps = Steps(steps.x, steps.y * usable, usable)
            policies = policies.absorb(steps, options)
        weighed, unweighted = self.pilot.weigh(steps), self.unweighted
        if isinstance(policies, Efficient) and self.pilot.ready.any():
            fold = policies.measure(weighed)
            policies = Efficient(policies.tally + fold, policies.directions, policies.clip)
            if watch and watching:
                watch, alarms = watch.absorb(layout, panel, fold)
        if unweighted:
            unweighted += Field.unweighted(steps.x, steps.y, steps.usable)
        surprises = self.surprises.absorb(weighed, self.pilot, first_row)
        return Sums(self.pilot.absorb(weighed), policies, unweighted, watch, surprises), alarms

    def plan(self, layout: Layout, panel: Panel, block: int) -> "Sums":
        """Fix the weights and policies of the next `block` rows."""
        pilot, policies = self.pilot.refit(panel.prior), self.policies
        if not pilot.ready.any():
            return self
        policies = (
            policies.plan(panel, pilot, block) if isinstance(policies, Efficient) else policies
        )
        watch = self.watch and self.watch.plan(layout, pilot)
        return Sums(pilot, policies, self.unweighted, watch, self.surprises.plan(pilot))

    def restart(self, panel: Panel, options: Options) -> "Sums":
        """Empty, but for the counters that outsiders expect never to fall."""
        fresh = Sums.empty(panel, options)
        kept = replace(fresh.surprises, counts=self.surprises.counts, worst=self.surprises.worst)
        return replace(fresh, surprises=kept)

    def halfspaces(self, layout: Layout) -> Halfspaces:
        if isinstance(self.policies, Efficient):
            return self.policies.halfspaces(self.pilot, layout)
        parameters = self.pilot.beta.shape[1] * len(layout.locations)
        return self.policies.halfspaces(layout.options, parameters)
