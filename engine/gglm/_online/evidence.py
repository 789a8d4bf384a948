"""How strongly the data speak for each link, with the other coefficients at their estimates.

It is about the logarithm of a likelihood ratio against no link. It carries no guarantee, since
those estimates may be off.
"""

import numpy as np

from gglm._arrays import Floats, Ints, apply, ratio, row_dot
from gglm._kernels.base.records import PolicySums
from gglm._model.coefficients import Coefficients
from gglm._model.layout import Layout
from gglm._online.problems import Problem
from gglm._sequences.dispersion import Scatter
from gglm._sequences.large_bets import Bets


def evidence_of(layout: Layout, problem: Problem) -> Floats:
    """(G, S): for each link into the group."""
    betas, coefficients = problem.betas, problem.group.coefficients
    if not (sums := problem.sums()):
        return _by_estimates(betas, problem.variances, coefficients)
    found = _by_scores(sums, layout.totals_of(problem.group), problem.scatter, betas, coefficients)
    if bets := problem.bets:
        others, _ = parts_of(bets, betas, coefficients)
        # The estimate may put the rate without the link at 0. It is hardly below that of one event.
        least = bets.slope @ coefficients.constant / (problem.usable_steps[:, None] + 1)
        found = np.maximum(found, bets.evidence(np.maximum(others, least)))
    return found


def parts_of(bets: Bets, betas: Floats, coefficients: Coefficients) -> tuple[Floats, Floats]:
    """Σ v λ at the estimate, in two parts: that of all else, and the link's own."""
    own = _own_parts(bets.slope, betas, coefficients)
    return apply(bets.slope, betas) - own, own


def _own_parts(slopes: Floats, betas: Floats, coefficients: Coefficients) -> Floats:
    """(G, S): the part of slope·β that is each link's own, from its slope (G or 1, S, p)."""
    links = np.arange(coefficients.sources)
    found = np.zeros((len(betas), len(links)))
    for first in range(coefficients.exogenous, coefficients.size, len(links)):
        found += slopes[:, links, first + links] * betas[:, first + links]
    return found


def _by_scores(
    sums: PolicySums, totals: Ints, scatter: Scatter, betas: Floats, coefficients: Coefficients
) -> Floats:
    """(G, S): half the square of the score of each link's own policy, in standard errors."""
    options, sums = coefficients.options, sums.only(totals)
    score = sums.moments["yz"] - apply(sums.zx, betas) + _own_parts(sums.zx, betas, coefficients)
    score = score if options.signed else np.maximum(score, 0)
    return ratio(score**2 / 2, sums.moments["yz2"] * scatter.cautious(sums, options))


def _by_estimates(betas: Floats, variances: Floats, coefficients: Coefficients) -> Floats:
    """The same from the estimate, for the paper's methods. It takes lags for independent."""
    totals = coefficients.totals
    return ratio(row_dot(betas[:, None], totals) ** 2 / 2, variances @ totals.T**2)
