"""Score tests of the checks' regressors, valid under repeated looks. docs/checks.md has the proof.

A check is a policy along a regressor h that the model lacks. Its score Σ z (y − x·β) needs the
unknown β, so z is steered to a slope Σ z xᵀ near 0, and what slope is left is paid for.
"""

import math
from typing import NamedTuple

import numpy as np

from gglm import _kernels
from gglm._alarms.left_inverse import left_inverses
from gglm._arrays import Bools, Floats, apply, ratio, row_dot, times
from gglm._checks.regressors import AVERAGES
from gglm._kernels.base.records import PolicySums
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.dispersion import Scatter
from gglm._sequences.mixture_boundary import bet_thresholds, reference_radii

EPSILON_SHARE = 1 / 3  # each for the scores, for the reference sets, and for moving together
_LEAST_VARIANCE = 1e-5  # of h's own; a regressor that the model all but has is not scaled up more
_MAX_FEEDBACK = 0.5  # of z's standard deviation; a slope that is left costs more than this noise
# A suspicion is a score beyond Chernoff's bound for this probability at one look, over the checks
# of a target's sources. The bound is loose, so a steady stream is under suspicion less often.
_SUSPICION = 0.1
# A moving baseline makes residuals run in streaks, which swells a rhythm's score by chance. So a
# rhythm then needs this many times its radius.
_RHYTHM_ON_DRIFT = 1.5
_ROUNDING = 1e-9  # a smaller share of a slope counts as 0


class Projection(NamedTuple):
    """Means over steps that say how much of each h the model's instruments v explain."""

    hx: Floats  # (G, k, p): of w h xᵀ
    hv: Floats  # (G, k, p): of w h vᵀ
    hh: Floats  # (G, k): of w h²
    vv: Floats  # (G, p, p): of w v vᵀ
    to_direction: Floats  # (G, p, p): from a slope at each step to the direction that gives it


def check_directions(means: Projection, slopes: Floats, block: int) -> tuple[Floats, Floats]:
    """The scale (G, k) and direction (G, k, p) of z = w·(scale·h + direction·v).

    z has unit variance, and cancels the `slopes` so far within `block` steps if it can.
    """
    explained = times(means.hx, means.to_direction)
    variance = means.hh + row_dot(explained, times(explained, means.vv) - 2 * means.hv)
    scales = np.sqrt(ratio(1.0, np.maximum(variance, _LEAST_VARIANCE * means.hh)))
    feedback = times(slopes, means.to_direction) / block
    effort = np.sqrt(np.maximum(row_dot(feedback, times(feedback, means.vv)), _MAX_FEEDBACK**2))
    return scales, -scales[..., None] * explained - (_MAX_FEEDBACK / effort)[..., None] * feedback


class Findings(NamedTuple):
    """For each target and regressor, (G, k). Whatever has failed is suspected too."""

    suspected: Bools
    failed: Bools


def findings(
    layout: Layout,
    group: LocationGroup,
    sums: PolicySums,
    reference: PolicySums,
    scatter: Scatter,
    betas: Floats,
) -> Findings:
    """`reference` has the model's own policies, one for each quantity, and `betas` its estimate."""
    options, (_, count) = layout.options, sums.moments.shape
    share = EPSILON_SHARE * options.epsilon / len(layout.targets) / 2  # for one side of a target
    dispersion = scatter.cautious(sums, options)
    bets, thresholds = bet_thresholds(math.log(count / share), options)
    plugged = sums.moments["yz"] - apply(sums.zx, betas)
    # With no charge for mixing, this is about the radius of the best bet in hindsight.
    one_look = np.full(len(bets), math.log(2 * count * group.coefficients.sources / _SUSPICION))
    suspected = abs(plugged) > _radii(sums, plugged, dispersion, bets, one_look)
    suspected[:, AVERAGES:] &= plugged[:, AVERAGES:] > 0  # a rhythm repeats; it does not reverse
    if not suspected.any():
        return Findings(suspected, suspected)

    level = math.log(reference.moments.shape[1] / share)
    radius, armed = reference_radii(layout, reference, scatter.cautious(reference, options), level)
    # Each slope is a combination of the reference's, and the set confines each of those times β.
    left_inverse, unidentified = left_inverses(reference.zx, radius)
    combination = times(sums.zx, left_inverse)
    score = sums.moments["yz"] - apply(combination, reference.moments["yz"])
    least = abs(score) - apply(abs(combination), radius)
    payable = abs(times(sums.zx, unidentified)).max(axis=2) <= _ROUNDING * abs(sums.zx).max(axis=2)
    needed = _radii(sums, score, dispersion, bets, thresholds)
    needed[suspected[:, :AVERAGES].any(axis=1), AVERAGES:] *= _RHYTHM_ON_DRIFT
    failed = (least > needed) & payable & armed[:, None]
    return Findings(suspected, failed & suspected)


def _radii(
    sums: PolicySums, scores: Floats, dispersion: Floats, bets: Floats, thresholds: Floats
) -> Floats:
    """The radius of z where its score is positive, and of −z elsewhere."""
    moments = np.where(scores > 0, sums.moments, sums.negated().moments).view(sums.moments.dtype)
    return _kernels.betting.radii(PolicySums(sums.zx, moments), dispersion, bets, thresholds)
