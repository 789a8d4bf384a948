"""Bounds over a polytope that dual multipliers prove. `_convex.polytope` has the argument.

Each of G locations has the constraints rows·v ≤ limits and −box[_LOWER] ≤ v ≤ box[_UPPER], and 2q
objectives to maximise: q quantities negated, and then the same q as they are. The first p
quantities are the coordinates, so a bound on one of them is a new side for the box.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.base.compiler import compiled

_LOWER, _UPPER = 0, 1  # the first axis of a box
# Distances are in standard errors from the estimate. The box starts at _FAR, so along a direction
# that the data leave unbounded, the multipliers' rounding errors are allowed for that far.
_FAR = 1e9
_OPEN = _FAR / 1e3  # a bound beyond this has hardly left the starting box, and is called infinite
_OPEN_WITHOUT_MULTIPLIERS = 1e3  # the same, stricter, for a side that no solver could bound
_MAX_PASSES = 120  # of shrinking the box; stopping early only leaves it wider
_SETTLED = 1e-4  # of the box's width: a pass that gains less is the last
_LEAST_WIDTH = 1e-9  # lets a box of width 0 settle too
_ROUNDING = 1e-13  # relative; allows for the error in a sum of up to about a thousand terms
_ROUNDOFF = 1.2e-16  # just over the relative error of one operation, 2⁻⁵³
_LEAST_ROUNDOFF = 1e-15  # the least that is allowed for any sum
_BROKEN = 1e100  # multipliers that add up to more, or to NaN, come from a failed solver
_LEAST_ENTRY = 1e-3  # a row says too little about a coordinate with a smaller entry
_INSIDE = 1e-6  # a bound must lie this far within the constraint set to count as the data's
_MANY_LOOSE = 0.2  # times p: with more loose sides than this, the whole box is loose


@compiled()
def rescaled_rows(
    rows: Floats, limits: Floats, centre: Floats, scale: Floats
) -> tuple[Floats, Floats, Bools]:
    """rows·β ≤ limits in terms of v = (β − centre) / scale, each row with a largest entry of 1.

    A row whose limit lies beyond _FAR becomes 0·v ≤ 0. Also returns which sets are empty because a
    row of zeros has a negative limit.
    """
    count, length, size = rows.shape
    scaled, scaled_limits = np.zeros((count, length, size)), np.zeros((count, length))
    empty = np.zeros(count, np.bool_)
    for g, i in np.ndindex(count, length):
        limit, norm = limits[g, i], 0.0
        for j in range(size):
            term = rows[g, i, j] * centre[g, j]
            limit += _ROUNDING * abs(term) - term
            norm = max(norm, abs(rows[g, i, j] * scale[g, j]))
        empty[g] |= norm == 0 and limit < 0
        if norm > 0 and limit < _FAR * norm:
            scaled_limits[g, i] = limit / norm
            for j in range(size):
                scaled[g, i, j] = rows[g, i, j] * scale[g, j] / norm
    return scaled, scaled_limits, empty


@compiled()
def maxima_over_box(objectives: Floats, box: Floats, sign: float) -> Floats:
    """The maximum of sign·objective·v over the box, for each of k objectives. 0·∞ counts as 0."""
    found = np.empty(len(objectives))
    for k in range(len(objectives)):
        total = 0.0
        for j in range(objectives.shape[1]):
            part = sign * objectives[k, j]
            total += abs(part) * box[int(part > 0), j] if part != 0 else 0.0
        found[k] = total
    return found


@compiled(fast=True)
def _worst_errors(errors: Floats, box: Floats) -> Floats:
    """The maximum of Σ |error|·|v| over a finite box, for each row of `errors` (k, p)."""
    found, spans = np.empty(len(errors)), np.empty(box.shape[1])
    for j in range(len(spans)):
        spans[j] = max(abs(box[_LOWER, j]), abs(box[_UPPER, j]))
    for k in range(len(errors)):
        total = 0.0
        for j in range(len(spans)):
            total += abs(errors[k, j]) * spans[j]
        found[k] = total
    return found


@compiled()
def _combined_rows(
    rows: Floats, limits: Floats, objectives: Floats, multipliers: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each objective c: μ·limits rounded up, c − μ·rows, and a bound on the latter's error."""
    base = np.zeros(len(objectives))
    residual = objectives.copy()
    rounding = np.zeros(objectives.shape)
    for k in range(len(objectives)):
        terms, total = 2, 0.0
        for i in range(len(rows)):
            terms, total = terms + (multipliers[k, i] > 0), total + abs(multipliers[k, i])
        if not total < _BROKEN:
            base[k] = math.inf
            continue
        unit = max(_LEAST_ROUNDOFF, _ROUNDOFF * terms)
        for i in range(len(rows)):
            weight = multipliers[k, i]
            if weight > 0:
                base[k] += weight * (limits[i] + (_ROUNDING + unit) * abs(limits[i]))
                for j in range(objectives.shape[1]):
                    residual[k, j] -= weight * rows[i, j]
                    rounding[k, j] += unit * weight * abs(rows[i, j])
    return base, residual, rounding


@compiled()
def _tightened_box(rows: Floats, limits: Floats, box: Floats) -> Floats:
    """A finite box, shrunk by what each row says about each coordinate, given the others' sides."""
    tighter = box.copy()
    others = maxima_over_box(rows, box, -1.0)
    rounding = _worst_errors(rows, box)
    for i in range(len(rows)):
        slack = limits[i] + others[i] + _ROUNDING * rounding[i]
        for j in range(rows.shape[1]):
            if abs(rows[i, j]) > _LEAST_ENTRY:
                side = int(rows[i, j] > 0)
                limit = slack / abs(rows[i, j]) - box[1 - side, j]
                if limit < tighter[side, j]:
                    tighter[side, j] = limit
    return tighter


@compiled()
def certified_bounds(
    rows: Floats,
    limits: Floats,
    boxes: Floats,
    objectives: Floats,
    multipliers: Floats,
    places: Ints,
    found: Floats,
) -> None:
    """Fill `found` (G, 2q) with upper bounds on the objectives, at the locations in `places`.

    Any `multipliers` (G, 2q, m) give valid bounds. Negative ones are ignored, and an objective with
    a NaN among them is bounded by the box alone.
    """
    _, count, size = objectives.shape
    half = count // 2
    for g in places:
        base, residual, rounding = _combined_rows(rows[g], limits[g], objectives[g], multipliers[g])
        # Bound the part of the polytope within _FAR. If that part stays clear of the starting box's
        # sides, the polytope, being convex, has no point outside it.
        bounds, box = found[g], boxes[g].copy()
        for side, j in np.ndindex(2, size):
            box[side, j] = min(box[side, j], _FAR)
        for _ in range(_MAX_PASSES):
            before = box.copy()
            rest = maxima_over_box(residual, box, 1.0)
            errors = _worst_errors(rounding, box)
            for k in range(count):
                bounds[k] = base[k] + rest[k] + errors[k]
            for side, j in np.ndindex(2, size):
                if bounds[side * half + j] < box[side, j]:
                    box[side, j] = bounds[side * half + j]
            box, settled, crossed = _tightened_box(rows[g], limits[g], box), True, False
            for side, j in np.ndindex(2, size):
                width = box[_LOWER, j] + box[_UPPER, j]
                settled &= before[side, j] - box[side, j] <= _SETTLED * max(width, _LEAST_WIDTH)
                crossed |= width < 0
            if settled or crossed:
                break
        for side, j in np.ndindex(2, size):
            unproved = math.isinf(base[side * half + j]) and math.isinf(boxes[g, side, j])
            if box[side, j] > (_OPEN_WITHOUT_MULTIPLIERS if unproved else _OPEN):
                box[side, j] = math.inf
        by_box = maxima_over_box(objectives[g], box, 1.0)
        for k in range(count):
            best = bounds[k] if bounds[k] < by_box[k] else by_box[k]
            bounds[k] = best if best <= _OPEN else math.inf


@compiled()
def single_row_multipliers(rows: Floats, objectives: Floats) -> tuple[Floats, Floats]:
    """Multipliers μ (G, 2q, m) that use only row k for objective k, and each objective − μ·rows.

    A regressor that was always 0 is in no row. It is unbounded and disturbs nothing else, so
    objectives that involve it get NaN.
    """
    locations, count, size = objectives.shape
    multipliers, residual = np.zeros((locations, count, rows.shape[1])), objectives.copy()
    for g in range(locations):
        seen = np.zeros(size, np.bool_)
        for k, j in np.ndindex(count, size):
            seen[j] |= rows[g, k, j] != 0
        for k in range(count):
            length, along, unseen = 0.0, 0.0, False
            for j in range(size):
                length += objectives[g, k, j] ** 2
                along += rows[g, k, j] * objectives[g, k, j]
                unseen |= objectives[g, k, j] != 0 and not seen[j]
            own = length / along if along > 0 else 0.0
            multipliers[g, k, k] = math.nan if unseen else own
            for j in range(size):
                residual[g, k, j] -= own * rows[g, k, j]
    return multipliers, residual


@compiled()
def loose_objectives(
    multipliers: Floats, residual: Floats, boxes: Floats, bounds: Floats, share: float
) -> Bools:
    """Which objectives (G, 2q) are worth a linear program, given the `bounds` of their own rows.

    A bound from one row includes the maximum of residual·v over the box. A program can win back
    part of that, though nothing at a side that is the constraint set's own. So an objective is
    loose if that term, over the other sides, is more than this `share` of its interval's width.
    """
    locations, count, size = residual.shape
    loose, sides, half = np.empty((locations, count), np.bool_), np.empty((2, size)), count // 2
    for g in range(locations):
        for side, j in np.ndindex(2, size):
            found = bounds[g, side * half + j]
            sides[side, j] = max(found, 0.0) if found < boxes[g, side, j] - _INSIDE else 0.0
        excess, loose_sides = maxima_over_box(residual[g], sides, 1.0), 0
        for k in range(count):
            allowed = share * (bounds[g, k % half] + bounds[g, half + k % half])
            loose[g, k] = not (excess[k] <= allowed < math.inf or math.isnan(multipliers[g, k, k]))
            loose_sides += loose[g, k] and k % half < size
        # A loose box inflates every width, and would let other loose objectives pass.
        for k in range(count if loose_sides > _MANY_LOOSE * size else 0):
            loose[g, k] = not math.isnan(multipliers[g, k, k])
    return loose
