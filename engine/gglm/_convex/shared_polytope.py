"""Intervals over many polytopes that have the same rows, by matrix products alone.

The argument is that of `polytope`: for any multipliers M, c·β = M·(rows·β) + (c − M·rows)·β. The
rows bound the first term, and a box the second. Here one M serves all targets.
"""

from typing import NamedTuple

import numpy as np

from gglm._arrays import Floats, ratio, row_dot
from gglm._convex.constraints import ConstraintSet
from gglm._convex.polytope import Extents, limits_within

# In standard errors, as in `_kernels.certificate`: where the box starts, and beyond what a bound
# has hardly left it.
_FAR, _OPEN = 1e9, 1e6
_ROUNDOFF = 4.5e-16  # four times the relative error of one operation
_SINGULAR = 1e-10  # of the largest singular value; a smaller one counts as 0
_MOST_PASSES, _SETTLED = 8, 0.02  # a pass that narrows no interval by this share is the last
# The bound on the sum of all influences pays for the stray slopes up to these quantiles of them.
_QUANTILES = 0.8, 1.0


class Ranges(NamedTuple):
    """lowest ≤ rows·β ≤ highest. Row i is aimed at quantity i."""

    rows: Floats  # (m, p)
    lowest: Floats  # (G, m), possibly infinite like the next
    highest: Floats
    level: int  # the row that bounds the mean rate


class _Certificate(NamedTuple):
    """What one choice of multipliers says of the quantities, in terms of v = β − centre."""

    by_rows: Floats  # (2, G, q): the most that M·rows·v can lie below and above 0
    residual: Floats  # (q, p): c − M·rows
    error: Floats  # (q, p): a bound on its rounding error
    on_sum: list[Floats]  # each (2, q): choices of a multiplier for the bound on the sum


def shared_extents(
    ranges: Ranges,
    constraints: ConstraintSet,
    quantities: Floats,
    total: int,
    *,
    centre: Floats,
    scale: Floats,
    caps: Floats | float = np.inf,
) -> Extents:
    """As `polytope.extents`. Quantity `total` is the sum of the influences.

    The rows of `scale` (G, p) should be multiples of each other. `caps` (G, q) are upper bounds
    that are known already.
    """
    size, rows = quantities.shape[1], ranges.rows
    unit = _ROUNDOFF * (len(rows) + size)
    # Arrays with a first axis of 2 hold how far something may lie below and above its centre.
    at_centre = centre @ rows.T
    room = np.array([at_centre - ranges.lowest, ranges.highest - at_centre])
    room += unit * (abs(centre) @ abs(rows).T)
    room = np.minimum(room, 2 * _FAR * (scale @ abs(rows).T))
    middle, errors = centre @ quantities.T, scale @ abs(quantities).T
    slack = unit * (abs(centre) @ abs(quantities).T)
    least, most = limits_within(constraints, quantities)
    most = np.minimum(most, caps)
    reach = np.minimum(np.array([middle - least, most - middle]) + slack, _FAR * errors)

    weights = quantities[total] * (constraints.lower == 0)
    capped = weights.any() and np.array_equal(weights, quantities[total])
    certificates = [
        _certificate(rows, room, quantities, _inverse(rows, quantities, scale[0]), None, unit),
        _certificate(
            rows,
            room,
            quantities,
            _own_rows(ranges, quantities, scale[0]),
            weights if capped else None,
            unit,
        ),
    ]
    for _ in range(_MOST_PASSES):
        before = reach.sum(axis=0)
        _tighten_by_row(reach[..., :size], rows[ranges.level], room[..., ranges.level], unit)
        for certificate in certificates:
            _tighten(reach, certificate, quantities[total], total, unit)
        after = reach.sum(axis=0)
        if not ((after < (1 - _SETTLED) * before) & (after >= 0).all(axis=1)[:, None]).any():
            break

    empty = (after < 0).any(axis=1) | (room.sum(axis=0) < 0).any(axis=1)
    reach = np.where(reach > _OPEN * errors, np.inf, reach + unit * abs(reach) + slack)
    lower, upper = np.maximum(middle - reach[0], least), np.minimum(middle + reach[1], most)
    lower[empty], upper[empty] = -np.inf, np.inf
    return Extents(lower, upper, empty)


def _inverse(rows: Floats, quantities: Floats, scale: Floats) -> Floats:
    """Multipliers (q, m) that leave no stray slope, but pay a whole radius for each."""
    square = rows[: len(scale)] * scale
    shrink = ratio(1.0, np.linalg.norm(square, axis=1))
    found = np.zeros((len(quantities), len(rows)))
    inverse = np.linalg.pinv(square * shrink[:, None], _SINGULAR)
    found[:, : len(scale)] = (quantities * scale) @ inverse * shrink
    return found


def _own_rows(ranges: Ranges, quantities: Floats, scale: Floats) -> Floats:
    """Multipliers (q, m) on each quantity's own row and the level's. Other stray slopes stay."""
    count, rows = len(quantities), ranges.rows
    aims, own, level = quantities * scale, rows[:count] * scale, rows[ranges.level] * scale
    dual = ratio(level, np.asarray(level @ level))
    aims_off, own_off = (part - np.outer(part @ dual, level) for part in (aims, own))
    along = ratio(row_dot(aims_off, aims_off), row_dot(aims_off, own_off))
    along[ranges.level : ranges.level + 1] = 0
    found = np.zeros((count, len(rows)))
    found[np.arange(count), np.arange(count)] = along
    found[:, ranges.level] += (aims - along[:, None] * own) @ dual
    return found


def _certificate(
    rows: Floats,
    room: Floats,
    quantities: Floats,
    multipliers: Floats,
    weights: Floats | None,
    unit: float,
) -> _Certificate:
    """`weights` (p,) are those of the sum, if it is one of coefficients that are not negative."""
    residual, sizes = quantities - multipliers @ rows, abs(multipliers)
    on_sum: list[Floats] = [np.zeros((2, len(quantities)))]
    if weights is not None:
        strays = residual[:, weights > 0] / weights[weights > 0]
        both = np.quantile([-strays, strays], _QUANTILES, axis=2)
        on_sum += list(np.maximum(both, 0))
    by_rows = np.array([_maxima(sign * multipliers, room) for sign in (-1, 1)])
    by_rows += unit * (abs(room).max(axis=0) @ sizes.T)
    error = unit * (sizes @ abs(rows) + abs(quantities))
    return _Certificate(by_rows, residual, error, on_sum)


def _maxima(objectives: Floats, box: Floats) -> Floats:
    """(G, k): of the objectives (k, p) over the boxes (2, G, p), apart from rounding."""
    below, above = box
    return np.asarray(above @ np.maximum(objectives, 0).T - below @ np.minimum(objectives, 0).T)


def _tighten(
    reach: Floats, certificate: _Certificate, weights: Floats, total: int, unit: float
) -> None:
    """Lower `reach` (2, G, q) in place. Its first p quantities are the box."""
    box, sum_room = reach[..., : len(weights)].copy(), reach[1, :, total, None].copy()
    farthest = abs(box).max(axis=0)
    rounding = farthest @ certificate.error.T
    sum_room += unit * (abs(sum_room) + farthest @ abs(weights[:, None]))
    for on_sum in certificate.on_sum:
        for side, sign in enumerate((-1, 1)):
            rest = sign * certificate.residual - on_sum[side, :, None] * weights
            bound = certificate.by_rows[side] + sum_room * on_sum[side] + _maxima(rest, box)
            np.minimum(reach[side], bound + rounding, out=reach[side])


def _tighten_by_row(box: Floats, row: Floats, room: Floats, unit: float) -> None:
    """Lower the boxes' upper sides in place, by what one row leaves to each coefficient.

    Through the level's row this bounds a source that is too new to have a policy of its own.
    """
    others = _maxima(-row[None], box) + unit * (abs(box[0]) @ abs(row))[:, None]
    left = room[1, :, None] + unit * abs(room[1, :, None]) + others
    np.minimum(box[1], np.where(row > 0, ratio(left, row) - box[0], np.inf), out=box[1])
