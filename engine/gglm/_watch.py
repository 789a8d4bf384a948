"""Change detection: bets that the next steps will disagree with every β that fits the past.

It has an error budget of its own, and docs/alarms.md has the argument. It reuses q of the
efficient policies: the level, and the lower policy of each quantity but the first.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gglm._arrays import Bools, Floats, Ints, diagonal
from gglm._efficient import Tally
from gglm._layout import Layout, Panel
from gglm._pilot import Pilot
from gglm._radius import radius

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

        past, evidence = (
            Tally(self.past.slope.copy(), self.past.scalars.copy()),
            self.evidence.copy(),
        )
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
        watch, needed = (
            Watch(past, evidence, rounds, *fixed),
            2 * len(layout.locations) / layout.options.epsilon,
        )
        if most < needed:
            return watch, panel.targets[:0]
        # The level sees most changes first, so it has half of the weight.
        means = evidence.mean(axis=(2, 3))
        alarms = (means[:, 0] + means.mean(axis=1)) / 2 >= needed
        return watch._forget(alarms), panel.targets[alarms]

    def plan(self, layout: Layout, pilot: Pilot) -> "Watch":
        options, scalars = layout.options, self.past.scalars
        size, dispersion = scalars.shape[2], self.past.dispersion(pilot, options)
        level = math.log(4 * size * len(layout.locations) / options.epsilon)
        # The same policies with their sign turned give the other side.
        radii = np.maximum(
            radius(scalars[1:4], scalars[5], dispersion, level, options),
            radius(scalars[1:4] * [[[1]], [[-1]], [[1]]], scalars[6], dispersion, level, options),
        )
        armed = (scalars[5:, :, 0].max(axis=0) > 0) & np.isfinite(radii).all(axis=1)
        radii = np.where(armed[:, None], radii * (1 + 1e-6), 1.0)
        inverse, singular = _combinations(self.past.slope, radii)
        blind = (np.eye(inverse.shape[1]) - inverse @ self.past.slope) * singular[:, None, None]
        evidence, reference = (
            self.evidence * armed[:, None, None, None],
            np.array([scalars[0], radii, dispersion]),
        )
        return Watch(
            self.past, evidence, self.rounds, inverse, blind, reference, armed, bool(singular.any())
        )

    def _forget(self, which: Bools) -> "Watch":
        keep = ~which
        past = Tally(self.past.slope * keep[:, None, None], self.past.scalars * keep[:, None])
        evidence = self.evidence * keep[:, None, None, None]
        return replace(
            self, past=past, evidence=evidence, rounds=self.rounds * keep, armed=self.armed & keep
        )


def _combinations(slope: Floats, radii: Floats) -> tuple[Floats, Bools]:
    """A left inverse of the slopes (G, q, p) that favours the rows of sums.

    After a change all lags of a source move together, and the bound on their sum is far tighter
    than their bounds added up.
    """
    size = slope.shape[2]
    inverse, singular = _inverted(slope[:, :size])
    sums = slope[:, size:] @ inverse
    spread = sums * radii[:, None, :size] ** 2
    overlap = spread @ sums.mT
    own = (radii[:, size:] / 3) ** 2 + 1e-9 * diagonal(overlap)
    shares = np.linalg.solve(overlap + own[:, :, None] * np.eye(own.shape[1]), spread).mT
    return inverse @ np.concatenate([np.eye(size) - shares @ sums, shares], axis=2), singular


def _inverted(slope: Floats) -> tuple[Floats, Bools]:
    columns = abs(slope).max(axis=1, keepdims=True)
    columns = np.where(columns > 0, columns, 1.0)
    scaled = slope / columns
    try:
        inverse = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        inverse = np.full(slope.shape, np.inf)
    singular = ~(abs(inverse).max(axis=(1, 2)) < 1e10)
    if singular.any():
        inverse[singular] = np.linalg.pinv(scaled[singular], 1e-10)
    return inverse / columns.mT, np.asarray(singular)
