"""The screen for a fast cause that a link's two ends share. It carries no guarantee.

Such a cause truly predicts the target, so no policy can cancel it. But it is strongest within the
step, and the same in both directions. A cause that reaches one end later than the other defeats it.
"""

import numpy as np

from gglm._arrays import Bools, Floats, ratio
from gglm._checks.together import Together
from gglm._drift.scores import Scores
from gglm._model.layout import Layout

_ERRORS = 2.5  # standard errors by which a link must win a comparison
_ASYMMETRY = 2  # a link must be this many times its reverse, which unequal self-excitation distorts
_MOST_SHARED = 0.9  # a limit on a correlation, so that the margin below stays finite


def shared_cause(
    layout: Layout, events: Floats, scores: Scores, sign: Floats, pairs: Together, screened: Bools
) -> Bools:
    """Which of the `screened` links such a cause could explain. `scores` has every quantity's."""
    if not screened.any():
        return screened
    (targets, sources), totals = layout.edges, scores.at(layout.tables["totals"].positions)
    lags = sum(last - first + 1 for first, last in layout.options.ranges)
    strongest = scores.at(layout.lag_positions).least(sign[:, None], _ERRORS).max(axis=1)
    per_lag = np.maximum(strongest, totals.least(sign, _ERRORS) / lags)
    # False links take some of the cause out of the residuals. With a correlation of r left, they
    # can be 1 / (1 − r) times the same-step coefficient, and the square allows for unequal noise.
    margin = (1 - np.minimum(abs(pairs.correlation), _MOST_SHARED)) ** -2
    same_step = np.maximum(pairs.coefficient * sign, 0)
    stands = (per_lag > margin * same_step) | _one_way(layout, events, totals, sign, pairs)
    fallen = screened & (targets != sources) & ~stands
    # A cause that fakes a link between two locations also fakes their influence on themselves.
    shared = np.zeros(len(layout.targets))
    for end in targets, sources:
        np.maximum.at(shared, end[fallen], (margin * abs(pairs.correlation))[fallen])
    return np.asarray(fallen | ((targets == sources) & (shared[targets] > per_lag)))


def _one_way(
    layout: Layout, events: Floats, totals: Scores, sign: Floats, pairs: Together
) -> Bools:
    """Whether each link is far stronger than its reverse, and in all than the same-step one."""
    (targets, sources), back = layout.edges, layout.reverse_edges
    estimate = ratio(totals.score, totals.slope)
    error = ratio(np.sqrt(totals.variance), totals.slope)
    # The two directions compare in units of each end's own noise, which is not known. Of its two
    # proxies, the one that helps the link less counts.
    noise_ratio = np.maximum(pairs.variance_ratio, (events[targets] + 1) / (events[sources] + 1))
    lead = estimate * sign - _ASYMMETRY * noise_ratio * abs(estimate[back])
    clear = lead > _ERRORS * np.hypot(error, noise_ratio * error[back])
    known = (back >= 0) & (totals.slope[back] > 0)
    return np.asarray(known & clear & (estimate * sign > pairs.coefficient * sign))
