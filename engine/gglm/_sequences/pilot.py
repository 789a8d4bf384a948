"""A running fit that says how much each coming step should weigh. No guarantee rests on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gglm._arrays import Bools, Floats, diagonal, ratio
from gglm._convex.constraints import Prior
from gglm._convex.least_squares import Field


def warm_up_steps(size: int) -> int:
    """The usable steps that a location with `size` parameters needs before it has a fit."""
    return max(2 * size, 16)


@dataclass(frozen=True, eq=False)
class Steps:
    """A run of steps as one panel sees it. Whatever is missing is 0, and not `usable`."""

    x: Floats  # (G, p, n), or (1, p, n) where all locations share their regressors
    y: Floats  # (G, n)
    usable: Bools  # (G, n)


@dataclass(frozen=True, eq=False)
class Weighed:
    """Steps with the pilot's view of them. At a ready location no weight depends on its count."""

    steps: Steps
    weighted: Floats  # (G, p, n): w·x
    weight: Floats  # (G, n)
    squared_error: Floats  # (G, n)
    sums: Floats  # as in `Pilot`
    field: Field  # of these steps alone


@dataclass(frozen=True, eq=False)
class Pilot:
    field: Field  # weighted by 1 / variance, so its Gram matrix is the Fisher information
    sums: Floats  # (4, G): usable steps, events, and since it was ready Σ w (y − rate)² and Σ w y
    # The rest is fixed by `refit` for a whole block.
    ready: Bools  # (G,)
    beta: Floats  # (G, p)
    doubt: Floats  # (G, p): how far each coefficient may be too low
    floor: Floats  # (G,)

    @classmethod
    def empty(cls, locations: int, size: int) -> "Pilot":
        one, each = np.zeros(locations), np.zeros((locations, size))
        field, ready = Field.empty(locations, size), np.zeros(locations, bool)
        return cls(field, np.zeros((4, locations)), ready, each, each, one)

    def weigh(self, steps: Steps) -> Weighed:
        from gglm._kernels.accumulation import weigh

        floor = self.floor
        if not all(self.ready.tolist()):
            # Policies are silent until a location is ready, so this may look at the counts.
            level = (self.events + steps.y.sum(axis=1) + 1) / (self.used + steps.usable.sum(1) + 1)
            floor = np.where(self.ready, floor, level)
        found = weigh(steps.x, steps.y, steps.usable, self.beta, self.doubt, floor)
        return Weighed(steps, *found[:4], Field(*found[4:]))

    def absorb(self, weighed: Weighed) -> "Pilot":
        sums = self.sums + weighed.sums
        sums[2:] *= self.ready
        return Pilot(
            self.field + weighed.field, sums, self.ready, self.beta, self.doubt, self.floor
        )

    @property
    def used(self) -> Floats:
        return np.asarray(self.sums[0])

    @property
    def events(self) -> Floats:
        return np.asarray(self.sums[1])

    def refit(self, prior: Prior) -> "Pilot":
        size = self.beta.shape[1]
        ready = self.used >= warm_up_steps(size)
        if not ready.any():
            return self
        # Caps are left out: one that is wrong would spoil the weights that should expose it.
        signs, events = prior.signs, self.events + 1
        # Without sign limits a forecast can fall to 0 by mistake, and its step must not dominate.
        least = 0.0 if signs.nonnegative else 0.05
        return Pilot(
            self.field,
            self.sums,
            ready=ready,
            beta=self.field.solve(signs) * ready[:, None],
            # A regressor with no past may matter a lot: its first steps must not weigh much.
            doubt=ready[:, None] / (size * np.sqrt(diagonal(self.field.gram) + 1)),
            floor=events / (self.used + 1) * np.clip(np.sqrt(size / events), least, 1),
        )

    @cached_property
    def dispersion(self) -> Floats:
        """The Pearson ratio of each location's one-step forecasts; 0 before any event."""
        return ratio(self.sums[2], self.sums[3])
