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

_POWERS = 32  # of 2 that v may be; stored states have a count for each
_BETS = 2.0 ** np.arange(
    -5, 3
)  # γ. At 1, u is the likelihood ratio's own bet if the stake is right.
_LEAST_STAKE = 0.1  # events for each of the source's, so that a link not yet seen gets a real bet
# A link gets these bets while its target's mean count, and its source's over all lags, are below
# this. Beyond, the efficient policies do as well.
_RARE = 0.5
_MARGIN = 1.0  # standard errors added to the other sources, so that little is bet while they act


class Bets(NamedTuple):
    """What the bets on a group's S links say."""

    halfspaces: Halfspaces  # one for each link
    gains: Floats  # (G, S, bets): Σ y·(u − ψ(u))

    def evidence(self, others: Floats) -> Floats:
        """The log of the best bet's wealth against no link, if Σ v λ is then `others` (G, S)."""
        return np.asarray((self.gains - _BETS * np.maximum(others, 0)[..., None]).max(axis=2))


@dataclass(frozen=True, eq=False)
class LargeBets:
    sums: BetSums
    stakes: Floats  # (G, p), fixed by `plan` for a whole block; 0 for a link that gets no bet

    @classmethod
    def empty(cls, group: LocationGroup) -> "LargeBets":
        links, size = (len(group.targets), group.coefficients.sources), group.coefficients.size
        sums = BetSums(np.zeros((*links, size)), np.zeros((*links, _POWERS)), np.zeros(links))
        return cls(sums, np.zeros((len(group.targets), size)))

    def absorb(self, layout: Layout, design: Design, pilot: PilotFit) -> "LargeBets":
        if not np.count_nonzero(self.stakes):
            return self
        margin = pilot.coefficient_margin * (_MARGIN * self.stakes.shape[1])
        plan = BetPlan(
            len(layout.lag_ranges), self.stakes, pilot.beta, margin, pilot.variance_floor
        )
        sums = BetSums._make(array.copy() for array in self.sums)
        _kernels.large_bets.bet_sums(design.x, design.y, design.usable, plan, sums)
        return LargeBets(sums, self.stakes)

    def plan(self, group: LocationGroup, pilot: PilotFit) -> "LargeBets":
        coefficients, stakes = group.coefficients, np.zeros(self.stakes.shape)
        rare = pilot.ready & (pilot.totals.events < _RARE * pilot.totals.usable_steps)
        if rare.any():
            level = pilot.equations.gram @ coefficients.constant
            means = ratio(level, level @ coefficients.constant[:, None])
            in_lags = coefficients.totals > 0
            rare_sources = (means @ in_lags.T < _RARE) @ in_lags
            least = _LEAST_STAKE / coefficients.totals[0].sum()
            stakes = np.maximum(pilot.beta, least) * rare[:, None] * rare_sources
        return LargeBets(self.sums, stakes)

    def judged(self, layout: Layout, scatter: Scatter) -> Bets | None:
        """slope·β ≥ a least expectation, for each link. None if no bet has ever won."""
        slope, events, v2_residual2 = self.sums
        if not np.count_nonzero(events):
            return None
        kernels, shape, events = (
            _kernels.large_bets,
            v2_residual2.shape,
            events.reshape(-1, _POWERS),
        )
        moments = np.zeros(shape, MOMENTS)
        moments["yz"], moments["yz2"] = np.reshape(kernels.moments(events), (2, *shape))
        moments["z2_residual2"] = v2_residual2
        dispersion = scatter.assumed(PolicySums(slope, moments), layout.options)
        gains = kernels.gains(events, dispersion.ravel(), _BETS)
        level = math.log(len(layout.edges.targets) / (LARGE_BET_SHARE * layout.options.epsilon))
        least = kernels.least_expectations(gains, _BETS, level).reshape(shape)
        halfspaces = Halfspaces(-slope, -moments["yz"], moments["yz"] - least, aimed=False)
        return Bets(halfspaces, gains.reshape(*shape, -1))
