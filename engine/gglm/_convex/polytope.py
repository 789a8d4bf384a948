"""From the confidence set to intervals that contain it, whatever a solver's tolerance.

For any multipliers μ ≥ 0 and any β with rows·β ≤ limits,

    c·β ≤ μ·limits + (c − μ·rows)·β,

and the last term is bounded over a box that holds the set. Good multipliers make the bound tight;
bad ones only make it wide.
"""

from dataclasses import dataclass

import numpy as np

from gglm._arrays import Bools, Floats, Ints, apply
from gglm._convex import linear_programs
from gglm._convex.constraints import Prior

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
    from gglm._kernels.certificate import condition

    rows, limits = halfspaces
    if len(prior.limits):
        rows = np.concatenate([rows, np.tile(prior.rows, (len(rows), 1, 1))], axis=1)
        limits = np.concatenate([limits, np.tile(prior.limits, (len(rows), 1))], axis=1)
    rows, limits, empty = condition(*map(np.ascontiguousarray, (rows, limits, centre, scale)))
    box = np.empty((len(rows), 2, scale.shape[1]))
    box[:, 0], box[:, 1] = (centre - prior.lower) / scale, (prior.upper - centre) / scale

    goals = quantities * scale[:, None]
    units = np.maximum(abs(goals).max(axis=2), 1e-300)
    goals /= units[..., None]
    reach, unsolvable = _reach(rows, limits, box, np.concatenate([-goals, goals], axis=1), aimed)
    below, above = reach.reshape(len(rows), 2, -1).swapaxes(0, 1) * units
    empty |= unsolvable | (below + above < 0).any(axis=1)

    middle, nearer = apply(quantities, centre), np.minimum(abs(below), abs(above))
    nearer[nearer == np.inf] = 0
    slack = 1e-14 * apply(abs(quantities), abs(centre)) + 1e-12 * nearer
    least, most = _within(prior, quantities)
    found = np.array(
        [np.maximum(middle - below - slack, least), np.minimum(middle + above + slack, most)]
    )
    if empty.any():
        found[0, empty], found[1, empty] = -np.inf, np.inf
    return found, empty


def _within(prior: Prior, quantities: Floats) -> tuple[Floats, Floats]:
    """B's own limits. They are exact, so a bound that rests on one shows it to the last bit."""
    from gglm._kernels.certificate import over_box

    box = np.array([-prior.lower, prior.upper])
    below, most = over_box(quantities, box, -1.0), over_box(quantities, box, 1.0)
    for row, limit in zip(prior.rows, prior.limits, strict=True):
        most = np.where((quantities == row).all(axis=1), np.minimum(most, limit), most)
    return -below, most


def _reach(
    rows: Floats, limits: Floats, box: Floats, goals: Floats, aimed: bool
) -> tuple[Floats, Bools]:
    """Bound each goal by the one row aimed at it where that is tight, and else by an LP."""
    from gglm._kernels.certificate import aim, certify, loose_goals

    problem, (locations, count, size) = (rows, limits, box, goals), goals.shape
    reach, places = np.empty((locations, count)), np.arange(locations)
    if aimed:
        multipliers, leftover = aim(rows, goals)
        certify(*problem, multipliers, places, reach)
        # LPs cost about p⁴, so wide models put up with more.
        share = _MAX_CHARGE * max(1, (size / _WIDE) ** 2)
        loose = loose_goals(multipliers, leftover, box, reach, share)
        places = np.flatnonzero(loose.any(axis=1))
        if not len(places):
            return reach, np.zeros(locations, bool)
    else:
        multipliers = np.zeros((locations, count, rows.shape[1]))
        loose = np.ones((locations, count), bool)
    empty = linear_programs.fill(multipliers, loose, *problem)
    certify(*problem, multipliers, places, reach)
    return reach, empty
