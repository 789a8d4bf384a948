"""Surprise: each count's tail probability, by the pilot's mean and a variance learnt on the way."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc

from gglm import _kernels
from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.base.records import VarianceSums
from gglm._model import negative_binomial
from gglm._sequences.pilot import PilotFit, WeightedDesign
from gglm._snapshot import THRESHOLDS

_THRESHOLDS, _LOOSEST = np.array(THRESHOLDS), max(THRESHOLDS)
_DECAY = 0.7  # at each block, so that the errors of a young pilot fit fade from the variance
# Tails are judged only after this many steps, when the mean and the variance are roughly known.
_FIRST_STEPS, _STEPS_PER_COEFFICIENT = 64, 4


@dataclass(frozen=True, eq=False)
class BurstCounter:
    # These three outlive a restart, since outsiders expect counters never to fall.
    counts: Ints  # (G, thresholds): how many counts had a tail probability below each
    least_tail: Floats  # (G,)
    least_tail_step: Ints  # (G,): counted in rows taken in
    variance_sums: VarianceSums
    # The rest is fixed by `plan` for a whole block.
    linear: Floats  # (G,): a in the variance aλ + bλ²
    quadratic: Floats  # (G,): b
    active: Bools  # (G,): whether that variance rests on enough steps

    @classmethod
    def empty(cls, locations: int) -> "BurstCounter":
        return cls(
            counts=np.zeros((locations, len(THRESHOLDS)), np.int64),
            least_tail=np.ones(locations),
            least_tail_step=np.zeros(locations, np.int64),
            variance_sums=VarianceSums.zeros(locations),
            linear=np.ones(locations),
            quadratic=np.zeros(locations),
            active=np.zeros(locations, bool),
        )

    def restarted(self) -> "BurstCounter":
        return replace(
            self.empty(len(self.counts)),
            counts=self.counts,
            least_tail=self.least_tail,
            least_tail_step=self.least_tail_step,
        )

    def tails(self, y: Floats, weight: Floats) -> Floats:
        """P(count ≥ y) for one step with these weights, or 1 where that is not known."""
        mean = 1 / np.where(weight > 0, weight, 1)
        excess = np.maximum(self.linear - 1 + self.quadratic * mean, negative_binomial.POISSON)
        return np.where(weight * self.active > 0, negative_binomial.at_least(y, mean, excess), 1.0)

    def absorb(self, weighted: WeightedDesign, pilot: PilotFit, first_row: int) -> "BurstCounter":
        """`first_row` numbers the first of these steps among the rows taken in."""
        y, lengths, weight = weighted.design.y, weighted.design.lengths, weighted.weight
        sums, ends = VarianceSums.zeros(len(self.counts)), lengths.cumsum() - 1
        places, steps, excesses = _kernels.bursts.burst_candidates(
            y,
            lengths,
            weight,
            self.linear,
            self.quadratic,
            _LOOSEST,
            pilot.ready,
            self.variance_sums,
            sums,
        )
        counts, least_tail, least_tail_step = self.counts, self.least_tail, self.least_tail_step
        # There are seldom more than a few candidates, so scalars are faster than arrays.
        for place, step, excess in zip(
            places.tolist(), steps.tolist(), excesses.tolist(), strict=True
        ):
            size = 1 / weight.item(place, step) / excess
            tail = betainc(y.item(place, step), size, excess / (1 + excess))
            if not (tail < _LOOSEST and self.active[place]):
                continue
            if counts is self.counts:
                counts = counts.copy()
                least_tail, least_tail_step = least_tail.copy(), least_tail_step.copy()
            counts[place] += tail < _THRESHOLDS
            if tail <= least_tail[place]:
                least_tail[place] = tail
                least_tail_step[place] = first_row + (int(ends[step]) if len(ends) else step)
        return BurstCounter(
            counts, least_tail, least_tail_step, sums, self.linear, self.quadratic, self.active
        )

    def plan(self, pilot: PilotFit) -> "BurstCounter":
        sums = self.variance_sums
        needed = _FIRST_STEPS + _STEPS_PER_COEFFICIENT * pilot.beta.shape[1]
        active = (sums.weight > 0) & (pilot.totals.usable_steps >= needed)
        linear, quadratic = _kernels.bursts.variance_function(sums)
        decayed = VarianceSums._make(total * _DECAY for total in sums)
        return BurstCounter(
            self.counts, self.least_tail, self.least_tail_step, decayed, linear, quadratic, active
        )
