"""All that one panel remembers. Values here never change: folding steps in makes new ones."""

from dataclasses import dataclass, replace

import numpy as np

from gglm._efficient import Efficient
from gglm._field import Field
from gglm._layout import Layout, Panel
from gglm._options import Options
from gglm._paper import Paper
from gglm._pilot import Pilot, Steps
from gglm._polytope import Halfspaces


@dataclass(frozen=True, eq=False)
class Sums:
    pilot: Pilot
    policies: Efficient | Paper
    unweighted: Field | None  # only with unit weights

    @classmethod
    def empty(cls, panel: Panel, options: Options) -> "Sums":
        shape = len(panel.targets), panel.quantities.shape[1]
        efficient = options.method == "efficient"
        return cls(
            Pilot.empty(*shape),
            Efficient.empty(panel) if efficient else Paper.empty(panel, options),
            Field.empty(*shape) if options.weights == "unit" else None,
        )

    @property
    def field(self) -> Field:
        """The field whose variational inequality gives the published estimate."""
        return self.unweighted or self.pilot.field

    def absorb(self, steps: Steps, options: Options) -> "Sums":
        if isinstance(self.policies, Paper):
            # Its policies are shared by all locations, so a step is used by all or by none.
            usable = np.broadcast_to(steps.usable.all(axis=0), steps.y.shape)
            steps = Steps(steps.x, steps.y * usable, usable)
        weighed, unweighted = self.pilot.weigh(steps), self.unweighted
        if unweighted:
            unweighted = unweighted.absorb(steps.x, steps.x * steps.usable[:, None, :], steps.y)
        return Sums(self.pilot.absorb(weighed), self.policies.absorb(weighed, options), unweighted)

    def plan(self, panel: Panel, block: int) -> "Sums":
        """Fix the weights and policies of the next `block` rows."""
        pilot = self.pilot.refit(panel.prior)
        return replace(self, pilot=pilot, policies=self.policies.plan(panel, pilot, block))

    def halfspaces(self, layout: Layout) -> Halfspaces:
        if isinstance(self.policies, Efficient):
            return self.policies.halfspaces(self.pilot, layout.options, layout.policies)
        return self.policies.halfspaces(
            layout.options, self.pilot.beta.shape[1] * len(layout.locations)
        )
