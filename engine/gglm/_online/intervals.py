"""From problems to estimates, bounds and outcomes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gglm._arrays import Bools, Floats, Ints, apply
from gglm._convex.constraints import ConstraintSet
from gglm._convex.polytope import Extents
from gglm._model.layout import Layout
from gglm._online.bounding import bound_each, bound_together, join_bets
from gglm._online.evidence import evidence_of
from gglm._online.problems import Problem
from gglm._sequences.dispersion import Scatter
from gglm._snapshot import Outcome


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


def intervals(
    layout: Layout, problems: Iterable[Problem], wanted: Bools | None = None
) -> Intervals:
    """With `wanted` (L,), the other targets are left unbounded, which saves their work."""
    found, evidence = [], np.zeros(len(layout.edges.targets))
    for problem in problems:
        found.append(_solve_group(layout, problem, wanted))
        if wanted is None and len(evidence):
            evidence[layout.links_of(problem.group)] = evidence_of(layout, problem)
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
    bound = bound_together if layout.scheme.shared else bound_each
    bound(problem, which, group.constraints, betas, found)
    rejected = found.empty.copy()
    if problem.bets:
        join_bets(layout, problem, problem.bets, found)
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
