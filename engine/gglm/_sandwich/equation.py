"""The estimating equation Σ x ⊗ W·(y − mean) = 0 that a fit solved, step by step."""

from dataclasses import dataclass

import numpy as np

from gglm._arrays import Floats
from gglm.general import _links

_LEAST_EVENTS = 0.5  # in the whole series: a smaller fitted rate would take all the weight


@dataclass(frozen=True, eq=False)
class Equation:
    """At the estimate, for n steps and c channels. Slopes are along the linear predictor."""

    means: Floats  # (n, c): moved to the nearest that the family can have
    residuals: Floats  # (n, c)
    weights: Floats  # (n, c, c): W
    slopes: Floats  # (n, c, c): of the mean
    variances: Floats  # (n, c, c): the family's, with no overdispersion
    curvatures: Floats | None  # (n, c, c): the loss's, where they are not W times the slopes
    linear: bool  # whether the link is the identity
    states: bool


def equation_at(
    u: Floats, y: Floats, link: str, likelihood: _links.Loss | None, states: bool
) -> Equation:
    """For the linear predictor u. `likelihood` is the loss, if it is not the link's own."""
    chosen, eye = _links.LINKS[link], np.eye(y.shape[1])
    assert chosen.jacobian
    mean, slopes = chosen.mean(u), chosen.jacobian(u)
    valid = np.maximum(mean, 0)  # a signed linear model can predict what no count could have
    if states:
        valid /= np.maximum(valid.sum(axis=1, keepdims=True), 1)
    variances = valid[:, :, None] * (eye - states * valid[:, None, :])
    weights: Floats = np.broadcast_to(eye, slopes.shape)
    curvatures, linear = None, link == "identity"
    if likelihood:
        least = _LEAST_EVENTS / len(y) if linear else np.finfo(float).tiny
        precisions = eye / np.maximum(valid, least)[:, :, None]
        if states:
            precisions += 1 / np.maximum(1 - valid.sum(axis=1), least)[:, None, None]
        weights = slopes @ precisions
        with np.errstate(all="ignore"):
            curvatures = likelihood(u, y)[2]
    return Equation(valid, y - mean, weights, slopes, variances, curvatures, linear, states)
