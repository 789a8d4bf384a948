"""The `efficient` method: one-sided policies with an observed penalty."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gglm import _radius, _steering
from gglm._arrays import Floats, apply, ratio
from gglm._layout import Panel
from gglm._options import Options
from gglm._pilot import Pilot, Weighed
from gglm._polytope import Halfspaces

_CLIP = 0.1  # times √steps: one huge z would put the useful bets out for good


@dataclass(frozen=True, eq=False)
class Efficient:
    """Policies i and q + i bound quantity i from below and above. The last two bound the level."""

    slope: Floats  # (G, m, p): Σ z xᵀ
    offset: Floats  # (G, m): Σ z y
    moments: Floats  # (3, G, m): Σ y z², Σ y z³, Σ y z⁴
    scatter: Floats  # (G, m): Σ z² (y − rate)²
    largest: Floats  # (G, m): the largest −z
    # The rest is fixed by `plan` for a whole block.
    directions: Floats  # (G, m, p)
    clip: Floats  # (G,)

    @classmethod
    def empty(cls, panel: Panel) -> "Efficient":
        shape, size = (len(panel.targets), panel.policies), panel.forms.size
        one, rows = np.zeros(shape), np.zeros((*shape, size))
        return cls(rows, one, np.zeros((3, *shape)), one, one, rows, np.zeros(shape[0]))

    def policies(self, weighed: Weighed) -> Floats:
        """z, (G, m, n). Nothing here may depend on the count that it will multiply."""
        z = self.directions @ weighed.weighted
        clip = self.clip[:, None, None]
        return np.clip(z, -clip, clip, out=z)

    def absorb(self, weighed: Weighed, options: Options) -> "Efficient":
        x, y = weighed.steps.x, weighed.steps.y
        z = self.policies(weighed)
        square = z * z
        weighted = square * y[:, None, :]
        moments = [apply(square, y), np.vecdot(weighted, z), np.vecdot(weighted, square)]
        return replace(
            self,
            slope=self.slope + z @ x.mT,
            offset=self.offset + apply(z, y),
            moments=self.moments + np.array(moments),
            scatter=self.scatter + apply(square, weighed.squared_error),
            largest=np.maximum(self.largest, -z.min(axis=2)),
        )

    def plan(self, panel: Panel, pilot: Pilot, block: int) -> "Efficient":
        if not pilot.ready.any():
            return self
        directions = _steering.directions(panel, pilot, self.slope, block)
        return replace(self, directions=directions, clip=_CLIP * np.sqrt(pilot.used))

    def halfspaces(self, pilot: Pilot, options: Options, policies: int) -> Halfspaces:
        """offset − slope·β ≤ radius, for a stream with `policies` policies in all."""
        level = math.log(policies / options.epsilon)
        if options.dispersion == "auto":
            declared, dispersion = 1.0, self._estimated_dispersion(pilot)
        else:
            declared = options.dispersion
            dispersion = np.full(self.offset.shape, declared)
        horizon = options.horizon or _radius.DEFAULT_HORIZON
        bets, weights = _radius.mixture(level, declared * horizon)
        penalties = _radius.penalty(bets, self.moments, self.largest, dispersion)
        radius = _radius.radius(bets, weights, penalties, level)
        return Halfspaces(-self.slope, -self.offset, radius, aimed=True)

    def _estimated_dispersion(self, pilot: Pilot) -> Floats:
        pooled = np.maximum(pilot.dispersion(), 1)[:, None]
        # Before many bursts have been seen, the next may be far larger than any so far.
        bursts = pilot.events[:, None] / pooled + 1
        margin = 1 + 3 / np.sqrt(bursts) + 20 / bursts
        return np.maximum(pooled, ratio(self.scatter, self.moments[0])) * margin
