"""From the groups' states to estimates and bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gglm._arrays import Bools, Floats, apply, diagonal
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations
from gglm._convex.polytope import Extents, Halfspaces, extents
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._online.group_state import GroupState
from gglm._snapshot import Outcome

_CELLS = 200_000  # of the halfspaces that are bounded in one call; it limits a solve's memory


@dataclass(frozen=True, eq=False)
class Intervals:
    """A result without its labels, in the form that a state keeps."""

    steps: int
    regime_start: int
    # Over each group's targets in turn, and each target's quantities. `Layout.tables` labels them.
    estimate: Floats
    lower: Floats
    upper: Floats
    # By target, (L,).
    outcomes: tuple[Outcome, ...]
    pearson_ratio: Floats
    events: Floats
    usable_steps: Floats


class _GroupIntervals(NamedTuple):
    estimate: Floats  # (G, q), like the next two
    lower: Floats
    upper: Floats
    outcomes: list[Outcome]


def estimates(layout: Layout, states: Sequence[GroupState]) -> list[Floats]:
    """The least-squares coefficients within the constraint set: (G, p) for each group."""
    return layout.family.least_squares(layout.groups, [state.equations for state in states])


def solve(layout: Layout, states: Sequence[GroupState], steps: int, regime_start: int) -> Intervals:
    problems = zip(layout.groups, states, estimates(layout, states), strict=True)
    found = [_solve_group(layout, group, state, betas) for group, state, betas in problems]
    by_target = np.concatenate([group.targets for group in layout.groups]).argsort()
    outcomes = [outcome for one in found for outcome in one.outcomes]
    pilots = [state.pilot for state in states]
    return Intervals(
        steps,
        regime_start,
        # Adding 0 turns −0 into 0.
        estimate=np.concatenate([one.estimate.ravel() for one in found]) + 0.0,
        lower=np.concatenate([one.lower.ravel() for one in found]) + 0.0,
        upper=np.concatenate([one.upper.ravel() for one in found]) + 0.0,
        outcomes=tuple(outcomes[index] for index in by_target.tolist()),
        pearson_ratio=np.concatenate([pilot.pearson_ratio for pilot in pilots])[by_target],
        events=np.concatenate([pilot.totals.events for pilot in pilots])[by_target],
        usable_steps=np.concatenate([pilot.totals.usable_steps for pilot in pilots])[by_target],
    )


def _solve_group(
    layout: Layout, group: LocationGroup, state: GroupState, betas: Floats
) -> _GroupIntervals:
    pilot, shape = state.pilot, (len(betas), len(group.quantities))
    variances = diagonal(pilot.equations.inverse())
    standard_errors = np.sqrt(np.where(variances > 0, variances, 1.0))
    standard_errors *= np.sqrt(np.maximum(pilot.pearson_ratio, 1))[:, None]
    warming = state.policies.warming_up(pilot)
    problem = _Problem(state.halfspaces(layout), group.quantities, standard_errors, warming)

    found = Extents(np.empty(shape), np.empty(shape), np.zeros(len(betas), bool))
    problem.bound(np.ones(len(betas), bool), group.constraints, betas, found)
    rejected = found.empty.copy()
    if rejected.any():
        # The data contradict the constraint set, so show what they say without it.
        free, equations = ConstraintSet.everything(group.coefficients.size), state.equations
        betas = betas.copy()
        betas[rejected] = NormalEquations(
            equations.gram[rejected], equations.cross[rejected]
        ).solve(free)
        problem.bound(rejected, free, betas, found)
    finite = np.asarray(np.isfinite([found.lower, found.upper]).all(axis=(0, 2)))
    outcomes = list(map(_outcome, rejected.tolist(), warming.tolist(), finite.tolist()))
    return _GroupIntervals(apply(group.quantities, betas), found.lower, found.upper, outcomes)


def _outcome(rejected: bool, warming: bool, finite: bool) -> Outcome:
    if rejected:
        return Outcome.REJECTED
    if warming:
        return Outcome.WARMING_UP
    return Outcome.OK if finite else Outcome.UNBOUNDED


class _Problem(NamedTuple):
    halfspaces: Halfspaces
    quantities: Floats
    standard_errors: Floats  # (G, p)
    warming: Bools  # (G,): the targets that are bounded by the constraint set alone

    def bound(self, which: Bools, constraints: ConstraintSet, betas: Floats, out: Extents) -> None:
        """Fill in `out` at some of the group's targets."""
        at_once = max(1, _CELLS // self.halfspaces.rows[0].size)
        for ready in (False, True):
            places = (which & (self.warming != ready)).nonzero()[0]
            for start in range(0, len(places), at_once):
                some = places[start : start + at_once]
                rows, limits = self.halfspaces.at(some)
                if not ready:
                    rows, limits = rows[:, :0], limits[:, :0]
                out.lower[some], out.upper[some], out.empty[some] = extents(
                    rows,
                    limits,
                    constraints,
                    self.quantities,
                    centre=betas[some],
                    scale=self.standard_errors[some],
                    aimed=self.halfspaces.aimed and ready,
                )
