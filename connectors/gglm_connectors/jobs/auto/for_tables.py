"""Chooses seasons, lags, signs and drift where steps are given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gglm_connectors.jobs.auto import candidates, delays, lag_ranges, rhythms
from gglm_connectors.jobs.auto.sample import Floats, Ints, Sample
from gglm_connectors.jobs.auto.search import Proposal, Search, believed
from gglm_connectors.options import spelling
from gglm_connectors.options.parsers import Season
from gglm_connectors.outputs.words.links import Delay, delay_text
from gglm_connectors.streams.estimator_factory import TooLarge

_TARGETS = 32  # the busiest speak for the rest
_FEWEST_ROWS = 24  # with fewer, nothing is chosen
_ROWS_A_LAG = 20  # at least, so a short series is searched for short delays only
_FEWEST_SPANS = 8  # of --drift. Bounds use whole spans only, so a short series would lose too much.
_CLIP = 0.998  # of a location's counts above 0 stay as they are; a few bursts must not decide


class Surveyed(NamedTuple):
    proposal: Proposal
    pairs: int  # of different locations with a positive term
    evidence: float  # the sum of those terms' scores
    own_evidence: float  # the same for the terms of locations on themselves
    moving: bool  # whether a baseline seems to move


def survey(search: Search, sample: Sample) -> Surveyed:
    """From regressions alone, with no run of the engine."""
    found = Proposal(search.model, sample.grid, {}, 0)
    counts = _tamed(sample.block.counts, are_states=search.model.family != "poisson")
    totals = np.nansum(counts, axis=0)
    targets = np.sort((-totals).argsort(kind="stable")[: min(_TARGETS, np.count_nonzero(totals))])
    if len(counts) < _FEWEST_ROWS or not len(targets):
        return Surveyed(found, 0, 0.0, 0.0, False)
    if "season" in search.free and (seasons := rhythms.seasons(sample, counts[:, targets])):
        found = found.changed("season", seasons, _repeating(seasons))
    sources = search.sources(sample.locations, sample.grid)
    reach = min(len(counts) // _ROWS_A_LAG, candidates.REACH)
    table = _table(sample, counts, found, targets, [sources[target] for target in targets])
    terms, moving = delays.survey(table, reach, delays.SLOW)
    if moving or search.model.drift:
        # Long ranges may have stood in for the moving baseline.
        terms = delays.survey(table, reach, delays.QUICK).terms
    search.on_step()
    terms = lag_ranges.joined(terms)
    if moving:  # negative terms of a location on itself, and long ones, just reshape the averages
        terms = [t for t in terms if t.score > 0 or (t.source != t.target and t.last - t.first < 2)]
    negative = [term for term in terms if term.score < 0]
    if negative and "signed" in search.free:
        clearest = min(negative, key=lambda term: term.score)
        found = found.changed("signed", True, f"{_name(sample, clearest)} seems to inhibit")
    elif not search.model.signed:
        terms = [term for term in terms if term.score > 0]
    if "lags" in search.free:
        found = _with_lags(search, sample, found, terms, lag_ranges.room(max(map(len, sources))))
    if moving:  # among long lags the engine's own check is slow to fail
        found = _with_drift(search, sample, found, len(moving))
    between = [term for term in terms if term.source != term.target and term.score > 0]
    pairs = {(term.source, term.target) for term in between}
    evidence = sum(term.score for term in between)
    own = sum(max(term.score, 0) for term in terms) - evidence
    return Surveyed(found, len(pairs), evidence, own, bool(moving))


def checked(search: Search, sample: Sample, found: Proposal) -> Proposal:
    """Runs the engine, and takes the cures of its checks."""
    if len(sample.block.at) < _FEWEST_ROWS:
        return found
    snapshot = search.trial(found.model, sample.locations, sample.grid, [sample.block])
    cured = found
    if moving := {check.target for check in snapshot.checks if check.check == "moving_baseline"}:
        cured = _with_drift(search, sample, found, len(moving))
    # A moving baseline gets a model rejected too, so signs are tried only after drift.
    if cured.model != found.model and snapshot.status == "rejected":
        snapshot = search.trial(cured.model, sample.locations, sample.grid, [sample.block])
    if snapshot.status == "rejected" and "signed" in search.free and not cured.model.signed:
        cured = cured.changed("signed", True, "without it the model is rejected")
    return cured._replace(links=believed(snapshot))


def _tamed(counts: Floats, are_states: bool) -> Floats:
    if are_states:
        return np.minimum(counts, 1)
    tops = [
        np.quantile(own[own > 0], _CLIP, method="higher") if (own > 0).any() else 0
        for own in counts.T
    ]
    return np.minimum(counts, tops)


def _table(
    sample: Sample, counts: Floats, found: Proposal, targets: Ints, sources: list[list[int]]
) -> delays.Table:
    """With missing rows for gaps, so that no lag crosses one."""
    usual = rhythms.profile(found.model.season or (), sample.grid, sample.clock, counts)
    rows = np.r_[0, np.minimum(np.diff(sample.block.at), candidates.REACH + 1).cumsum()]

    def spread(values: Floats, fill: Floats | float) -> Floats:
        whole = np.full((rows[-1] + 1, values.shape[1]), fill)
        whole[rows] = values
        return whole

    allowed = np.zeros((len(targets), counts.shape[1]), bool)
    for row, own in zip(allowed, sources, strict=True):
        row[own] = True
    usual = spread(usual, usual.mean(axis=0))
    covariates = spread(sample.block.covariates, np.nan)
    return delays.Table(spread(counts, np.nan), usual, covariates, targets, allowed)


def _with_lags(
    search: Search, sample: Sample, found: Proposal, terms: Sequence[delays.Term], most: int
) -> Proposal:
    for room in range(most, 0, -1):
        if (lags := lag_ranges.covering(terms, room)) == candidates.each_lag(1):
            break
        last = max(terms, key=lambda term: (term.source != term.target, term.last))
        late = delay_text(Delay(last.first, last.last), sample.grid)
        longer = with_lags(found, lags, f"{_name(sample, last)} acts after {late}")
        try:
            search.estimator(longer.model, sample.locations, sample.grid)
        except TooLarge:
            continue
        return longer
    return found


def with_lags(found: Proposal, lags: candidates.Lags, reason: str) -> Proposal:
    if len(lags) > lag_ranges.SHORT and lags == candidates.each_lag(len(lags)):
        found = found._replace(model=replace(found.model, lags=None))
        reasons = {name: text for name, text in found.reasons.items() if name != "lags"}
        return found._replace(reasons=reasons).changed("memory", len(lags), reason)
    return found.changed("lags", lags, reason)


def _with_drift(search: Search, sample: Sample, found: Proposal, moving: int) -> Proposal:
    model = found.model
    span = candidates.drift_span(model.lags[-1][1] if model.lags else model.memory)
    if (
        "drift" not in search.free
        or model.drift
        or len(sample.block.at) < _FEWEST_SPANS * span.amount
    ):
        return found
    if "season" in found.reasons and len(seasons := model.season or ()) == 2:
        day, _ = seasons
        if span.amount <= sample.grid.steps_in(day.period, "--season"):  # drift covers the week
            found = found.changed("season", (day,), _repeating([day]))
    return found.changed(
        "drift", span, f"the baseline moves at {moving:,} location{'s' * (moving > 1)}"
    )


def _repeating(seasons: Sequence[Season]) -> str:
    periods = " and ".join(spelling.span(season.period) for season in seasons)
    return f"the counts repeat every {periods}" + " steps" * (seasons[0].period.unit == "step")


def _name(sample: Sample, term: delays.Term) -> str:
    return f"{sample.locations[term.source]} → {sample.locations[term.target]}"
