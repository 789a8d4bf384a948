"""From the confidence set to intervals that contain it, whatever a solver's tolerance.

For any multipliers μ ≥ 0 and any β with rows·β ≤ limits,

    c·β ≤ μ·limits + (c − μ·rows)·β,

and the last term is bounded over a box that holds the set. Good multipliers make the bound tight;
bad ones only make it wide.
"""

from dataclasses import dataclass

import numpy as np

from gglm import _simplex
from gglm._arrays import Floats, Ints, ratio, row_dot
from gglm._prior import Prior

# In standard errors from the estimate. Along a direction that the data leave unbounded, rounding
# errors in the multipliers are paid for out to this distance.
_FAR = 1e9
_MAX_PASSES = 120
_WIDE = 100  # parameters
_MAX_CHARGE = 0.08  # of an interval's width


@dataclass(frozen=True, eq=False)
class Halfspaces:
    """rows·β ≤ centres + radii at each of G locations."""

    rows: Floats  # (G, m, p)
    centres: Floats  # (G, m)
    radii: Floats  # (G, m), possibly infinite
    aimed: bool  # rows i and q + i are meant for the lower and upper bound of quantity i

    def at(self, location: int) -> tuple[Floats, Floats]:
        """One location's rows and limits, widened to cover rounding in the sums."""
        centres = self.centres[location]
        return self.rows[location], centres + self.radii[location] * (1 + 1e-7) + abs(
            centres
        ) * 1e-12


def extents(
    halfspaces: tuple[Floats, Floats],
    prior: Prior,
    quantities: Floats,
    *,
    centre: Floats,
    scale: Floats,
    aimed: bool,
) -> tuple[Floats, Floats] | None:
    """The least and greatest value of each quantity over the set, or None if it is empty.

    The first p quantities are the coordinates. `centre` and `scale` only condition the problem.
    """
    rows = np.vstack([halfspaces[0], prior.rows])
    limits = np.r_[halfspaces[1], prior.limits]
    limits = limits - rows @ centre + 1e-13 * (abs(rows) @ abs(centre))
    rows = rows * scale
    norms = abs(rows).max(axis=1)
    if (limits[norms == 0] < 0).any():
        return None
    idle = (norms == 0) | ~(limits < _FAR * norms)
    norms = np.where(idle, 1.0, norms)
    rows = np.where(idle[:, None], 0.0, rows / norms[:, None])
    limits = np.where(idle, 0.0, limits / norms)
    box = np.array([centre - prior.lower, prior.upper - centre]) / scale

    goals = quantities * scale
    units = np.maximum(abs(goals).max(axis=1), 1e-300)
    goals = np.vstack([-goals / units[:, None], goals / units[:, None]])

    reach = _reach(rows, limits, box, goals, aimed)
    if reach is None:
        return None
    below, above = reach.reshape(2, -1) * units
    if (below + above < 0).any():
        return None
    middle = quantities @ centre
    slack = 1e-14 * (abs(quantities) @ abs(centre)) + 1e-12 * np.minimum(abs(below), abs(above))
    slack = np.where(np.isfinite(slack), slack, 0.0)
    # B's own limits are exact, so a bound that rests on one shows it to the last bit.
    least = -_over_box(-quantities, np.array([-prior.lower, prior.upper]))
    most = _over_box(quantities, np.array([-prior.lower, prior.upper]))
    for row, limit in zip(prior.rows, prior.limits, strict=True):
        most = np.where((quantities == row).all(axis=1), np.minimum(most, limit), most)
    return np.maximum(middle - below - slack, least), np.minimum(middle + above + slack, most)


def _reach(rows: Floats, limits: Floats, box: Floats, goals: Floats, aimed: bool) -> Floats | None:
    """Bound each goal by the one row aimed at it where that is tight, and else by an LP."""
    count, size = goals.shape
    multipliers, loose = np.zeros((count, len(rows))), np.ones(count, bool)
    if aimed:
        own = ratio(row_dot(goals, goals), row_dot(rows[:count], goals))
        # A regressor that was always 0 is in no row: it is unbounded, and disturbs nothing else.
        seen = rows[:count].any(axis=0)
        blind = np.asarray(goals[:, ~seen].any(axis=1))
        multipliers = np.eye(count, len(rows)) * np.where(blind, np.nan, own)[:, None]
        reach = _certify(rows, limits, box, goals, multipliers)

        # Leftovers are charged at sides of the box. An LP wins back a small part of that charge,
        # and none of it where the side is B's own.
        sides = reach[_coordinates(goals)]
        leftover = (goals - own[:, None] * rows[:count]) * seen
        charge = _over_box(leftover, np.where(sides < box - 1e-6, np.maximum(sides, 0), 0.0))
        width = np.tile(reach.reshape(2, -1).sum(axis=0), 2)
        # LPs cost about p⁴, so wide models put up with more.
        allowed = _MAX_CHARGE * max(1, (size / _WIDE) ** 2) * width
        loose = ~blind & ~(np.isfinite(width) & (charge <= allowed))
        if not loose.any():
            return reach
        # A loose box inflates every width, and would let other loose goals pass.
        if loose[_coordinates(goals)].mean() > 0.1:
            loose = np.logical_not(blind)
    duals = _simplex.multipliers(rows, limits, box, goals[loose])
    if duals is None:
        return None
    multipliers[loose] = duals
    return _certify(rows, limits, box, goals, multipliers)


def _coordinates(goals: Floats) -> Ints:
    """Where the goals for the sides of the box stand."""
    return np.arange(len(goals)).reshape(2, -1)[:, : goals.shape[1]]


def _certify(
    rows: Floats, limits: Floats, box: Floats, goals: Floats, multipliers: Floats
) -> Floats:
    """The greatest value of each goal. A row of NaN multipliers means that none were found."""
    found = ~np.isnan(multipliers.sum(axis=1))
    multipliers = np.where(found[:, None], np.maximum(multipliers, 0), 0.0)
    base = np.where(found, multipliers @ limits + 1e-13 * (multipliers @ abs(limits)), np.inf)
    leftover = goals - multipliers @ rows
    rounding = 1e-15 * (multipliers @ abs(rows))

    coordinates = _coordinates(goals)
    # If the set's part within _FAR lies strictly inside, convexity says that it is all of it.
    open_sides = np.isinf(base[coordinates]) & np.isinf(box)
    box = np.minimum(box, _FAR)
    reach = base
    for _ in range(_MAX_PASSES):
        reach = base + _over_box(leftover, box) + rounding @ abs(box).max(axis=0)
        tighter = _tighten(rows, limits, np.minimum(box, reach[coordinates]))
        settled = (box - tighter <= 1e-4 * np.maximum(tighter.sum(axis=0), 1e-9)).all()
        box = tighter
        if settled or (box.sum(axis=0) < 0).any():
            break
    box = np.where((box > _FAR / 1e3) | open_sides & (box > 1e3), np.inf, box)
    reach = np.minimum(reach, _over_box(goals, box))
    return np.where(reach > _FAR / 1e3, np.inf, reach)


def _tighten(rows: Floats, limits: Floats, box: Floats) -> Floats:
    """Shrink a finite box by what each row says about each coordinate, given the others' sides."""
    slack = limits + _over_box(-rows, box) + 1e-13 * (abs(rows) @ abs(box).max(axis=0))
    with np.errstate(all="ignore"):
        span: Floats = slack[:, None] / abs(rows)
    below = np.where(rows < -1e-3, span, np.inf).min(axis=0, initial=np.inf) - box[1]
    above = np.where(rows > 1e-3, span, np.inf).min(axis=0, initial=np.inf) - box[0]
    return np.where(np.array([below, above]) < box, [below, above], box)


def _over_box(goals: Floats, box: Floats) -> Floats:
    """The greatest goal·v over −box[0] ≤ v ≤ box[1], where 0·∞ is 0."""
    parts = np.hstack([np.maximum(-goals, 0), np.maximum(goals, 0)])
    sides = box.ravel()
    infinite = np.isinf(sides)
    total: Floats = parts @ np.where(infinite, 0.0, sides)
    total[parts[:, infinite].any(axis=1)] = np.inf
    return total
