"""What the sums say of each location group, in one form for every method."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._convex.constraints import ConstraintSet
from gglm._convex.polytope import Halfspaces
from gglm._drift.span_policies import as_policy_sums
from gglm._drift.span_state import SpanState
from gglm._kernels.base.records import PolicySums
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._online.group_state import GroupState
from gglm._sequences.dispersion import Scatter
from gglm._sequences.large_bets import Bets


class Problem(NamedTuple):
    """All that is known of one group's coefficients."""

    group: LocationGroup
    halfspaces: Halfspaces
    estimate: Callable[[ConstraintSet], Floats]  # (G, p), within some other set
    betas: Floats  # (G, p): the estimate within the group's own constraint set
    variances: Floats  # (G, p): of that estimate, for Poisson counts
    scatter: Scatter
    usable_steps: Floats  # (G,)
    warming: Bools  # (G,): the targets that are bounded by the constraint set alone
    sums: Callable[[], PolicySums | None]  # of the policies along the quantities, if there are such
    level: int  # with shared weights, the policy that bounds the mean rate
    bets: Bets | None = None

    @property
    def standard_errors(self) -> Floats:
        variances = np.where(self.variances > 0, self.variances, 1.0)
        return np.asarray(np.sqrt(variances * np.maximum(self.scatter.pearson_ratio, 1)[:, None]))


def estimates(layout: Layout, states: Sequence[GroupState]) -> list[Floats]:
    """The least-squares coefficients within the constraint set: (G, p) for each group."""
    if layout.scheme.shared:
        pairs = zip(layout.groups, states, strict=True)
        return [state.pilot.estimate(group.constraints) for group, state in pairs]
    return layout.family.least_squares(layout.groups, [state.equations for state in states])


def constant_problems(layout: Layout, states: Sequence[GroupState]) -> Iterator[Problem]:
    """For a baseline that stays as it is."""
    for group, state, betas in zip(layout.groups, states, estimates(layout, states), strict=True):
        pilot, policies = state.pilot, state.policies
        assert policies
        yield Problem(
            group,
            state.halfspaces(layout),
            state.unweighted.solve if state.unweighted else pilot.estimate,
            betas,
            pilot.variances(),
            pilot.scatter,
            pilot.totals.usable_steps,
            policies.warming_up(pilot),
            partial(getattr, policies, "sums"),
            level=len(group.quantities),
            bets=state.bets.judged(layout, pilot.scatter) if state.bets else None,
        )


def moving_problems(layout: Layout, spans: SpanState) -> Iterator[Problem]:
    """For a baseline that is a line within each span."""
    for group, state in spans.paired(layout):
        policies = state.policies
        yield Problem(
            group.model,
            policies.halfspaces(layout, group),
            partial(policies.estimate, group),
            policies.estimate(group, group.model.constraints),
            policies.variances(group),
            policies.scatter,
            np.broadcast_to(policies.steps, group.targets.size),
            policies.warming_up(group),
            partial(as_policy_sums, policies.sums, slice(len(group.model.quantities))),
            level=0,
        )
