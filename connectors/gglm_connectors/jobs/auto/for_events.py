"""Chooses the bin of events: a short one in which they are rare, or one that makes them a table."""

import math

from gglm_connectors.jobs.auto import candidates, for_rare_events, for_tables
from gglm_connectors.jobs.auto.sample import EventSample, most_rows
from gglm_connectors.jobs.auto.search import Proposal, Search
from gglm_connectors.tables.shapes.events import MAX_BINS

_MORE = 1.5  # times as many links as the rare events have
# A table's bins are tried at these mean counts. With 32 lags, each reaches past the next.
_TABLE_RATES = 0.5, 0.05, 5.0
_MOST_SURVEYS = 7
_FEWEST_STEPS = 500  # of a table, unless the times are too coarse for that


def choose(search: Search, events: EventSample) -> Proposal:
    finest = Proposal(search.model, events.grid, {"bin": "it is the unit of the times"}, 0)
    if not len(events.at):
        return finest
    strides = _strides(search, events)
    rare = for_rare_events.choose(search, events, strides)
    if not (fitting := _table_strides(events, strides)):
        return rare or finest
    tables = _Tables(search, events, fitting)
    found = tables.surveys[tables.best]
    # Regressions take a shared load for links, so they must promise far more to be worth a trial.
    if rare and rare.links and (found.pairs < _MORE * rare.links or found.moving):
        return rare
    if rare and not (found.pairs or "season" in found.proposal.reasons):
        return rare
    tables.climb()
    found = tables.surveys[tables.best]
    table = for_tables.checked(search, events.table(tables.best), found.proposal)
    if rare and rare.links >= max(table.links, 1):
        return rare
    shows = found.evidence or found.own_evidence
    why = "influences show most clearly in such steps" if shows else "no link shows in any bin"
    return table._replace(reasons={"bin": why, **table.reasons})


class _Tables:
    """Surveys of the events in bins of several lengths, by stride."""

    def __init__(self, search: Search, events: EventSample, strides: list[int]) -> None:
        self._search, self._events, self._strides = search, events, strides
        self.surveys: dict[int, for_tables.Surveyed] = {}
        for rate in _TABLE_RATES:
            self._survey(min(strides, key=lambda s: abs(math.log(events.rate(s) / rate))))

    @property
    def best(self) -> int:
        """Where nothing shows, it is the first that was surveyed."""
        return max(
            self.surveys, key=lambda s: (self.surveys[s].evidence, self.surveys[s].own_evidence)
        )

    def climb(self) -> None:
        """A bin that is too short loses the long delays, and one too long blurs them all."""
        while self.surveys[self.best].pairs and len(self.surveys) < _MOST_SURVEYS:
            place = self._strides.index(self.best)
            if not (
                near := set(self._strides[max(place - 2, 0) : place + 2]) - self.surveys.keys()
            ):
                return
            self._survey(max(near))

    def _survey(self, stride: int) -> None:
        if stride not in self.surveys:
            self.surveys[stride] = for_tables.survey(self._search, self._events.table(stride))


def _strides(search: Search, events: EventSample) -> list[int]:
    """The bins that the times allow. Others would hold unequal numbers of the times' units."""
    unit, finest = events.grid.unit, events.grid.stride
    if "bin" not in search.free or unit not in ("microsecond", "step"):
        return [finest]
    listed = candidates.BINS if unit == "microsecond" else candidates.STEP_BINS
    return [finest, *(s for s in listed if s > finest and (s % finest == 0 or s > 20 * finest))]


def _table_strides(events: EventSample, strides: list[int]) -> list[int]:
    long_enough = [s for s in strides if events.span // s >= _FEWEST_STEPS] or strides[:1]
    # A table goes through every bin, and its sample should hold more than a sliver of them.
    most = min(10 * most_rows(len(events.locations)), MAX_BINS)
    return [stride for stride in long_enough if events.span // stride <= most]
