"""Whether to believe the bounds: one sentence, and every check with its result."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from scipy.special import pdtrc

import gglm
from gglm_connectors.outputs import doubts
from gglm_connectors.outputs.page.dates import Dates
from gglm_connectors.outputs.verdict import BURST, advice, headline
from gglm_connectors.outputs.words import cures
from gglm_connectors.outputs.words.origin import Origin

_TOO_MANY = 1e-3  # bursts are too many if the model would give as many with a smaller chance
_PERIODS = 1.5  # days or weeks that the check for a rhythm needs
_LATEST_CHANGES = 3
# Bursts are looked for after so many usable steps, and so many more for each coefficient.
_FIRST_STEPS, _STEPS_PER_COEFFICIENT = 64, 4


class Result(NamedTuple):
    name: str
    state: Literal["clear", "found", "untested"]
    word: str  # the result in a few words
    detail: str = ""  # where, and the cure


class Trust(NamedTuple):
    title: str
    detail: str
    in_doubt: bool


def trust(snapshot: gglm.Snapshot) -> Trust:
    guarantee = headline(snapshot).guarantee
    if faults := doubts.faults(snapshot):
        clauses = "; ".join(faults)
        return Trust("The bounds may be wrong", f"{clauses[0].upper()}{clauses[1:]}.", True)
    if snapshot.status == "warming_up":
        return Trust("Warming up", "There are too few steps for bounds or checks.", False)
    if_right = f"If the model is right, {guarantee[0].lower()}{guarantee[1:]}"
    if snapshot.checked_from is None:
        return Trust("The model is unchecked", f"{if_right} --method efficient checks it.", True)
    if snapshot.checks:
        return Trust("Links may only predict", guarantee, True)
    if _too_many_bursts(snapshot):
        detail = f"{_bursts(snapshot):,} counts had a chance below one in a million. {if_right}"
        return Trust("More bursts than the model allows", detail, True)
    if doubts.checks_began_late(snapshot):
        return Trust("Only later steps are checked", guarantee, True)
    if advice(snapshot):
        detail = f"No check has failed, but on so little data that says little. {if_right}"
        return Trust("Too little data to judge the model", detail, False)
    return Trust("No check has failed", guarantee, False)


def results(snapshot: gglm.Snapshot, options: gglm.Options, dates: Dates) -> list[Result]:
    """Those that found something come first."""
    found = [
        *_checks(snapshot, options, dates.origin),
        _changes(snapshot, dates),
        _surprises(snapshot, dates),
        _limits(snapshot),
        *_dispersion(snapshot),
    ]
    if snapshot.status == "warming_up":
        found = [
            r if r.state != "clear" else Result(r.name, "untested", "too early") for r in found
        ]
    return sorted(found, key=lambda result: ("found", "clear", "untested").index(result.state))


def _checks(snapshot: gglm.Snapshot, options: gglm.Options, origin: Origin) -> Iterator[Result]:
    for check, finding in doubts.FINDINGS.items():
        name = finding.name.capitalize()
        if failed := [one for one in snapshot.checks if one.check == check]:
            # The advice can differ by location. The first one's stands for them all.
            whose = f"For {failed[0].target}: " * (len({one.advice for one in failed}) > 1)
            where = doubts.some([one.target for one in failed])
            detail = (
                f"At {where}. {whose}{cures.finding(failed[0])}{cures.sentence(failed, origin)}"
            )
            yield Result(name, "found", _at(len(failed), snapshot), detail)
        elif why := _not_tested(check, snapshot, options):
            yield Result(name, "untested", why)
        else:
            yield Result(name, "clear", "not found")


def _not_tested(check: str, snapshot: gglm.Snapshot, options: gglm.Options) -> str | None:
    if snapshot.checked_from is None:
        return "not tested by this method"
    if check == "moving_baseline" and snapshot.drift:
        return "allowed for by --drift"
    if check == "together" and len(snapshot.locations) < 2:
        return "needs two locations"
    if check == "rhythm":
        if not (day := options.steps_per_day):
            return "needs timed steps under a week"
        if snapshot.steps - snapshot.checked_from < _PERIODS * (day if day >= 2 else 7 * day):
            return "too early"
    return None


def _changes(snapshot: gglm.Snapshot, dates: Dates) -> Result:
    count = sum(alarm.changes for alarm in snapshot.alarms.values())
    if not snapshot.changes:
        if snapshot.checked_from is None:
            return Result("Changes", "untested", "not tested by this method")
        return Result("Changes", "clear", "not found")
    latest = "; ".join(
        f"{change.target} by {dates.of_step(change.at, change.step)}"
        for change in snapshot.changes[: -_LATEST_CHANGES - 1 : -1]
    )
    detail = f"{'The latest: ' * (count > _LATEST_CHANGES)}{latest}."
    if snapshot.changes[-1].step <= snapshot.regime_start:
        return Result("Changes", "clear", "none since the restart", detail)
    detail += " Bounds there mix old and new. --on-change restart begins again after a change."
    return Result("Changes", "found", f"{max(count, len(snapshot.changes)):,} found", detail)


def _surprises(snapshot: gglm.Snapshot, dates: Dates) -> Result:
    if not (count := _bursts(snapshot)):
        tables = snapshot.parameters, snapshot.seasons, snapshot.covariates
        size = sum(map(len, tables)) / len(snapshot.outcomes)
        if max(snapshot.usable_steps.values()) < _FIRST_STEPS + _STEPS_PER_COEFFICIENT * size:
            return Result("Bursts", "untested", "too early")
        return Result("Bursts", "clear", "not found")
    target, worst = min(snapshot.alarms.items(), key=lambda item: item[1].least_tail)
    allowed = _allowed_bursts(snapshot)
    usual = "less than one" if allowed < 1 else f"about {allowed:,.0f}"
    detail = (
        f"Counts with a chance below one in a million, of which the model expects {usual}. "
        f"The most extreme: {target}, {dates.of_row(worst.least_tail_step)}."
    )
    if _too_many_bursts(snapshot):
        return Result("Bursts", "found", f"{count:,} found", detail)
    return Result("Bursts", "clear", f"{count:,}, as chance allows", detail)


def _limits(snapshot: gglm.Snapshot) -> Result:
    rejected = [name for name, outcome in snapshot.outcomes.items() if outcome == "rejected"]
    if not rejected:
        return Result("Rejection", "clear", "not found")
    detail = f"No parameters within the limits fit {doubts.some(rejected)}."
    return Result("Rejection", "found", _at(len(rejected), snapshot), detail)


def _dispersion(snapshot: gglm.Snapshot) -> list[Result]:
    """Nothing, unless it is more than was declared."""
    warnings = (
        text for text in snapshot.warnings if text.startswith("The bounds assume dispersion")
    )
    return [Result("Dispersion", "found", "more than assumed", text) for text in warnings]


def _at(count: int, snapshot: gglm.Snapshot) -> str:
    return f"at {count:,} of {len(snapshot.outcomes):,}"


def _bursts(snapshot: gglm.Snapshot) -> int:
    return sum(alarm.surprises[BURST] for alarm in snapshot.alarms.values())


def _allowed_bursts(snapshot: gglm.Snapshot) -> float:
    """The most that the model expects."""
    return BURST * snapshot.steps * len(snapshot.outcomes)


def _too_many_bursts(snapshot: gglm.Snapshot) -> bool:
    count = _bursts(snapshot)
    return bool(count and pdtrc(count - 1, _allowed_bursts(snapshot)) < _TOO_MANY)
