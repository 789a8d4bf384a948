"""From sums to estimates and bounds."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gglm._arrays import Bools, Floats, Ints, apply, ratio
from gglm._convex.constraints import ConstraintSet
from gglm._convex.polytope import Extents, Halfspaces, extents, limits_within
from gglm._convex.shared_polytope import Ranges, shared_extents
from gglm._drift.span_policies import as_policy_sums
from gglm._drift.span_state import SpanState
from gglm._kernels.base.records import PolicySums
from gglm._model.coefficients import Coefficients
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._online.evidence import by_estimates, by_scores, own_parts
from gglm._online.group_state import GroupState
from gglm._sequences.dispersion import Scatter
from gglm._sequences.large_bets import Bets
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
    evidence: Floats  # (E,): for each link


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
            bets=state.bets and state.bets.judged(layout, pilot.scatter),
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


def intervals(
    layout: Layout, problems: Iterable[Problem], wanted: Bools | None = None
) -> Intervals:
    """With `wanted` (L,), the other targets are left unbounded, which saves their work."""
    found, evidence = [], np.zeros(len(layout.edges.targets))
    for problem in problems:
        found.append(_solve_group(layout, problem, wanted))
        if wanted is None and len(evidence):
            evidence[layout.links_of(problem.group)] = _evidence(layout, problem)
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
        evidence=evidence,
    )


def _evidence(layout: Layout, problem: Problem) -> Floats:
    betas, coefficients = problem.betas, problem.group.coefficients
    if not (sums := problem.sums()):
        return by_estimates(betas, problem.variances, coefficients)
    found = by_scores(sums, layout.totals_of(problem.group), problem.scatter, betas, coefficients)
    if bets := problem.bets:
        others, _ = _bets_parts(bets, betas, coefficients)
        # The estimate may put the rate without the link at 0. It is hardly below that of one event.
        least = bets.slope @ coefficients.constant / (problem.usable_steps[:, None] + 1)
        found = np.maximum(found, bets.evidence(np.maximum(others, least)))
    return found


def _bets_parts(bets: Bets, betas: Floats, coefficients: Coefficients) -> tuple[Floats, Floats]:
    """Σ v λ at the estimate, in two parts: that of all else, and the link's own."""
    own = own_parts(bets.slope, betas, coefficients)
    return apply(bets.slope, betas) - own, own


class _GroupIntervals(NamedTuple):
    targets: Ints
    estimate: Floats  # (G, q)
    extents: Extents
    outcomes: list[Outcome]
    scatter: Scatter
    usable_steps: Floats


def _solve_group(layout: Layout, problem: Problem, wanted: Bools | None) -> _GroupIntervals:
    group, betas = problem.group, problem.betas
    shape, size = (len(betas), len(group.quantities)), group.coefficients.size
    found = Extents(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(len(betas), bool))
    which = np.ones(len(betas), bool) if wanted is None else wanted[group.targets]
    bound = _bound_together if layout.scheme.shared else _bound
    bound(problem, which, group.constraints, betas, found)
    rejected = found.empty.copy()
    if problem.bets:
        _join_bets(layout, problem, problem.bets, found)
    if rejected.any():
        # The data contradict the constraint set, so show what they say without it.
        free = ConstraintSet.everything(size)
        betas = np.where(rejected[:, None], problem.estimate(free), betas)
        bound(problem, rejected, free, betas, found)
    finite = np.asarray(np.isfinite([found.lower, found.upper]).all(axis=(0, 2)))
    outcomes = list(map(_outcome, rejected.tolist(), problem.warming.tolist(), finite.tolist()))
    estimate = apply(group.quantities, betas)
    if layout.scheme.shared:  # a sparse estimate leaves out influences that add up to much
        estimate = np.clip(estimate, found.lower, found.upper)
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
    halfspaces, standard_errors = problem.halfspaces, _standard_errors(problem)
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


def _standard_errors(problem: Problem) -> Floats:
    variances = np.where(problem.variances > 0, problem.variances, 1.0)
    return np.sqrt(variances * np.maximum(problem.scatter.pearson_ratio, 1)[:, None])


def _bound_together(
    problem: Problem, which: Bools, constraints: ConstraintSet, betas: Floats, out: Extents
) -> None:
    """As `_bound`, for targets that share their policies."""
    group, halfspaces = problem.group, problem.halfspaces
    if not which.any():
        return
    if problem.warming[0]:
        out.lower[which], out.upper[which] = limits_within(constraints, group.quantities)
        return
    rows, limits = halfspaces.at(slice(None))
    below, above = np.split(limits[which], 2, axis=1)
    out.lower[which], out.upper[which], out.empty[which] = shared_extents(
        Ranges(rows[0, below.shape[1] :], -below, above, problem.level),
        constraints,
        group.quantities,
        group.branching_quantity,
        centre=betas[which],
        scale=_standard_errors(problem)[which],
    )


def _join_bets(layout: Layout, problem: Problem, bets: Bets, out: Extents) -> None:
    """Narrow `out` by the large bets. Only a lower bound that they may raise gets a program."""
    group, betas, totals = problem.group, problem.betas, layout.totals_of(problem.group)
    (count, size), constraints = group.quantities.shape, group.constraints
    others, own = _bets_parts(bets, betas, group.coefficients)
    shown = ratio(out.lower[:, totals].clip(0), apply(group.quantities[totals], betas))
    promising = others + own * shown < bets.least
    scales = _standard_errors(problem)
    for g in (bets.slope.any(axis=(1, 2)) & ~out.empty & ~problem.warming).nonzero()[0].tolist():
        lags = group.coefficients.totals[promising[g]].any(axis=0)
        only = np.zeros((1, 2 * count), bool)
        only[0, :count] = (group.quantities[:, lags] > 0).any(axis=1)
        rows, limits = map(
            np.concatenate,
            zip(problem.halfspaces.at(g), bets.halfspaces(slice(g, g + 1)).at(0), strict=True),
        )
        box = replace(constraints, lower=out.lower[g, :size], upper=out.upper[g, :size])
        lower, upper, empty = extents(
            rows[None],
            limits[None],
            box,
            group.quantities,
            centre=betas[g, None],
            scale=scales[g, None],
            aimed=False,
            only=only,
        )
        # If the bets leave no point, the bounds stay as they are, which is valid too.
        lower, upper = np.maximum(out.lower[g], lower[0]), np.minimum(out.upper[g], upper[0])
        if not empty[0] and (lower <= upper).all():
            out.lower[g], out.upper[g] = lower, upper
