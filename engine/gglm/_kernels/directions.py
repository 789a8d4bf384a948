"""The directions of the `efficient` policies for the next block, chosen from the past alone.

A policy is z = w·(direction·x). Its aim is the vector c for which it should bound c·β. Any
direction is valid; these choices only make bounds narrow.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._kernels.base.compiler import compiled

_TYPICAL_RADIUS = 5.0  # in standard errors; it converts a bias into the noise that costs as much
_NOISE = 2.0  # an estimate within this many standard errors of 0 is taken for a true 0
_MAX_FEEDBACK = 0.15  # of z's standard deviation; it then adds about 2% to z's variance
_ITERATIONS = 8  # a rough optimum is enough, since every iterate is valid
_TINY = 1e-300  # keeps the standard error of a regressor that was always 0 from being 0


@compiled(fast=True)
def _row_dots(left: Floats, right: Floats) -> Floats:
    totals = np.empty(len(left))
    for i in range(len(left)):
        total = 0.0
        for j in range(left.shape[1]):
            total += left[i, j] * right[i, j]
        totals[i] = total
    return totals


@compiled()
def upper_bound_aims(
    inverse: Floats,
    cross: Floats,
    dispersion: Floats,
    quantities: Floats,
    nonnegative: Bools,
    positive: Bools,
) -> Floats:
    """The aims c + s, (G, q, p), that give the lowest upper bound on each of the `quantities` c.

    With β ≥ 0 and s ≥ 0, an upper bound on (c + s)·β is one on c·β. It is too high by s·β, but its
    standard error can be far smaller. Accelerated projected gradient steps minimise the sum of the
    two. s is 0 wherever c is not, and for coefficients that are not `nonnegative` (p,).
    A small estimate is taken for a true 0, unless the coefficient is presumed `positive` (p,).

    `inverse` (G, p, p) and `cross` (G, p) come from the pilot's normal equations.
    """
    count, size = quantities.shape
    found, extrapolated = np.empty((len(inverse), count, size)), np.empty((count, size))
    standard_error, bias, correlation = np.empty(size), np.empty(size), np.empty((size, size))
    for g in range(len(inverse)):
        # Until the last loop, each coefficient is measured in its own standard errors.
        aims, lipschitz = found[g], 0.0
        for j in range(size):
            standard_error[j] = math.sqrt(max(inverse[g, j, j], _TINY))
        for j in range(size):
            estimate = row_sum = 0.0
            for k in range(size):
                correlation[j, k] = inverse[g, j, k] / standard_error[j] / standard_error[k]
                estimate += inverse[g, j, k] * cross[g, k]
                row_sum += abs(correlation[j, k])
            score = abs(estimate) / standard_error[j] / math.sqrt(max(dispersion[g], 1.0))
            bias[j] = (score if positive[j] else max(score - _NOISE, 0.0)) / _TYPICAL_RADIUS
            lipschitz = max(lipschitz, row_sum)
            for i in range(count):
                aims[i, j] = extrapolated[i, j] = quantities[i, j] * standard_error[j]

        for iteration in range(_ITERATIONS):
            covariances = np.dot(extrapolated, correlation)
            momentum = iteration / (iteration + 3)  # Nesterov's schedule
            step = 1 / lipschitz
            variances = _row_dots(covariances, extrapolated)
            for i in range(count):
                noise = math.sqrt(max(variances[i], 0.0))
                for j in range(size):
                    if nonnegative[j] and quantities[i, j] == 0:
                        gradient = covariances[i, j] + noise * bias[j]  # times `noise`
                        moved = max(extrapolated[i, j] - step * gradient, 0.0)
                        extrapolated[i, j] = moved + (moved - aims[i, j]) * momentum
                        aims[i, j] = moved
        for i in range(count):
            for j in range(size):
                aims[i, j] /= standard_error[j]
    return found


@compiled()
def policy_directions(
    aims: Floats, inverse: Floats, slopes: Floats, usable_steps: Floats, block: int
) -> Floats:
    """Directions (G, m, p) that turn the `slopes` Σ z xᵀ towards their aims within `block` steps.

    Each is the aim's efficient score, inverse·aim, scaled so that z has unit variance at each step.
    From it is taken a feedback term, which cancels the part of the slope that is off the aim.
    """
    found, (count, size) = np.empty(aims.shape), aims.shape[1:]
    for g in range(len(aims)):
        scores, off_aim, steps = np.dot(aims[g], inverse[g]), slopes[g].copy(), usable_steps[g]
        variances, overlaps = _row_dots(scores, aims[g]), _row_dots(scores, off_aim)
        for i in range(count):
            along = overlaps[i] / variances[i] if variances[i] > 0 else 0.0
            for j in range(size):
                off_aim[i, j] -= aims[g, i, j] * along
        feedback = np.dot(off_aim, inverse[g])
        lengths2 = _row_dots(feedback, off_aim)
        for i in range(count):
            unit = math.sqrt(steps / variances[i]) if variances[i] > 0 else 0.0
            # The standard deviation that the feedback would need, to finish within the block.
            effort = math.sqrt(max(lengths2[i], 0.0) * steps) / block
            gain = steps / block * _MAX_FEEDBACK / max(effort, _MAX_FEEDBACK)
            for j in range(size):
                found[g, i, j] = scores[i, j] * unit - feedback[i, j] * gain
    return found
