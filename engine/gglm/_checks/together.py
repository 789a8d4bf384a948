"""Whether the two ends of a link move together within a step."""

import math
from typing import NamedTuple

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, ratio, row_dot
from gglm._checks.score_tests import EPSILON_SHARE
from gglm._kernels.base.records import SameStepSums
from gglm._model.layout import Layout

_SUSPICIOUS = 3  # standard errors; a steady pair is beyond them at 0.3% of looks
_TUNED_STEPS = 100  # the boundary is lowest at a few dozen times this, and rises slowly after


def with_steps(
    layout: Layout, sums: SameStepSums, residuals: Floats, weights: Floats
) -> SameStepSums:
    """The sums after these residuals (L, n). A weight of 0 marks a step that has none."""
    if layout.scheme.shared:
        return SameStepSums._make(map(np.add, sums, _all_pairs(residuals, weights)))
    after = SameStepSums._make(array.copy() for array in sums)
    _kernels.checks.same_step_sums(residuals, weights, *layout.edges, after)
    return after


def _all_pairs(residuals: Floats, weights: Floats) -> SameStepSums:
    """By matrix products, over the steps at which all targets have a residual."""
    # Contrasts split the targets into groups, which may lose different steps to missing counts.
    width, live = len(residuals), (weights > 0).all(axis=0)
    weights = weights * live
    weighted, squares = weights * residuals, residuals**2
    # Within spans all targets have one weight, which saves a product.
    alike = (weights == weights[0]).all()
    return SameStepSums(
        steps=np.broadcast_to(float(live.sum()), width**2),
        product=(weighted @ residuals.T).ravel(),
        product2=(weighted**2 @ squares.T).ravel(),
        target2=np.repeat(row_dot(weights, squares), width),
        source2=np.tile(squares @ weights[0], width) if alike else (weights @ squares.T).ravel(),
    )


def with_idle_steps(
    layout: Layout, sums: SameStepSums, residuals: Floats, weights: Floats, steps: float
) -> SameStepSums:
    """The sums after so many steps that all have the same residuals and weights, (L,)."""
    zeros = SameStepSums.zeros(len(sums.steps))
    one = with_steps(layout, zeros, residuals[:, None].copy(), weights[:, None].copy())
    return SameStepSums._make(old + steps * new for old, new in zip(sums, one, strict=True))


class Together(NamedTuple):
    """For each link, (E,)."""

    coefficient: Floats  # of the target's residual on the source's
    correlation: Floats
    variance_ratio: Floats  # the target's residual variance over the source's
    suspected: Bools
    failed: Bools
    coincide: Bools  # the same suspicion from the pilot's residuals alone


def together(layout: Layout, predicted: SameStepSums, within_spans: SameStepSums) -> Together:
    """From the pilot's residuals, and from those of the span policies.

    The former are nearly independent if the model holds, so the test rests on them. But a slow
    baseline correlates them too, and that has another cure. So the latter must agree.
    """
    edges, channels, sums = layout.edges, layout.options.channels, within_spans
    # A location's own states exclude each other, which is no news.
    apart = edges.targets // channels != edges.sources // channels
    level = math.log(max(apart.sum(), 1) / (EPSILON_SHARE * layout.options.epsilon))  # ln(1/α)
    overall = _score(predicted) * apart
    score = np.minimum(overall, _score(within_spans))
    # Robbins' normal mixture, which a standardised random walk ever crosses with probability α.
    age = 1 + predicted.steps / _TUNED_STEPS
    return Together(
        coefficient=ratio(sums.product, sums.source2) * apart,
        correlation=ratio(sums.product, np.sqrt(sums.target2 * sums.source2)) * apart,
        variance_ratio=ratio(sums.target2, sums.source2),
        suspected=score > _SUSPICIOUS,
        failed=score**2 * (age - 1) > age * (2 * level + np.log(age)),
        coincide=overall > _SUSPICIOUS,
    )


def _score(sums: SameStepSums) -> Floats:
    """The sum of products, in standard errors."""
    # The observed variance is too low while rare events have not yet coincided.
    variance = np.maximum(sums.product2, ratio(sums.target2 * sums.source2, sums.steps))
    return ratio(abs(sums.product), np.sqrt(variance))
