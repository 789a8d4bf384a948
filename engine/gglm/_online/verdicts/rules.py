"""Which links have a rival explanation, and which are likely. docs/checks.md has the rules."""

import math
from typing import NamedTuple

import numpy as np

from gglm._arrays import Bools, Floats, ratio
from gglm._checks.regressors import AVERAGES
from gglm._checks.score_tests import Findings
from gglm._checks.together import Together
from gglm._drift.scores import Scores
from gglm._drift.span_state import SpanState
from gglm._model.layout import Layout
from gglm._online.intervals import Intervals, intervals
from gglm._online.problems import moving_problems
from gglm._online.regime import Regime
from gglm._online.verdicts.shared_cause import shared_cause
from gglm._online.verdicts.time_order import TimeOrder, time_order
from gglm._snapshot import Outcome

# The next three are in standard errors. A steady stream falls short at about one look in forty,
# but that costs few links: one that has just been found is about 4 from 0 within spans.
_SHORTFALL, _POOLED_SHORTFALL = 2.7, 2.3
_CORROBORATION = 3.3  # a false link reaches this at one look in 2,000
_LIKELY_LEAD = 2.5  # over its reverse; a link that a shared cause fakes reaches this once in 160
# In a young stream, a few swings of a baseline look like feedback that explains most events, and no
# check can yet tell the two apart. With a share s explained, n steps hold about n·(1 − s) swings.
_YOUNG_STEPS, _FEWEST_SWINGS = 1500, 80


class Reasons(NamedTuple):
    """Each is (E,). The names are released, and stored states keep them in this order."""

    moving_baseline: Bools
    rhythm: Bools
    together: Bools
    mixed_regimes: Bools
    rejected: Bools
    unchecked: Bools


def unchecked_reasons(layout: Layout, found: Intervals) -> Bools:
    """Where there are no checks, as `Result.reasons`."""
    none, rejected = np.zeros(len(layout.edges.targets), bool), _rejected(layout, found)
    return np.transpose(Reasons(none, none, none, none, rejected, unchecked=~none))


class _Rivals(NamedTuple):
    """What speaks for other explanations of each link, and the statistics that may answer it."""

    moving: Bools
    rhythm: Bools
    changed: Bools
    strict: Bools  # a check has failed at either end, or the target has changed
    late: Bools  # the checks have seen too little
    all_scores: Scores  # of every quantity, within spans
    pairs: Together
    order: TimeOrder


class _Answers(NamedTuple):
    """The tests that each link has passed. They are harder for `certified` than for `likely`."""

    survives: Bools  # it shows even if the baseline moves
    one_way: Bools  # it is far stronger than its reverse, by `time_order`
    lasts: Bools  # it has outlived its target's last change


def verdicts(
    layout: Layout, regime: Regime, steps: int, found: Intervals, checks: Findings, pairs: Together
) -> tuple[Bools, Bools]:
    """`reasons` and `likely` of `Result`."""
    positions, spans = layout.tables["totals"].positions, regime.spans[-1]
    rivals = _rivals(layout, regime, steps, found, checks, pairs)
    scores, order = rivals.all_scores.at(positions), rivals.order

    # A suspicion asks a link to show within spans, and a failure at either end to be proved there.
    sign = (found.lower[positions] > 0) * 1.0 - (found.upper[positions] < 0)
    one_way = order.lead > _CORROBORATION
    survives = (scores.least(sign, _CORROBORATION) > 0) | one_way
    if (strict := (sign != 0) & rivals.strict).any():
        proved = _drift_proof(layout, spans, found, strict & survives)
        excluded = np.where(sign > 0, proved.lower[positions] > 0, proved.upper[positions] < 0)
        survives &= excluded | ~strict
    recent = scores.since(spans.at_change)
    shown = _still_shown(recent, scores.least(sign, _CORROBORATION), sign)
    reasons = _reasons(layout, spans, found, rivals, sign, _Answers(survives, one_way, shown))

    # This is Chernoff's bound for one look at all links.
    level = math.log(max(len(sign), 1) / layout.options.epsilon)
    unproved = (sign == 0) | (order.testable & np.any(reasons, axis=0))
    likely = (found.evidence > level) & unproved
    if likely.any():
        sign = np.where(likely, np.sign(found.estimate[positions]), sign)
        one_way = order.lead > _LIKELY_LEAD
        # In place of a proof within spans, the evidence there must be strong too.
        errors = np.where(rivals.strict, max(math.sqrt(2 * level), _CORROBORATION), _CORROBORATION)
        survives = (scores.least(sign, errors) > 0) | one_way
        # A few events since a change cannot show a link anew, but they can speak against it.
        expected = ratio(scores.score * sign, scores.slope) * recent.slope
        kept = recent.score * sign + _LIKELY_LEAD * np.sqrt(recent.variance) >= expected / 2
        doubts = _reasons(layout, spans, found, rivals, sign, _Answers(survives, one_way, kept))
        # The order in time needs no model, so a rejection does not speak against it.
        doubts = doubts._replace(rejected=doubts.rejected & ~one_way)
        likely &= (sign != 0) & ~np.any(doubts, axis=0)
    return np.transpose(reasons), likely


def _rivals(
    layout: Layout, regime: Regime, steps: int, found: Intervals, checks: Findings, pairs: Together
) -> _Rivals:
    (targets, sources), positions = layout.edges, layout.tables["totals"].positions
    spans = regime.spans[-1]
    all_scores = spans.scores(layout)
    # Checks that began late do not speak for the stream until they have seen half of it.
    late = np.full(len(targets), 2 * regime.checked_from > regime.start + steps)
    # A source can stand in for a target's baseline so well that only the source's check objects.
    moving = _over_sources(layout, checks.suspected[:, :AVERAGES].sum(axis=1)) > 0
    moving |= _falls_short(layout, found.estimate[positions], all_scores.at(positions))
    moving |= _too_early(layout, found) & ~late
    rhythm = _over_sources(layout, checks.suspected[:, AVERAGES:].sum(axis=1)) > 0
    rhythmic = spans.innovations.rhythmic
    rhythm |= rhythmic[targets] & rhythmic[sources]
    changed, failed = regime.changed[targets], checks.failed.sum(axis=1) > 0
    strict = changed | failed[targets] | failed[sources]
    order = time_order(layout, regime, found)
    return _Rivals(moving, rhythm, changed, strict, late, all_scores, pairs, order)


def _reasons(
    layout: Layout,
    spans: SpanState,
    found: Intervals,
    rivals: _Rivals,
    sign: Floats,
    answers: _Answers,
) -> Reasons:
    """For the links with a `sign`."""
    survives, one_way, lasts = answers
    moving, rhythm, changed, _, late, all_scores, pairs, order = rivals
    scores = all_scores.at(layout.tables["totals"].positions)
    # Until a source's rhythm was known it was left in the instruments, where it can fake a link.
    clean = (scores.since(spans.at_rhythm).least(sign, _CORROBORATION) > 0) | one_way
    suspected = pairs.suspected | (pairs.coincide & order.testable)
    screened = (sign != 0) & ~one_way & (suspected | (survives & (moving | rhythm | changed)))
    return Reasons(
        moving_baseline=moving & ~survives,
        rhythm=rhythm & ~(survives & clean),
        together=shared_cause(layout, found.events, all_scores, sign, pairs, screened),
        mixed_regimes=changed & ~(survives & lasts),
        rejected=_rejected(layout, found),
        unchecked=late,
    )


def _rejected(layout: Layout, found: Intervals) -> Bools:
    return np.array([one == Outcome.REJECTED for one in found.outcomes])[layout.edges.targets]


def _over_sources(layout: Layout, values: Floats) -> Floats:
    """For each link, the sum of `values` (L,) over its target's sources. It is one of them."""
    targets, sources = layout.edges
    return np.asarray(np.bincount(targets, values[sources], len(values))[targets], float)


def _falls_short(layout: Layout, estimate: Floats, scores: Scores) -> Bools:
    """For each link, whether the links around it are weaker within spans than overall.

    A busy source can measure a shared baseline so well that the model predicts perfectly, and no
    check objects. Its false links rest on slow movements alone, so they vanish within spans.
    """
    errors, targets, width = np.sqrt(scores.variance), layout.edges.targets, len(layout.targets)
    expected, observed = ratio(estimate * scores.slope, errors), ratio(scores.score, errors)
    gap = np.asarray(np.bincount(targets, expected * (expected - observed), width), float)
    variance = np.asarray(np.bincount(targets, expected**2, width), float)
    alone = _over_sources(layout, 1.0 * (gap > _SHORTFALL * np.sqrt(variance))) > 0
    pooled_error = np.sqrt(_over_sources(layout, variance))
    return alone | (_over_sources(layout, gap) > _POOLED_SHORTFALL * pooled_error)


def _too_early(layout: Layout, found: Intervals) -> Bools:
    """For each link, whether an end has had too few swings to tell feedback from a baseline."""
    (targets, sources), rates = layout.edges, ratio(found.events, found.usable_steps)
    caused = found.estimate[layout.tables["totals"].positions] * rates[sources]
    share = ratio(np.asarray(np.bincount(targets, caused, len(rates)), float), rates)
    steps = found.usable_steps
    early = (steps < _YOUNG_STEPS) & (steps * (1 - share) < _FEWEST_SWINGS)
    return np.asarray(early[targets] | early[sources])


def _drift_proof(layout: Layout, spans: SpanState, found: Intervals, tested: Bools) -> Intervals:
    if spans.published or not tested.any():
        return found
    wanted = np.bincount(layout.edges.targets, tested, len(layout.targets)) > 0
    return intervals(layout, moving_problems(layout, spans), wanted)


def _still_shown(recent: Scores, least: Floats, sign: Floats) -> Bools:
    """Whether the steps since the target's last change alarm still show the link.

    Their estimate must exceed its own standard error, and be nearer to `least` than to 0.
    """
    needed = np.maximum(np.sqrt(recent.variance), least * abs(recent.slope) / 2)
    return np.asarray(recent.score * sign > needed)
