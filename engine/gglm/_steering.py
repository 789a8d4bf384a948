"""Choose the `efficient` policies for the next block, from the past alone.

A policy is z = w·(direction·x). Any direction is valid; these choices only make bounds narrow.
"""

import numpy as np

from gglm._arrays import Bools, Floats, apply, diagonal, ratio, row_dot
from gglm._layout import Panel
from gglm._pilot import Pilot

_TYPICAL_RADIUS = 5.0  # in standard errors
_NOISE = 2.0  # standard errors of an estimate that are put down to chance
_MAX_FEEDBACK = 0.15  # of z's standard deviation
_ITERATIONS = 8


def directions(panel: Panel, pilot: Pilot, slope: Floats, block: int) -> Floats:
    """Directions (G, m, p): for each quantity's lower bound, each upper bound, and the level."""
    inverse = pilot.field.inverse()
    upper = _lean(pilot, inverse, panel.quantities, panel.prior.lower == 0)
    lower = np.broadcast_to(panel.quantities, upper.shape)
    # Large counts fix the mean rate far better than any one coefficient. Unless the set says so,
    # a slight tilt in a slope lets the other bounds slide along it.
    level = (pilot.field.gram @ panel.forms.constant)[:, None, :]
    aims = np.concatenate([lower, -upper, level, -level], axis=1)
    used = pilot.used[:, None]

    # The efficient score of each aim, with unit variance per step.
    scores = aims @ inverse
    variance = row_dot(scores, aims)
    forward = scores * np.sqrt(ratio(used, variance))[..., None]

    # Feedback: spend the block undoing the part of the slope that does not point along the aim.
    drift = slope - aims * ratio(row_dot(slope, scores), variance)[..., None]
    back = drift @ inverse
    effort = np.sqrt(np.maximum(row_dot(back, drift), 0) * used) / block
    gain = used / block * _MAX_FEEDBACK / np.maximum(effort, _MAX_FEEDBACK)
    return np.where(pilot.ready[:, None, None], forward - back * gain[..., None], 0.0)


def _lean(pilot: Pilot, inverse: Floats, quantities: Floats, nonnegative: Bools) -> Floats:
    """Aims (G, q, p) for upper bounds, which lean on coefficients that look like zero.

    With β ≥ 0 and s ≥ 0, an upper bound on (c + s)·β is one on c·β. It gives away s·β, and can be
    far less noisy. This minimises the sum of the two by accelerated projected gradient steps.
    """
    error = np.sqrt(np.maximum(diagonal(inverse), 1e-300))
    correlation = inverse / error[:, :, None] / error[:, None, :]
    score = abs(apply(inverse, pilot.field.cross)) / error
    score /= np.sqrt(np.maximum(pilot.dispersion(), 1))[:, None]
    price = (np.maximum(score - _NOISE, 0) / _TYPICAL_RADIUS)[:, None, :]

    start = quantities * error[:, None, :]
    step = (nonnegative & (quantities == 0)) / abs(correlation).sum(2).max(1)[:, None, None]
    aims = ahead = start
    for iteration in range(_ITERATIONS):
        pull = ahead @ correlation
        noise = np.sqrt(np.maximum(row_dot(pull, ahead), 0))[..., None]
        moved = np.maximum(ahead - step * (pull + noise * price), start)
        aims, ahead = moved, moved + (moved - aims) * (iteration / (iteration + 3))
    return aims / error[:, None, :]
