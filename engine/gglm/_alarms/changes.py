"""Change detection: bets that the next steps will disagree with every β that fits the past.

It has an error budget of its own, and docs/alarms.md has the argument. It reuses q of the
efficient policies: the level, and the lower policy of each quantity but the first.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._model.layout import Layout, Panel
from gglm._sequences.efficient import Tally
from gglm._sequences.mixture_boundary import prices
from gglm._sequences.pilot import Pilot

_BETS = np.array([0.02, 0.06, 0.16, 0.4])  # about the shift that each suits, in standard deviations


@dataclass(frozen=True, eq=False)
class Watch:
    past: Tally  # since the location's last alarm
    evidence: Floats  # (G, q, 2, bets)
    rounds: Floats  # (G,)
    # The past as it stood at the start of the block.
    inverse: Floats  # (G, p, q): writes any slope as a combination of the past's
    blind: Floats  # (G, p, p): projects on the directions of which it says nothing
    reference: Floats  # (3, G, q): offsets, radii and dispersions
    armed: Bools  # (G,)
    singular: bool  # whether `blind` is in use

    @classmethod
    def empty(cls, panel: Panel) -> "Watch":
        count, rows, size = len(panel.targets), *panel.quantities.shape
        past, evidence = Tally.empty(count, rows, size), np.zeros((count, rows, 2, len(_BETS)))
        maps = np.zeros((count, size, rows)), np.zeros((count, size, size))
        reference, armed = np.ones((3, count, rows)), np.zeros(count, bool)
        return cls(past, evidence, np.zeros(count), *maps, reference, armed, False)

    def absorb(self, layout: Layout, panel: Panel, fold: Tally) -> tuple["Watch", Ints]:
        """The watch after a fold, and the targets at which it raised an alarm."""
        from gglm._kernels.betting import weigh_evidence

        past = Tally(self.past.slope.copy(), self.past.scalars.copy())
        evidence = self.evidence.copy()
        new, old = (fold.slope, fold.scalars), (past.slope, past.scalars)
        rounds = self.rounds + self.armed
        most = weigh_evidence(
            evidence,
            rounds,
            self.armed,
            _BETS,
            panel.watched,
            new,
            old,
            self.inverse,
            self.reference,
        )
        if self.singular:
            slope = fold.slope[:, panel.watched]
            evidence[abs(slope @ self.blind).max(axis=2) > 1e-9 * abs(slope).max(axis=2)] = 0
        fixed = self.inverse, self.blind, self.reference, self.armed, self.singular
        watch = Watch(past, evidence, rounds, *fixed)
        needed = 2 * len(layout.locations) / layout.options.epsilon
        if most < needed:
            return watch, panel.targets[:0]
        # The level sees most changes first, so it has half of the weight.
        means = evidence.mean(axis=(2, 3))
        alarms = (means[:, 0] + means.mean(axis=1)) / 2 >= needed
        return watch._forget(alarms), panel.targets[alarms]

    def plan(self, layout: Layout, pilot: Pilot) -> "Watch":
        from gglm._kernels.betting import refer
        from gglm._kernels.linear_algebra import blend

        options, past, (_, rows, size) = layout.options, self.past, self.past.slope.shape
        level = math.log(4 * rows * len(layout.locations) / options.epsilon)
        dispersion = past.dispersion(pilot, options)
        reference, armed = refer(past.scalars, dispersion, *prices(level, options))
        inverse, singular = _inverted(past.slope[:, :size])
        inverse, blind = blend(inverse, past.slope, reference[1]), np.zeros(inverse.shape)
        for g in singular:
            blind[g] = np.eye(size) - inverse[g] @ past.slope[g]
        evidence = self.evidence * armed[:, None, None, None]
        return Watch(past, evidence, self.rounds, inverse, blind, reference, armed, bool(singular))

    def _forget(self, which: Bools) -> "Watch":
        keep = ~which
        past = Tally(self.past.slope * keep[:, None, None], self.past.scalars * keep[:, None])
        evidence = self.evidence * keep[:, None, None, None]
        return replace(
            self, past=past, evidence=evidence, rounds=self.rounds * keep, armed=self.armed & keep
        )


def _inverted(slope: Floats) -> tuple[Floats, list[int]]:
    """The inverses, and the locations where a pseudo-inverse stands in."""
    columns = abs(slope).max(axis=1, keepdims=True)
    columns[columns == 0] = 1.0
    scaled, singular = slope / columns, []
    try:
        inverse = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        inverse = np.full(slope.shape, np.inf)
    if not abs(inverse).max() < 1e10:
        singular = np.flatnonzero(~(abs(inverse).max(axis=(1, 2)) < 1e10)).tolist()
        inverse[singular] = np.linalg.pinv(scaled[singular], 1e-10)
    inverse /= columns.mT
    return inverse, singular
