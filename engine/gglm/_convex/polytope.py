"""From a confidence polytope to intervals that contain it, whatever a solver's tolerance.

By weak duality, for any multipliers μ ≥ 0 and any β with rows·β ≤ limits,

    c·β ≤ μ·limits + (c − μ·rows)·β,

and the last term is bounded over a box that holds the polytope. Good multipliers make the bound
tight; bad ones only make it wide.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, Ints, apply
from gglm._convex import linear_programs
from gglm._convex.constraints import ConstraintSet

# A bound from one row is accepted if its last term above is at most this share of the interval.
_MAX_EXCESS = 0.08
_WIDE = 100  # coefficients; linear programs cost about p⁴, so wider models accept a larger share
# Relative allowances for rounding: in long sums, and in scaling a bound back to β's units.
_RADIUS_ROUNDING, _SUM_ROUNDING = 1e-7, 1e-12
_CENTRE_ROUNDING, _DISTANCE_ROUNDING = 1e-14, 1e-12
_TINY = 1e-300  # keeps a quantity that is all zeros from dividing by 0


@dataclass(frozen=True, eq=False)
class Halfspaces:
    """rows·β ≤ centres + radii at each of G locations."""

    rows: Floats  # (G, m, p)
    centres: Floats  # (G, m)
    radii: Floats  # (G, m), possibly infinite
    aimed: bool  # rows i and q + i are meant for the lower and upper bound of quantity i

    def at(self, locations: Ints | int | slice) -> tuple[Floats, Floats]:
        """Some locations' rows and limits, widened to cover rounding in the sums."""
        centres, radii = self.centres[locations], self.radii[locations]
        limits = centres + radii + abs(radii) * _RADIUS_ROUNDING + abs(centres) * _SUM_ROUNDING
        return self.rows[locations], limits


class Extents(NamedTuple):
    """Nothing is claimed of an empty polytope: its intervals are the whole line."""

    lower: Floats  # (G, q)
    upper: Floats  # (G, q)
    empty: Bools  # (G,)


def extents(
    rows: Floats,
    limits: Floats,
    constraints: ConstraintSet,
    quantities: Floats,
    *,
    centre: Floats,
    scale: Floats,
    aimed: bool,
    only: Bools | None = None,
) -> Extents:
    """Bounds on each of the `quantities` (q, p) over {β in `constraints` : rows·β ≤ limits}.

    The first p quantities must be the coordinates. The work is done in v = (β − centre) / scale,
    so `centre` and `scale`, both (G, p), should be near the estimate and its standard error.
    With `only` (G, 2q), the other lower and upper bounds are left to the constraints.
    """
    rows, limits = _followed_by(rows, constraints.rows), _followed_by(limits, constraints.limits)
    rows, limits, empty = _kernels.certificate.rescaled_rows(
        *map(np.ascontiguousarray, (rows, limits, centre, scale))
    )
    box = np.empty((len(rows), 2, scale.shape[1]))  # how far v may lie below and above 0
    box[:, 0], box[:, 1] = (
        (centre - constraints.lower) / scale,
        (constraints.upper - centre) / scale,
    )

    scaled = quantities * scale[:, None]
    units = np.maximum(abs(scaled).max(axis=2), _TINY)
    scaled /= units[..., None]
    objectives = np.concatenate([-scaled, scaled], axis=1)
    maxima, infeasible = _maxima(rows, limits, box, objectives, aimed, only)
    below, above = maxima.reshape(len(rows), 2, -1).swapaxes(0, 1) * units
    empty |= infeasible | (below + above < 0).any(axis=1)

    middle, nearer = apply(quantities, centre), np.minimum(abs(below), abs(above))
    nearer[nearer == np.inf] = 0
    slack = _CENTRE_ROUNDING * apply(abs(quantities), abs(centre)) + _DISTANCE_ROUNDING * nearer
    least, most = limits_within(constraints, quantities)
    lower = np.maximum(middle - below - slack, least)
    upper = np.minimum(middle + above + slack, most)
    if empty.any():
        lower[empty], upper[empty] = -np.inf, np.inf
    return Extents(lower, upper, empty)


def _followed_by(own: Floats, shared: Floats) -> Floats:
    """Each location's own rows or limits, and then those that all locations share."""
    if not len(shared):
        return own
    both = np.empty((len(own), own.shape[1] + len(shared), *own.shape[2:]))
    both[:, : own.shape[1]], both[:, own.shape[1] :] = own, shared
    return both


def limits_within(constraints: ConstraintSet, quantities: Floats) -> tuple[Floats, Floats]:
    """The constraints' own limits on the quantities, so that a lower bound of 0 is exactly 0."""
    box = np.array([-constraints.lower, constraints.upper])
    below, most = (
        _kernels.certificate.maxima_over_box(quantities, box, -1.0),
        _kernels.certificate.maxima_over_box(quantities, box, 1.0),
    )
    for row, limit in zip(constraints.rows, constraints.limits, strict=True):
        most = np.where((quantities == row).all(axis=1), np.minimum(most, limit), most)
    return -below, most


def _maxima(
    rows: Floats, limits: Floats, box: Floats, objectives: Floats, aimed: bool, only: Bools | None
) -> tuple[Floats, Bools]:
    """An upper bound on each objective, and which polytopes are empty.

    The one row aimed at an objective is used where that is tight, and a linear program elsewhere.
    """
    certificate = _kernels.certificate
    problem, (locations, count, size) = (rows, limits, box, objectives), objectives.shape
    maxima, places = np.empty((locations, count)), np.arange(locations)
    if aimed:
        multipliers, residual = certificate.single_row_multipliers(rows, objectives)
        certificate.certified_bounds(*problem, multipliers, places, maxima)
        share = _MAX_EXCESS * max(1, (size / _WIDE) ** 2)
        loose = certificate.loose_objectives(multipliers, residual, box, maxima, share)
        places = np.flatnonzero(loose.any(axis=1))
        if not len(places):
            return maxima, np.zeros(locations, bool)
    else:
        multipliers = np.zeros((locations, count, rows.shape[1]))
        loose = np.ones((locations, count), bool) if only is None else only
    # A few rows can stand in for all only where the sign limits close the box on one side.
    thrifty = aimed and size > _WIDE and np.isinf(box[0, 0]).sum() < size / 2
    solve = linear_programs.solve_wide_duals if thrifty else linear_programs.solve_duals
    empty = solve(multipliers, loose, *problem)
    certificate.certified_bounds(*problem, multipliers, places, maxima)
    return maxima, empty
