"""Chooses the bin and the lags of rare events, by trials of the engine.

They get no drift, which would cost them their large bets. Their verdicts rest on the order in time.
"""

from dataclasses import replace
from typing import NamedTuple

from gglm_connectors.jobs.auto import candidates, for_tables, lag_ranges, leads
from gglm_connectors.jobs.auto.sample import EventSample, most_rows
from gglm_connectors.jobs.auto.search import Proposal, Search, believed
from gglm_connectors.outputs.words.links import Delay, delay_text

_LAGS = 10  # bins in a reach; with fewer, too many causes share their effect's bin
_RARE = 0.5  # the most that a location's mean count over all lags may be
_TRIALS = 3  # of the reaches with the clearest order in time
_NEAR_TIE = 0.95  # of the most links that any trial found
_FEW = 12  # locations, up to which a trial with six ranges of lags is affordable
_FIXED = 0.25  # of the links must have a fixed delay, before all pay for more ranges of lags


class _Reach(NamedTuple):
    stride: int  # of the bin, in ticks
    lags: int

    @property
    def ticks(self) -> int:
        return self.stride * self.lags


def choose(search: Search, events: EventSample, strides: list[int]) -> Proposal | None:
    """None if events show no order or clusters at any short reach."""
    model = search.model
    if "lags" not in search.free:
        memory = max(model.lags[-1][1] if model.lags else model.memory, 1)
        reaches = [_Reach(stride, memory) for stride in strides]
    elif len(strides) == 1:
        reaches = [_Reach(strides[0], lags) for lags in (1, 2, 3, 5, 10, 20, candidates.REACH)]
    else:
        reaches = [_Reach(strides[0], lags) for lags in (1, 2, 5)]
        reaches += [_Reach(stride, _LAGS) for stride in strides]
    # The user's own season or drift goes through every bin.
    most = most_rows(len(events.locations)) if model.season or model.drift else float("inf")
    reaches = [r for r in reaches if events.rate(r.ticks) < _RARE and events.span / r.stride < most]
    order = {reach: leads.one_way(events, reach.ticks) for reach in reaches}
    search.on_step()
    if not any(order.values()):  # as with one location, or with links that go both ways
        order = {reach: leads.clustering(events, reach.ticks) for reach in reaches}
    promising = sorted(filter(order.get, reaches), key=order.__getitem__, reverse=True)[:_TRIALS]
    tried = [_tried(search, events, reach) for reach in promising]
    if not any(one.links for one in tried):
        return tried[0].proposal if tried else None
    tried = [one for one in tried if one.links]
    # A link or two more is chance. So a near tie goes to a model that passes its checks, as one
    # that cuts off a long tail does not, and then to the clearer order in time.
    most_links = max(one.proposal.links for one in tried)
    tied = [one for one in tried if one.proposal.links >= _NEAR_TIE * most_links]
    best = max(tied, key=lambda one: one.passes)
    if "lags" in search.free and not best.passes and len(events.locations) <= _FEW:
        fading = _tried(search, events, best.reach, fading=True)
        best = fading if fading.passes and fading.proposal.links >= best.proposal.links else best
    return _refined(search, events, best)


class _Tried(NamedTuple):
    reach: _Reach
    proposal: Proposal
    links: list[tuple[int, int]]  # all that are not doubtful, as (source, target)
    passes: bool  # every check


def _tried(search: Search, events: EventSample, reach: _Reach, fading: bool = False) -> _Tried:
    grid = events.grid_of(reach.stride)
    within = delay_text(Delay(reach.lags, reach.lags), grid)
    found = Proposal(
        search.model, grid, {"bin": "events are rare, and their order shows best at this scale"}, 0
    )
    if fading:
        lags = candidates.doubling(min(2 * reach.lags, candidates.REACH))
        found = found.changed("lags", lags, "influences fade, so one range of lags fails a check")
    elif "lags" in search.free:
        found = found.changed("lags", ((1, reach.lags),), f"links show best within {within}")
    snapshot = search.trial(found.model, events.locations, grid, events.sparse_blocks(reach.stride))
    index = {name: place for place, name in enumerate(snapshot.outcomes)}
    links = [(index[k.source], index[k.target]) for k in snapshot.links if k.verdict != "doubtful"]
    return _Tried(reach, found._replace(links=believed(snapshot)), links, not snapshot.checks)


def _refined(search: Search, events: EventSample, flat: _Tried) -> Proposal:
    """With a season if every bin can be afforded, and with ranges of their own for fixed delays.

    One range takes its delays for alike. If they are fixed, a sibling passes for a cause.
    """
    (stride, reach), found = flat.reach, flat.proposal
    peaks = leads.fixed_delays(events, stride, reach, flat.links) if "lags" in search.free else []
    are_fixed = len(peaks) >= _FIXED * len(flat.links)
    if events.span // stride <= most_rows(len(events.locations)):
        sample, free = events.table(stride), search.free & {"season", *["lags"] * are_fixed}
        table = for_tables.survey(replace(search, free=free), sample).proposal
        refined = found
        if "season" in table.reasons:
            refined = refined.changed("season", table.model.season, table.reasons["season"])
        if reason := table.reasons.get("lags") or table.reasons.get("memory"):
            lags = table.model.lags or candidates.each_lag(table.model.memory)
            refined = for_tables.with_lags(refined, lags, reason)
        if refined is not found:
            return for_tables.checked(
                replace(search, free=search.free - {"drift"}), sample, refined
            )
    if not are_fixed:
        return found
    room = lag_ranges.room(max(map(len, search.sources(events.locations, found.grid))))
    lags = lag_ranges.covering([*peaks, peaks[0]._replace(first=1, last=reach, score=0.0)], room)
    return for_tables.with_lags(found, lags, "some links have a fixed delay")
