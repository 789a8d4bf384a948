"""Screening for counts that are far above their forecast, and the variance that judges them."""

import math

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import VarianceSums

_LEAST_EXCESS = 1e-7  # of variance over mean, less 1; the negative binomial is then Poisson
_LEAST_SCORE2 = 9  # a count within three standard deviations has a tail above 1e-3, unless skewed
_LARGE_COUNT = 1000  # beyond it, the log-gamma terms of a probability cancel too much to be trusted
_ROUNDING = 1.1  # allows for the error of such a probability
_MAX_RATIO = 100  # times the expected one; capped so that one burst does not hide the next
_RIDGE = 1e-6  # keeps b at 0 when the mean never varies
_TINY = 1e-300  # makes 0/0 come out as 0


@compiled()
def burst_candidates(
    y: Floats,
    lengths: Floats,
    weight: Floats,
    linear: Floats,
    quadratic: Floats,
    limit: float,
    ready: Bools,
    past: VarianceSums,
    out: VarianceSums,
) -> tuple[Ints, Ints, Floats]:
    """The counts in y (G, n) that exceed their mean and may have a tail below `limit` ≤ 1e-3.

    A count is negative binomial, with mean λ = 1/weight and variance linear·λ + quadratic·λ². Steps
    of weight 0 are passed over. Exact tails are slow, so this only rules counts out. It returns
    each candidate's location, step, and variance over mean less 1. `out` gets the sums of
    `past`, with these steps added at the locations that are `ready`.
    """
    locations, steps = np.empty(y.size, np.int64), np.empty(y.size, np.int64)
    excesses, found = np.empty(y.size), 0
    for g in range(len(y)):
        weights = means = means2 = ratios = ratio_means = 0.0
        for t in range(y.shape[1]):
            if weight[g, t] == 0:
                continue
            mean, count = 1 / weight[g, t], y[g, t]
            expected_ratio = linear[g] + quadratic[g] * mean
            ratio = (count - mean) ** 2 * weight[g, t]
            skewed = 2 * mean < expected_ratio - 1  # the negative binomial's size is below 1/2
            if count > mean and (ratio > _LEAST_SCORE2 * expected_ratio or skewed):
                excess = max(expected_ratio - 1, _LEAST_EXCESS)
                size, odds = mean / excess, excess / (1 + excess)
                ways = math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1)
                log_chance = ways + count * math.log(odds) - size * math.log1p(excess)
                # P(Y ≥ count) is at least P(Y = count), so a likely count has no small tail.
                if count > _LARGE_COUNT or log_chance < math.log(_ROUNDING * limit):
                    locations[found], steps[found], excesses[found] = g, t, excess
                    found += 1
            v, ratio = 1 / expected_ratio**2, min(ratio, _MAX_RATIO * expected_ratio)
            if len(lengths):  # a stretch's other steps have no event, so their ratio is the mean
                ratio = (ratio + (lengths[t] - 1) * mean) / lengths[t]
                v *= lengths[t]
            weights += v
            means += v * mean
            means2 += v * mean**2
            ratios += v * ratio
            ratio_means += v * ratio * mean
        out.weight[g] = past.weight[g] + weights * ready[g]
        out.mean[g] = past.mean[g] + means * ready[g]
        out.mean2[g] = past.mean2[g] + means2 * ready[g]
        out.ratio[g] = past.ratio[g] + ratios * ready[g]
        out.ratio_mean[g] = past.ratio_mean[g] + ratio_means * ready[g]
    return locations[:found], steps[:found], excesses[:found]


@compiled()
def variance_function(sums: VarianceSums) -> tuple[Floats, Floats]:
    """Each location's a and b in the variance aλ + bλ², by least squares with a ≥ 1 and b ≥ 0."""
    linear, quadratic = np.empty(len(sums.weight)), np.empty(len(sums.weight))
    for g in range(len(linear)):
        weight, mean, mean2 = sums.weight[g], sums.mean[g], sums.mean2[g]
        ratio, ratio_mean = sums.ratio[g], sums.ratio_mean[g]
        determinant = weight * mean2 * (1 + _RIDGE) - mean**2 + _TINY
        b = max((weight * ratio_mean - mean * ratio) / determinant, 0.0)
        a = (ratio - b * mean) / (weight + _TINY)
        linear[g] = max(a, 1.0)
        quadratic[g] = b if a >= 1 else max(ratio_mean - mean, 0.0) / (mean2 + _TINY)  # at a = 1
    return linear, quadratic
