"""From a group's inequalities to bounds on its quantities. Each function fills in `out`."""

from dataclasses import replace

import numpy as np

from gglm._arrays import Bools, Floats, apply, ratio
from gglm._convex.constraints import ConstraintSet
from gglm._convex.polytope import Extents, extents, limits_within
from gglm._convex.shared_polytope import Ranges, shared_extents
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._online.evidence import parts_of
from gglm._online.problems import Problem
from gglm._sequences.large_bets import Bets

_CELLS = 200_000  # of the halfspaces that are bounded in one call; it limits a solve's memory
_ROUND_UP = 1 + 1e-7  # covers the rounding in a long sum


def bound_each(
    problem: Problem, which: Bools, constraints: ConstraintSet, betas: Floats, out: Extents
) -> None:
    """Fill in `out` at some of the group's targets."""
    halfspaces, standard_errors = problem.halfspaces, problem.standard_errors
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


def bound_together(
    problem: Problem, which: Bools, constraints: ConstraintSet, betas: Floats, out: Extents
) -> None:
    """As `bound_each`, for targets that share their policies."""
    group, halfspaces = problem.group, problem.halfspaces
    if not which.any():
        return
    if problem.warming[0]:
        out.lower[which], out.upper[which] = limits_within(constraints, group.quantities)
        return
    rows, limits = halfspaces.at(slice(None))
    below, above = np.split(limits, 2, axis=1)
    caps = np.full(out.upper.shape, np.inf)
    if problem.bets and constraints.nonnegative:
        caps = _caps(group, problem.bets)
    for _ in range(2):
        out.lower[which], out.upper[which], out.empty[which] = shared_extents(
            Ranges(rows[0, below.shape[1] :], -below[which], above[which], problem.level),
            constraints,
            group.quantities,
            group.branching_quantity,
            centre=betas[which],
            scale=problem.standard_errors[which],
            caps=caps[which],
        )
        # As in `join_bets`, the bets alone reject no target.
        which = which & out.empty & np.isfinite(caps).any(axis=1)
        if not which.any():
            break
        caps[which] = np.inf


def _caps(group: LocationGroup, bets: Bets) -> Floats:
    """(G, q): upper bounds on each link's quantities, where no coefficient is below 0.

    Without them, the stray slopes on a source that has hardly fired would widen every bound.
    """
    first, sources = group.coefficients.exogenous, group.coefficients.sources
    columns = np.arange(first, group.coefficients.size)
    links = (columns - first) % sources
    slopes, most = bets.slope[:, links, columns], bets.most[:, links] * _ROUND_UP
    caps = np.full((len(most), len(group.quantities)), np.inf)
    caps[:, columns] = np.where(slopes > 0, ratio(most, slopes), np.inf)
    return caps


def join_bets(layout: Layout, problem: Problem, bets: Bets, out: Extents) -> None:
    """Narrow `out` by the large bets. Only a lower bound that they may raise gets a program."""
    group, betas, totals = problem.group, problem.betas, layout.totals_of(problem.group)
    (count, size), scales = group.quantities.shape, problem.standard_errors
    others, own = parts_of(bets, betas, group.coefficients)
    shown = ratio(out.lower[:, totals].clip(0), apply(group.quantities[totals], betas))
    promising = others + own * shown < bets.least
    # The widest models have their upper bounds from `_caps`, and cannot afford all rows.
    wide = not layout.fits_own_bets
    wanted = promising.any(axis=1) if wide else bets.slope.any(axis=(1, 2))
    for g in (wanted & ~out.empty & ~problem.warming).nonzero()[0].tolist():
        lags = group.coefficients.totals[promising[g]].any(axis=0)
        only = np.zeros((1, 2 * count), bool)
        only[0, :count] = (group.quantities[:, lags] > 0).any(axis=1)
        (rows, limits), (bet_rows, bet_limits) = (
            problem.halfspaces.at(g),
            bets.halfspaces(slice(g, g + 1)).at(0),
        )
        box = replace(group.constraints, lower=out.lower[g, :size], upper=out.upper[g, :size])
        if wide:
            kept, raising = len(rows) // 2 + problem.level, promising[g].nonzero()[0]
            rows, limits = rows[kept, None], limits[kept, None]
            bet_rows, bet_limits = bet_rows[raising], bet_limits[raising]
            if (most := out.upper[g, group.branching_quantity]) < np.inf:
                rows, limits = np.vstack([rows, group.coefficients.branching]), np.r_[limits, most]
        lower, upper, empty = extents(
            np.vstack([rows, bet_rows])[None],
            np.r_[limits, bet_limits][None],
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
