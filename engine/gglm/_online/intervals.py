"""From sums to estimates and bounds."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gglm._arrays import Bools, Floats, Ints, apply, diagonal
from gglm._convex.constraints import ConstraintSet
from gglm._convex.polytope import Extents, Halfspaces, extents
from gglm._drift.span_state import SpanState
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._online.group_state import GroupState
from gglm._sequences.dispersion import Scatter
from gglm._snapshot import Outcome

_CELLS = 200_000  # of the halfspaces that are bounded in one call; it limits a solve's memory


@dataclass(frozen=True, eq=False)
class Intervals:
    """Bounds without their labels, in the form that a state keeps."""

    # Over each group's targets in turn, and each target's quantities. `Layout.tables` labels them.
    estimate: Floats
    lower: Floats
    upper: Floats
    # By target, (L,).
    outcomes: tuple[Outcome, ...]
    pearson_ratio: Floats
    events: Floats
    usable_steps: Floats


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


def estimates(layout: Layout, states: Sequence[GroupState]) -> list[Floats]:
    """The least-squares coefficients within the constraint set: (G, p) for each group."""
    return layout.family.least_squares(layout.groups, [state.equations for state in states])


def constant_problems(layout: Layout, states: Sequence[GroupState]) -> Iterator[Problem]:
    """For a baseline that stays as it is."""
    for group, state, betas in zip(layout.groups, states, estimates(layout, states), strict=True):
        pilot, policies = state.pilot, state.policies
        assert policies
        yield Problem(
            group,
            state.halfspaces(layout),
            state.equations.solve,
            betas,
            diagonal(pilot.equations.inverse()),
            pilot.scatter,
            pilot.totals.usable_steps,
            policies.warming_up(pilot),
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
        )


def intervals(problems: Iterable[Problem], wanted: Bools | None = None) -> Intervals:
    """With `wanted` (L,), the other targets are left unbounded, which saves their work."""
    found = [_solve_group(problem, wanted) for problem in problems]
    by_target = np.concatenate([one.targets for one in found]).argsort()
    outcomes = [outcome for one in found for outcome in one.outcomes]
    return Intervals(
        # Adding 0 turns −0 into 0.
        estimate=np.concatenate([one.estimate.ravel() for one in found]) + 0.0,
        lower=np.concatenate([one.extents.lower.ravel() for one in found]) + 0.0,
        upper=np.concatenate([one.extents.upper.ravel() for one in found]) + 0.0,
        outcomes=tuple(outcomes[index] for index in by_target.tolist()),
        pearson_ratio=np.concatenate([one.scatter.pearson_ratio for one in found])[by_target],
        events=np.concatenate([one.scatter.events for one in found])[by_target],
        usable_steps=np.concatenate([one.usable_steps for one in found])[by_target],
    )


class _GroupIntervals(NamedTuple):
    targets: Ints
    estimate: Floats  # (G, q)
    extents: Extents
    outcomes: list[Outcome]
    scatter: Scatter
    usable_steps: Floats


def _solve_group(problem: Problem, wanted: Bools | None) -> _GroupIntervals:
    group, betas = problem.group, problem.betas
    shape, size = (len(betas), len(group.quantities)), group.coefficients.size
    found = Extents(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(len(betas), bool))
    which = np.ones(len(betas), bool) if wanted is None else wanted[group.targets]
    _bound(problem, which, group.constraints, betas, found)
    rejected = found.empty.copy()
    if rejected.any():
        # The data contradict the constraint set, so show what they say without it.
        free = ConstraintSet.everything(size)
        betas = np.where(rejected[:, None], problem.estimate(free), betas)
        _bound(problem, rejected, free, betas, found)
    finite = np.asarray(np.isfinite([found.lower, found.upper]).all(axis=(0, 2)))
    outcomes = list(map(_outcome, rejected.tolist(), problem.warming.tolist(), finite.tolist()))
    estimate = apply(group.quantities, betas)
    return _GroupIntervals(
        group.targets, estimate, found, outcomes, problem.scatter, problem.usable_steps
    )


def _outcome(rejected: bool, warming: bool, finite: bool) -> Outcome:
    if rejected:
        return Outcome.REJECTED
    if warming:
        return Outcome.WARMING_UP
    return Outcome.OK if finite else Outcome.UNBOUNDED


def _bound(
    problem: Problem, which: Bools, constraints: ConstraintSet, betas: Floats, out: Extents
) -> None:
    """Fill in `out` at some of the group's targets."""
    halfspaces, variances = problem.halfspaces, problem.variances
    standard_errors = np.sqrt(np.where(variances > 0, variances, 1.0))
    standard_errors *= np.sqrt(np.maximum(problem.scatter.pearson_ratio, 1))[:, None]
    at_once = max(1, _CELLS // halfspaces.rows[0].size)
    for ready in (False, True):
        places = (which & (problem.warming != ready)).nonzero()[0]
        for start in range(0, len(places), at_once):
            some = places[start : start + at_once]
            rows, limits = halfspaces.at(some)
            if not ready:
                rows, limits = rows[:, :0], limits[:, :0]
            out.lower[some], out.upper[some], out.empty[some] = extents(
                rows,
                limits,
                constraints,
                problem.group.quantities,
                centre=betas[some],
                scale=standard_errors[some],
                aimed=halfspaces.aimed and ready,
            )
