"""The `efficient` method: one-sided policies with an observed penalty."""

import math
from dataclasses import dataclass

import numpy as np

from gglm._arrays import Floats, ratio
from gglm._convex.polytope import Halfspaces
from gglm._model.layout import Layout, Panel
from gglm._options import Options
from gglm._sequences.mixture_boundary import radius
from gglm._sequences.pilot import Pilot, Weighed

_CLIP = 0.1  # times √steps: one huge z would put the useful bets out for good


@dataclass(frozen=True, eq=False)
class Tally:
    """What some policies have summed up."""

    slope: Floats  # (G, m, p): Σ z xᵀ
    # (7, G, m): Σ y z^k for k = 1 to 4, Σ z² (y − rate)², and the largest −z and z
    scalars: Floats

    @classmethod
    def empty(cls, locations: int, policies: int, size: int) -> "Tally":
        return cls(np.zeros((locations, policies, size)), np.zeros((7, locations, policies)))

    def __add__(self, other: "Tally") -> "Tally":
        scalars = self.scalars + other.scalars
        np.maximum(self.scalars[5:], other.scalars[5:], out=scalars[5:])
        return Tally(self.slope + other.slope, scalars)

    def dispersion(self, pilot: Pilot, options: Options) -> Floats:
        """For each policy, the dispersion that its radius assumes."""
        if options.dispersion != "auto":
            return np.full(self.scalars.shape[1:], options.dispersion)
        pooled = np.maximum(pilot.dispersion, 1)[:, None]
        # Before many bursts have been seen, the next may be far larger than any so far.
        bursts = pilot.events[:, None] / pooled + 1
        margin = 1 + 3 / np.sqrt(bursts) + 20 / bursts
        return np.maximum(pooled, ratio(self.scalars[4], self.scalars[1])) * margin


@dataclass(frozen=True, eq=False)
class Efficient:
    """Policies i and q + i bound quantity i from below and above. The last two bound the level."""

    tally: Tally
    # The rest is fixed by `plan` for a whole block.
    directions: Floats  # (G, m, p)
    clip: Floats  # (G,)

    @classmethod
    def empty(cls, panel: Panel) -> "Efficient":
        tally = Tally.empty(len(panel.targets), panel.policies, panel.forms.size)
        return cls(tally, tally.slope, np.zeros(len(panel.targets)))

    def measure(self, weighed: Weighed) -> Tally:
        """The sums over these steps alone. No z may depend on the count that it multiplies."""
        from gglm._kernels.accumulation import measure

        x, y, gram = weighed.steps.x, weighed.steps.y, weighed.field.gram
        weights = weighed.weighted, weighed.weight, weighed.squared_error
        return Tally(*measure(self.directions, self.clip, x, y, *weights, gram))

    def plan(self, panel: Panel, pilot: Pilot, block: int) -> "Efficient":
        from gglm._kernels.directions import lean, steer

        inverse, lower, count = pilot.field.inverse(), panel.quantities, len(panel.quantities)
        aims = np.empty(self.directions.shape)
        upper = lean(inverse, pilot.field.cross, pilot.dispersion, lower, panel.prior.lower == 0)
        # Large counts fix the mean rate far better than any one coefficient. Unless the set says
        # so, a slight tilt in a slope lets the other bounds slide along it.
        level = pilot.field.gram @ panel.forms.constant
        aims[:, :count], aims[:, count:-2], aims[:, -2], aims[:, -1] = lower, -upper, level, -level
        directions = steer(aims, inverse, self.tally.slope, pilot.used, block)
        directions[~pilot.ready] = 0
        return Efficient(self.tally, directions, _CLIP * np.sqrt(pilot.used))

    def halfspaces(self, pilot: Pilot, layout: Layout) -> Halfspaces:
        """offset − slope·β ≤ radius."""
        options, scalars = layout.options, self.tally.scalars
        level = math.log(layout.policies / options.epsilon)
        dispersion = self.tally.dispersion(pilot, options)
        radii = radius(scalars[1:4], scalars[5], dispersion, level, options)
        return Halfspaces(-self.tally.slope, -scalars[0], radii, aimed=True)
