"""From the confidence set to intervals that contain it, whatever a solver's tolerance.

For any multipliers μ ≥ 0 and any β with rows·β ≤ limits,

    c·β ≤ μ·limits + (c − μ·rows)·β,

and the last term is bounded over a box that holds the set. Good multipliers make the bound tight;
bad ones only make it wide.
"""

from dataclasses import dataclass

import numpy as np

from gglm import _simplex
from gglm._arrays import Bools, Floats, Ints, apply, ratio, row_dot
from gglm._prior import Prior

# In standard errors from the estimate. Along a direction that the data leave unbounded, rounding
# errors in the multipliers are paid for out to this distance.
_FAR = 1e9
_WIDE = 100  # parameters
_MAX_CHARGE = 0.08  # of an interval's width


@dataclass(frozen=True, eq=False)
class Halfspaces:
    """rows·β ≤ centres + radii at each of G locations."""

    rows: Floats  # (G, m, p)
    centres: Floats  # (G, m)
    radii: Floats  # (G, m), possibly infinite
    aimed: bool  # rows i and q + i are meant for the lower and upper bound of quantity i

    def at(self, locations: Ints | int) -> tuple[Floats, Floats]:
        """Some locations' rows and limits, widened to cover rounding in the sums."""
        centres, radii = self.centres[locations], self.radii[locations]
        return self.rows[locations], centres + radii * (1 + 1e-7) + abs(centres) * 1e-12


def extents(
    halfspaces: tuple[Floats, Floats],
    prior: Prior,
    quantities: Floats,
    *,
    centre: Floats,
    scale: Floats,
    aimed: bool,
) -> tuple[Floats, Bools]:
    """The least and greatest value (2, G, q) of each quantity over each set, and which are empty.

    Of an empty set nothing is claimed: its intervals are the whole line. The first p quantities
    are the coordinates. `centre` and `scale`, (G, p), only condition the problem.
    """
    rows, limits = halfspaces
    if len(prior.limits):
        rows = np.concatenate([rows, np.tile(prior.rows, (len(rows), 1, 1))], axis=1)
        limits = np.concatenate([limits, np.tile(prior.limits, (len(rows), 1))], axis=1)
    limits = limits - apply(rows, centre) + 1e-13 * apply(abs(rows), abs(centre))
    rows = np.multiply(rows, scale[:, None], order="C")
    norms = abs(rows).max(axis=2)
    empty = ((limits < 0) & (norms == 0)).any(axis=1)
    live = (norms > 0) & (limits < _FAR * norms)
    norms = np.where(live, norms, np.inf)
    rows, limits = rows / norms[..., None], np.where(live, limits, 0.0) / norms
    box = np.stack([centre - prior.lower, prior.upper - centre], axis=1) / scale[:, None]

    goals = quantities * scale[:, None]
    units = np.maximum(abs(goals).max(axis=2), 1e-300)
    goals /= units[..., None]
    reach, unsolvable = _reach(rows, limits, box, np.concatenate([-goals, goals], axis=1), aimed)
    below, above = reach.reshape(len(rows), 2, -1).swapaxes(0, 1) * units
    empty |= unsolvable | (below + above < 0).any(axis=1)

    middle, nearer = apply(quantities, centre), np.minimum(abs(below), abs(above))
    slack = 1e-14 * apply(abs(quantities), abs(centre)) + 1e-12 * np.where(
        nearer < np.inf, nearer, 0
    )
    least, most = _within(prior, quantities)
    found = np.array(
        [np.maximum(middle - below - slack, least), np.minimum(middle + above + slack, most)]
    )
    found[0, empty], found[1, empty] = -np.inf, np.inf
    return found, empty


def _within(prior: Prior, quantities: Floats) -> tuple[Floats, Floats]:
    """B's own limits. They are exact, so a bound that rests on one shows it to the last bit."""
    from gglm._kernels.certificate import over_box

    boxes = np.array([[prior.upper, -prior.lower], [-prior.lower, prior.upper]])
    below, most = over_box(np.array([quantities, quantities]), boxes)
    for row, limit in zip(prior.rows, prior.limits, strict=True):
        most = np.where((quantities == row).all(axis=1), np.minimum(most, limit), most)
    return -below, most


def _reach(
    rows: Floats, limits: Floats, box: Floats, goals: Floats, aimed: bool
) -> tuple[Floats, Bools]:
    """Bound each goal by the one row aimed at it where that is tight, and else by an LP."""
    from gglm._kernels.certificate import certify, over_box

    locations, count, size = goals.shape
    problem, multipliers = (rows, limits, box, goals), np.zeros((locations, count, rows.shape[1]))
    loose = np.ones((locations, count), bool)
    if aimed:
        index, aims = np.arange(count), rows[:, :count]
        own = ratio(row_dot(goals, goals), row_dot(aims, goals))
        # A regressor that was always 0 is in no row: it is unbounded, and disturbs nothing else.
        seen = aims.any(axis=1, keepdims=True)
        sighted = ~((goals != 0) & ~seen).any(axis=2)
        multipliers[:, index, index] = np.where(sighted, own, np.nan)
        reach = certify(*problem, multipliers, _FAR)

        # Leftovers are charged at sides of the box. An LP wins back a small part of that charge,
        # and none of it where the side is B's own.
        both = reach.reshape(locations, 2, -1)
        sides, leftover = both[..., :size], (goals - own[..., None] * aims) * seen
        charge = over_box(leftover, np.where(sides < box - 1e-6, np.maximum(sides, 0), 0.0))
        # LPs cost about p⁴, so wide models put up with more.
        allowed = _MAX_CHARGE * max(1, (size / _WIDE) ** 2) * both.sum(axis=1, keepdims=True)
        tight = np.isfinite(allowed) & (charge.reshape(both.shape) <= allowed)
        loose = sighted & ~tight.reshape(locations, count)
        if not loose.any():
            return reach, np.zeros(locations, bool)
        # A loose box inflates every width, and would let other loose goals pass.
        many = loose.reshape(both.shape)[..., :size].sum(axis=(1, 2)) > 0.2 * size
        loose |= sighted & many[:, None]
    empty = _simplex.fill(multipliers, loose, *problem)
    return certify(*problem, multipliers, _FAR), empty
