"""Large bets on links between rare events.

Where a target's rate is tiny, a handful of events just after the source are already overwhelming.
The efficient policies cannot show that, since their clip and their bound on the penalty allow only
small bets. These policies bet as a likelihood ratio would, and pay the exact penalty.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gglm import _kernels
from gglm._arrays import Floats, ratio
from gglm._convex.polytope import Halfspaces
from gglm._data.design import Design
from gglm._kernels.base.records import MOMENTS, BetPlan, BetSums, PolicySums
from gglm._model.layout import LARGE_BET_SHARE, Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.dispersion import Scatter
from gglm._sequences.pilot import PilotFit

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

    slope: Floats  # (G, S, p)
    observed: Floats  # (G, S): Σ v y
    least: Floats  # (G, S): V is at least this, and at most the next
    most: Floats
    gains: Floats  # (G, S, bets): Σ y·(u − ψ(u)), of the bets for the link

    def halfspaces(self, targets: slice) -> Halfspaces:
        slope, observed = self.slope[targets], self.observed[targets]
        radii = np.hstack([observed - self.least[targets], self.most[targets] - observed])
        return Halfspaces(
            np.hstack([-slope, slope]), np.hstack([-observed, observed]), radii, False
        )

    def evidence(self, without: Floats) -> Floats:
        """The log of the best bet's wealth against no link, if V is then `without` (G, S)."""
        return np.asarray((self.gains - _BETS_FOR * without[..., None]).max(axis=2))


@dataclass(frozen=True, eq=False)
class LargeBets:
    sums: BetSums
    stakes: Floats  # (G, p), as in `BetPlan`; fixed by `plan` for a whole block

    @classmethod
    def empty(cls, group: LocationGroup) -> "LargeBets":
        links, size = (len(group.targets), group.coefficients.sources), group.coefficients.size
        sums = BetSums(np.zeros((*links, size)), np.zeros((*links, len(_VALUES))), np.zeros(links))
        return cls(sums, np.zeros((len(group.targets), size)))

    def absorb(self, group: LocationGroup, design: Design, pilot: PilotFit) -> "LargeBets":
        if not np.count_nonzero(self.stakes):
            return self
        coefficients, beta = group.coefficients, pilot.beta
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
        by_lags, first = (
            (len(coefficients.options.ranges), coefficients.sources),
            coefficients.exogenous,
        )
        level = pilot.equations.gram @ coefficients.constant
        means = ratio(level, level @ coefficients.constant[:, None])[:, first:]
        rare_sources = means.reshape(-1, *by_lags).sum(axis=1, keepdims=True) < _RARE
        least = _LEAST_STAKE / coefficients.totals[0].sum()
        stakes = np.maximum(pilot.beta[:, first:], least).reshape(-1, *by_lags)
        stakes *= rare[:, None, None] * rare_sources / stakes.max(axis=1, keepdims=True)
        return LargeBets(self.sums, np.pad(stakes.reshape(len(rare), -1), ((0, 0), (first, 0))))

    def judged(self, layout: Layout, scatter: Scatter) -> Bets | None:
        """None if no bet has been placed."""
        (slope, events, v2_residual2), kernels = self.sums, _kernels.large_bets
        if not np.count_nonzero(slope):
            return None
        moments = np.zeros(shape := v2_residual2.shape, MOMENTS)
        moments["yz"], moments["yz2"] = events @ _VALUES, events @ _VALUES**2
        moments["z2_residual2"] = v2_residual2
        dispersion = scatter.assumed(PolicySums(slope, moments), layout.options).ravel()
        events = events.reshape(-1, len(_VALUES))
        level = math.log(2 * len(layout.edges.targets) / (LARGE_BET_SHARE * layout.options.epsilon))
        gains = kernels.gains(events, dispersion, _BETS_FOR)
        least = kernels.least_expectations(gains, _BETS_FOR, level)
        # A bet against is a bet on −v, whose expectation is −V.
        losses = kernels.gains(events, dispersion, -_BETS_AGAINST)
        most = -kernels.least_expectations(losses, _BETS_AGAINST, level)
        return Bets(
            slope,
            moments["yz"],
            least.reshape(shape),
            most.reshape(shape),
            gains.reshape(*shape, -1),
        )
