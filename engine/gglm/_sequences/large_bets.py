"""Large bets on links between rare events.

Where a target's rate is tiny, a handful of events just after the source are already overwhelming.
The efficient policies cannot show that, since their clip and their bound on the penalty allow only
small bets. These policies bet as a likelihood ratio would, and pay the exact penalty.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, ratio
from gglm._convex.polytope import Halfspaces
from gglm._kernels.base.records import MOMENTS, BetPlan, BetSums, PolicySums
from gglm._model.coefficients import Coefficients
from gglm._model.layout import LARGE_BET_SHARE, Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.dispersion import Scatter
from gglm._sequences.pilot import PilotFit, WeightedDesign

_VALUES = 0.5 ** np.arange(8)  # of v; stored states count the events at each
# The best bet for a link is its influence over the quiet rate, which can be anything.
_BETS_FOR = 2.0 ** np.arange(-2, 26)
_BETS_AGAINST = np.array([0.8, 0.6, 0.4, 0.25, 0.12, 0.06, 0.03])
_LEAST_STAKE = 0.1  # events for each of the source's, so that lags not yet seen to matter get a bet
# A link gets these bets while its target's mean count, and its source's over all lags, are below
# this. Beyond, the efficient policies do as well.
_RARE = 0.5
_MARGIN = 1.5  # standard errors added to the other sources, so that little is bet while they act


class Bets(NamedTuple):
    """What the bets on each of a group's S links say of V = Σ v λ = slope·β."""

    slope: Floats  # (G or 1, S, p)
    events: Floats  # (G, S, values of v)
    dispersion: Floats  # (G, S), like the rest
    least: Floats  # V is at least this, and at most the next
    most: Floats

    def halfspaces(self, targets: slice) -> Halfspaces:
        events = self.events[targets]
        observed = events @ _VALUES[: events.shape[2]]
        slope = np.broadcast_to(self.slope, (len(self.events), *self.slope.shape[1:]))[targets]
        radii = np.hstack([observed - self.least[targets], self.most[targets] - observed])
        rows, centres = np.hstack([-slope, slope]), np.hstack([-observed, observed])
        return Halfspaces(rows, centres, radii, aimed=False)

    def evidence(self, without: Floats) -> Floats:
        """The log of the best bet's wealth against no link, if V is then `without` (G, S)."""
        return np.array(
            [
                (_kernels.large_bets.gains(events, phi, _BETS_FOR) - np.outer(v, _BETS_FOR)).max(1)
                for events, phi, v in zip(self.events, self.dispersion, without, strict=True)
            ]
        )


@dataclass(frozen=True, eq=False)
class LargeBets:
    sums: BetSums
    stakes: Floats  # (G, p), as in `BetPlan`; fixed by `plan` for a whole block

    @classmethod
    def empty(cls, group: LocationGroup) -> Self:
        links, size = (len(group.targets), group.coefficients.sources), group.coefficients.size
        sums = BetSums(np.zeros((*links, size)), np.zeros((*links, len(_VALUES))), np.zeros(links))
        return cls(sums, np.zeros((len(group.targets), size)))

    def absorb(
        self, group: LocationGroup, weighted: WeightedDesign, pilot: PilotFit
    ) -> "LargeBets":
        if not np.count_nonzero(self.stakes):
            return self
        coefficients, design, beta = group.coefficients, weighted.design, pilot.beta
        errors = pilot.coefficient_margin * coefficients.size  # that margin is 1/p of one
        plan = BetPlan(
            len(coefficients.options.ranges),
            self.stakes,
            beta,
            highs=np.maximum(beta, 0) + _MARGIN * errors,
            quiet=np.maximum(beta @ coefficients.baseline, 0) + pilot.variance_floor,
        )
        sums = BetSums._make(array.copy() for array in self.sums)
        _kernels.large_bets.bet_sums(design.x, design.y, design.usable, plan, sums)
        return LargeBets(sums, self.stakes)

    def plan(self, group: LocationGroup, pilot: PilotFit) -> "LargeBets":
        coefficients, totals = group.coefficients, pilot.totals
        rare = pilot.ready & (totals.events < _RARE * totals.usable_steps)
        if not rare.any():
            return LargeBets(self.sums, np.zeros(self.stakes.shape))
        least = _LEAST_STAKE / coefficients.totals[0].sum()
        stakes = np.maximum(_by_lags(coefficients, pilot.beta), least)
        stakes /= stakes.max(axis=1, keepdims=True)
        stakes *= rare[:, None, None] * _rare_sources(coefficients, pilot)[:, None]
        exogenous = np.zeros((len(rare), coefficients.exogenous))
        return LargeBets(self.sums, np.hstack([exogenous, stakes.reshape(len(rare), -1)]))

    def judged(self, layout: Layout, scatter: Scatter) -> Bets | None:
        """None if no bet has been placed."""
        (slope, events, v2_residual2), kernels = self.sums, _kernels.large_bets
        if not np.count_nonzero(slope):
            return None
        moments, values = np.zeros(v2_residual2.shape, MOMENTS), _VALUES[: events.shape[2]]
        moments["yz2"], moments["z2_residual2"] = events @ values**2, v2_residual2
        dispersion = scatter.assumed(PolicySums(slope, moments), layout.options)
        level = math.log(
            2 * len(layout.edges.targets) / (LARGE_BET_SHARE * layout.options._own_epsilon)
        )
        least, most = np.empty((2, *dispersion.shape))
        for g, (own, phi) in enumerate(zip(events, dispersion, strict=True)):
            gains = kernels.gains(own, phi, _BETS_FOR)
            least[g] = kernels.least_expectations(gains, _BETS_FOR, level)
            # A bet against is a bet on −v, whose expectation is −V.
            gains = kernels.gains(own, phi, -_BETS_AGAINST)
            most[g] = -kernels.least_expectations(gains, _BETS_AGAINST, level)
        return Bets(slope, events, dispersion, least, most)


class SharedBets(LargeBets):
    """For models too wide for a slope at each link: v is 1 whenever the source is within the lags.

    All targets share that policy, and its slope. `stakes` is (1, S), and 1 for a rare source.
    """

    @classmethod
    def empty(cls, group: LocationGroup) -> Self:
        targets, sources = len(group.targets), group.coefficients.sources
        slope = np.zeros((1, sources, group.coefficients.size))
        sums = BetSums(slope, np.zeros((targets, sources, 1)), np.zeros((targets, sources)))
        return cls(sums, np.zeros((1, sources)))

    def absorb(
        self, group: LocationGroup, weighted: WeightedDesign, pilot: PilotFit
    ) -> "SharedBets":
        if not np.count_nonzero(self.stakes):
            return self
        design, (slope, events, v2_residual2) = weighted.design, self.sums
        fired = _by_lags(group.coefficients, design.x[0].T).any(axis=1)
        v = fired * self.stakes * design.usable[0, :, None]  # (n, S)
        sums = BetSums(
            slope + (design.x[0] @ v).T,
            events + (design.y @ v)[..., None],
            v2_residual2 + weighted.residual2 @ v,
        )
        return SharedBets(sums, self.stakes)

    def plan(self, group: LocationGroup, pilot: PilotFit) -> "SharedBets":
        return SharedBets(self.sums, 1.0 * _rare_sources(group.coefficients, pilot))


def _by_lags(coefficients: Coefficients, values: Floats) -> Floats:
    """The influences' entries of `values` (k, p), as (k, ranges of lags, S)."""
    return values[:, coefficients.exogenous :].reshape(len(values), -1, coefficients.sources)


def _rare_sources(coefficients: Coefficients, pilot: PilotFit) -> Bools:
    """(G or 1, S)."""
    level = pilot.equations.gram @ coefficients.constant
    means = ratio(level, level @ coefficients.constant[:, None])
    return np.asarray(_by_lags(coefficients, means).sum(axis=1) < _RARE)
