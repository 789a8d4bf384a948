"""From margins around an equation's root to intervals that keep to the model's limits."""

import numpy as np

from gglm._arrays import Floats
from gglm._convex.constraints import ConstraintSet
from gglm._sandwich.errors import Margins


def limits_of(quantities: Floats, constraints: ConstraintSet) -> tuple[Floats, Floats]:
    """What the box, and any cap on a quantity itself, say of each quantity with no data."""

    def most(rows: Floats) -> Floats:
        corner = np.where(rows > 0, constraints.upper, np.where(rows < 0, constraints.lower, 0))
        return np.asarray((rows * corner).sum(axis=1))

    lowest, highest = -most(-quantities), most(quantities)
    for row, limit in zip(constraints.rows, constraints.limits, strict=True):
        highest = np.where((quantities == row).all(axis=1), np.minimum(highest, limit), highest)
    return lowest, highest


def within_limits(
    estimates: Floats, found: Margins, lowest: Floats, highest: Floats
) -> tuple[Floats, Floats]:
    """A root beyond a limit moves onto it first, so that the interval keeps its width."""
    centre = np.clip(estimates + found.shift, lowest, highest)
    lower = np.maximum(centre - found.below, lowest)
    upper = np.minimum(centre + found.above, highest)
    return np.minimum(lower, estimates), np.maximum(upper, estimates)
