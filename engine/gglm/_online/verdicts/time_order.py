"""Whether a link between rare events points one way in time. It carries no guarantee.

A hidden cause that reaches two locations alike, slow or fast, puts as many events of each just
after the other. A link does not. Counts this small say more that way than within spans.
"""

from typing import NamedTuple

import numpy as np

from gglm._arrays import Bools, Floats, ratio
from gglm._model.layout import Layout
from gglm._online.intervals import Intervals
from gglm._online.regime import Regime

# The mean count over the model's lags, at both ends. Among more events, a cause that both share
# looks stronger from the end that measures it better.
_RARE = 0.25


class TimeOrder(NamedTuple):
    """For each link, (E,)."""

    testable: Bools
    lead: Floats  # in standard errors, of the events that it explains over those of its reverse


def time_order(layout: Layout, regime: Regime, found: Intervals) -> TimeOrder:
    (targets, sources), options = layout.edges, layout.options
    lags = sum(last - first + 1 for first, last in options.ranges)
    rare = found.events * lags < _RARE * found.usable_steps
    if not (layout.has_followers and rare.any()):
        return TimeOrder(np.zeros(len(targets), bool), np.zeros(len(targets)))
    back, followers = layout.reverse_edges, np.zeros(len(targets))
    testable = rare[targets] & rare[sources] & (back >= 0) & (targets != sources)
    for group, state in zip(layout.groups, regime.groups, strict=True):
        followers[layout.links_of(group)] = state.followers
    # An estimate from few events can overshoot, but no link explains more events than followed.
    explained = found.estimate[layout.tables["totals"].positions] * found.events[sources]
    explained = np.minimum(explained, followers)
    variance = followers * np.maximum(found.pearson_ratio, 1)[targets]
    # A timetable does order two locations. By Cauchy-Schwarz, it explains at most this many events.
    daily = np.sqrt(np.maximum(regime.spans[-1].innovations.sums.rhythm_score, 0))
    lead = explained - np.maximum(explained[back], 0) - lags * daily[targets] * daily[sources]
    return TimeOrder(testable, ratio(lead, np.sqrt(variance + variance[back])) * testable)
