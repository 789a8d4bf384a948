"""How unlikely each count was, by the pilot's forecast and a variance learnt as the stream runs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from gglm._arrays import Floats
from gglm._model import negative_binomial
from gglm._sequences.pilot import Pilot, Weighed
from gglm._snapshot import THRESHOLDS

_LIMITS = np.array(THRESHOLDS)


@dataclass(frozen=True, eq=False)
class Surprises:
    sums: Floats  # (5, G): of the regression behind `variance`; older blocks weigh less
    counts: Floats  # (G, thresholds): how many counts had a smaller tail probability
    worst: Floats  # (G, 2): the least tail probability, and its row
    # The rest is fixed by `plan` for a whole block.
    variance: Floats  # (2, G): a and b in aλ + bλ²
    active: Floats  # (G,): 1 once the variance rests on enough steps

    @classmethod
    def empty(cls, count: int) -> "Surprises":
        one = np.tile([1.0, 0.0], (count, 1))
        return cls(
            np.zeros((5, count)),
            np.zeros((count, len(_LIMITS))),
            one,
            one.T.copy(),
            np.zeros(count),
        )

    def tails(self, y: Floats, weight: Floats) -> Floats:
        """P(count ≥ y) for one step, or 1 where that is not known."""
        (a, b), rate = self.variance, 1 / np.where(weight > 0, weight, 1)
        tails = negative_binomial.at_least(
            y, rate, np.maximum(a - 1 + b * rate, negative_binomial.POISSON)
        )
        return np.where(weight * self.active > 0, tails, 1.0)

    def absorb(self, weighed: Weighed, pilot: Pilot, first_row: int) -> "Surprises":
        from gglm._kernels.accumulation import screen

        found, sums = screen(weighed.steps.y, weighed.weight, self.variance, THRESHOLDS[0])
        counts, worst = self.counts, self.worst
        if found.size:
            counts = counts.copy()
            worst = worst.copy()
            tails = np.asarray(betainc(*found[2:])).tolist()
            for place, row, tail in zip(*found[:2].astype(int).tolist(), tails, strict=True):
                if tail < THRESHOLDS[0] and self.active[place]:
                    counts[place] += tail < _LIMITS
                    if tail <= worst[place, 0]:
                        worst[place] = tail, first_row + row
        return Surprises(self.sums + sums * pilot.ready, counts, worst, self.variance, self.active)

    def plan(self, pilot: Pilot) -> "Surprises":
        from gglm._kernels.accumulation import regress

        active = (self.sums[0] > 0) & (pilot.used >= 4 * pilot.beta.shape[1] + 64)
        return Surprises(self.sums * 0.7, self.counts, self.worst, regress(self.sums), active * 1.0)
