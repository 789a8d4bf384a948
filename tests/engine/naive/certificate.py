"""Bounds at one location, from "From the polytope to intervals" in docs/method.md.

A box (2, p) stands for −box[0] ≤ v ≤ box[1].
"""

import numpy as np
from tests.engine.naive.dual_simplex import dual_solutions


def rescaled_rows(rows, limits, centre, scale):
    """rows·β ≤ limits with β = centre + scale·v, and whether a row of zeros empties the set."""
    rows, limits = rows * scale, limits - rows @ centre
    norms = abs(rows).max(axis=1)
    kept = (norms > 0) & (limits < 1e9 * norms)
    divisors = np.where(kept, norms, np.inf)
    empty = ((norms == 0) & (limits < 0)).any()
    return rows / divisors[:, None], np.where(kept, limits, 0) / divisors, empty


def maxima_over_box(objectives, box):
    """Σⱼ max(cⱼ·loⱼ, cⱼ·hiⱼ) for each objective c, over the coordinates that c involves."""
    low, high = -box[0], box[1]
    return np.array(
        [sum(max(c[j] * low[j], c[j] * high[j]) for j in np.flatnonzero(c)) for c in objectives],
        float,
    )


def certified_bounds(rows, limits, box, objectives):
    """The exact maximum of each objective over the polytope."""
    return np.array([dual_solutions(rows, limits, box, c)[0] for c in objectives])


def weak_duality(rows, limits, box, objectives, multipliers):
    """The right side of formula (4) for each objective."""
    return multipliers @ limits + maxima_over_box(objectives - multipliers @ rows, box)


def implied_box(rows, limits, box):
    """A finite box, cut down to the range of each coordinate under any single row."""
    sides = np.vstack([-np.eye(box.shape[1]), np.eye(box.shape[1])])
    each = [certified_bounds(rows[[i]], limits[[i]], box, sides) for i in range(len(rows))]
    return np.min(each, axis=0).reshape(box.shape)


def single_row_multipliers(rows, objectives):
    """For objective k, the multiple of row k that leaves no residual along it, and the residual."""
    multipliers = np.zeros((len(objectives), len(rows)))
    for k, c in enumerate(objectives):
        if rows[k] @ c > 0:
            multipliers[k, k] = (c @ c) / (rows[k] @ c)
    residual = objectives - multipliers @ rows
    unseen = ~rows[: len(objectives)].any(axis=0)
    hopeless = np.flatnonzero(objectives[:, unseen].any(axis=1))
    multipliers[hopeless, hopeless] = np.nan
    return multipliers, residual


def loose_objectives(multipliers, residual, box, bounds, share):
    """Which objectives pay more than `share` of their width for residuals at the data's sides."""
    size, bounds = box.shape[1], bounds.reshape(2, -1)
    sides = bounds[:, :size]
    charged = np.where(sides < box - 1e-6, np.maximum(sides, 0), 0)
    widths, hopeful = np.tile(bounds.sum(axis=0), 2), ~np.isnan(np.diag(multipliers))
    loose = hopeful & ((maxima_over_box(residual, charged) > share * widths) | np.isinf(widths))
    return hopeful if loose.reshape(2, -1)[:, :size].sum() > size / 5 else loose
