"""Choose the `efficient` policies for the next block, from the past alone.

A policy is z = w·(direction·x). Any direction is valid; these choices only make bounds narrow.
"""

import math

import numpy as np

from gglm._arrays import Bools, Floats
from gglm._kernels import compiled

_TYPICAL_RADIUS = 5.0  # in standard errors
_NOISE = 2.0  # standard errors of an estimate that are put down to chance
_MAX_FEEDBACK = 0.15  # of z's standard deviation
_ITERATIONS = 8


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
def lean(
    inverse: Floats, cross: Floats, dispersion: Floats, quantities: Floats, nonnegative: Bools
) -> Floats:
    """Aims (G, q, p) for upper bounds, which lean on coefficients that look like zero.

    With β ≥ 0 and s ≥ 0, an upper bound on (c + s)·β is one on c·β. It gives away s·β, and can be
    far less noisy. This minimises the sum of the two by accelerated projected gradient steps.
    """
    count, size = quantities.shape
    found, ahead = np.empty((len(inverse), count, size)), np.empty((count, size))
    error, price, correlation = np.empty(size), np.empty(size), np.empty((size, size))
    for g in range(len(inverse)):
        aims, steepest = found[g], 0.0
        for j in range(size):
            error[j] = math.sqrt(max(inverse[g, j, j], 1e-300))
        for j in range(size):
            estimate = total = 0.0
            for k in range(size):
                correlation[j, k] = inverse[g, j, k] / error[j] / error[k]
                estimate += inverse[g, j, k] * cross[g, k]
                total += abs(correlation[j, k])
            score = abs(estimate) / error[j] / math.sqrt(max(dispersion[g], 1.0))
            price[j], steepest = max(score - _NOISE, 0.0) / _TYPICAL_RADIUS, max(steepest, total)
            for i in range(count):
                aims[i, j] = ahead[i, j] = quantities[i, j] * error[j]

        for iteration in range(_ITERATIONS):
            pull = np.dot(ahead, correlation)
            momentum = iteration / (iteration + 3)
            step = 1 / steepest
            variances = _row_dots(pull, ahead)
            for i in range(count):
                noise = math.sqrt(max(variances[i], 0.0))
                for j in range(size):
                    if nonnegative[j] and quantities[i, j] == 0:
                        moved = max(ahead[i, j] - step * (pull[i, j] + noise * price[j]), 0.0)
                        aims[i, j], ahead[i, j] = moved, moved + (moved - aims[i, j]) * momentum
        for i in range(count):
            for j in range(size):
                aims[i, j] /= error[j]
    return found


@compiled()
def steer(aims: Floats, inverse: Floats, slope: Floats, used: Floats, block: int) -> Floats:
    """Directions (G, m, p) that bring the slopes round to their aims within `block` steps."""
    found, (count, size) = np.empty(aims.shape), aims.shape[1:]
    for g in range(len(aims)):
        scores, drift = np.dot(aims[g], inverse[g]), slope[g].copy()
        variances, progress = _row_dots(scores, aims[g]), _row_dots(scores, drift)
        for i in range(count):
            along = progress[i] / variances[i] if variances[i] > 0 else 0.0
            for j in range(size):
                drift[i, j] -= aims[g, i, j] * along
        back = np.dot(drift, inverse[g])
        lengths = _row_dots(back, drift)
        for i in range(count):
            # The efficient score of the aim, with unit variance per step.
            unit = math.sqrt(used[g] / variances[i]) if variances[i] > 0 else 0.0
            # Feedback: spend the block undoing the part of the slope that is not along the aim.
            effort = math.sqrt(max(lengths[i], 0.0) * used[g]) / block
            gain = used[g] / block * _MAX_FEEDBACK / max(effort, _MAX_FEEDBACK)
            for j in range(size):
                found[g, i, j] = scores[i, j] * unit - back[i, j] * gain
    return found
