"""What a snapshot means, in sentences that the terminal, the JSON and the page share."""

from statistics import median_low
from typing import NamedTuple

import gglm
from gglm_connectors.outputs import doubts
from gglm_connectors.outputs.words import alarms, cures, links
from gglm_connectors.outputs.words.origin import Origin

LEVEL = 0.95  # of forecast intervals; the customary level, and the metrics' help text names it
BURST = alarms.BURST
# Events at a location. Bounds say little below the first, and next to nothing below the second.
_ENOUGH_EVENTS, _SCARCE = 300, 100


class Headline(NamedTuple):
    summary: str
    guarantee: str


def headline(snapshot: gglm.Snapshot, origin: Origin | None = None) -> Headline:
    basis = "exact" if snapshot.guarantee == "exact" else "approximate, as dispersion is estimated"
    chance = f"{100 * (1 - snapshot.epsilon):.10g}% ({basis})"
    if faults := doubts.faults(snapshot):
        guarantee = f"The intervals may be wrong: {'; '.join(faults)}."
    elif snapshot.checks:
        guarantee = (
            "Locations move together, so an influence may only predict. The intervals bound that "
            f"prediction with probability {chance}."
        )
    else:
        guarantee = f"All intervals hold at all times with probability {chance}."
    return Headline(_summary(snapshot, origin or Origin()), guarantee)


def _summary(snapshot: gglm.Snapshot, origin: Origin) -> str:
    text, width = f"{snapshot.steps:,} step{'s' * (snapshot.steps != 1)}", len(snapshot.locations)
    if origin.grid.unit != "step":
        text += f" of {links.delay_text(links.Delay(1, 1), origin.grid)}"
    text += f" at {width:,} location{'s' * (width != 1)}"
    first, last = origin.date_of_row(1), origin.date_of_row(snapshot.steps)
    if last:
        text += f", {first} to {last}" if first else f", up to {last}"
    return text + "."


def baseline_meaning(snapshot: gglm.Snapshot) -> list[str]:
    """Nothing, unless the baseline may move."""
    if not snapshot.drift:
        return []
    seasons = " A season's knots are heights above its first." if len(snapshot.seasons) else ""
    return [
        f"The baseline may be any line within each span of {snapshot.drift:,} steps, and its "
        f"average is shown. Bounds use whole spans only.{seasons}"
    ]


def advice(snapshot: gglm.Snapshot, origin: Origin | None = None) -> list[str]:
    """What to do when steps or events are too few for the model."""
    waiting = [n for n, outcome in snapshot.outcomes.items() if outcome == gglm.Outcome.WARMING_UP]
    totals = snapshot.totals
    likely = len(doubts.likely(snapshot))
    only_likely = likely == len(snapshot.links)
    # An influence of 1 is enough to run away, so a wider interval says nothing.
    vague = only_likely and (totals.upper - totals.lower > 1).sum() > len(totals) / 2
    if not waiting and not vague:
        return []
    name = min(waiting or snapshot.outcomes, key=snapshot.usable_steps.__getitem__)
    tables = snapshot.parameters, snapshot.seasons, snapshot.covariates
    size = sum(int((table.column("target") == name).sum()) for table in tables)
    where = f" at {len(waiting):,} location(s)" if 0 < len(waiting) < len(snapshot.outcomes) else ""
    usable = snapshot.usable_steps[name]
    # Gaps and lags are blamed only if they took over half the steps, and more than a handful.
    lost = snapshot.steps > 2 * snapshot.usable_steps[name] + 10
    # One missing count costs all locations a step. Then none is named as if it were the cause.
    alike = lost and len(snapshot.outcomes) > 1 and set(snapshot.usable_steps.values()) == {usable}
    who = "each location" if alike else repr(name)
    say = "prove" if likely and not waiting else "say"  # a likely link does say something
    smaller = _smaller_models(snapshot, origin or Origin())
    otherwise = f", or try a smaller model: {doubts.listed(smaller, 'or')}" if smaller else ""
    # A location warms up by its steps alone, however many events they hold.
    typical = median_low(snapshot.events.values() or [_ENOUGH_EVENTS])
    if typical < _ENOUGH_EVENTS and not waiting and not lost:
        several = len(snapshot.outcomes) > 1
        return [
            f"Events are too scarce to {say} anything: {'the median location' if several else who} "
            f"has {typical:,.0f}, and bounds need a few hundred. Get more data"
            f"{' or merge locations' * several}{otherwise}."
        ]
    return [
        f"The data are too short to {say} anything{where}: {who} has {usable:,} usable steps for "
        f"{size:,} parameters{', as gaps and lags took the rest' * lost}. Get more data{otherwise}."
    ]


def _smaller_models(snapshot: gglm.Snapshot, origin: Origin) -> list[str]:
    """They name only flags that are not in force, and that the method takes."""
    width, totals, given = len(snapshot.outcomes), len(snapshot.totals), origin.options
    efficient, ways = snapshot.checked_from is not None, []
    if len(snapshot.parameters) - width > totals:
        ways.append("grouped --lags" if efficient and "lags" not in given else "fewer lags")
    if len(snapshot.locations) > 2 and totals == width**2 and "neighbours" not in given:
        ways += ["--neighbours"] * (efficient and given.get("shared_weights") != "always")
        ways.append("fewer locations" + " (--top)" * (origin.from_files and "top" not in given))
    return ways


def scarcity(snapshot: gglm.Snapshot) -> list[str]:
    """The locations with too few events to show their links, or nothing."""
    few = {name: count for name, count in snapshot.events.items() if count < _SCARCE}
    if not few or not len(snapshot.totals):
        return []
    name = min(few, key=few.__getitem__)
    where = f"{len(few):,} locations, such as {name}" if len(few) > 1 else name
    return [f"Events are scarce at {where} with {few[name]:,.0f}, so links there may not show."]


def rejections(snapshot: gglm.Snapshot, origin: Origin, most: int = doubts.MOST_NAMES) -> list[str]:
    if not (names := _with_outcome(snapshot, gglm.Outcome.REJECTED)):
        return []
    ways = ["--signed"] * cures.may_be_signed(snapshot, origin)
    ways += ["wider limits"] * bool({"max_baseline", "max_branching"} & origin.options.keys())
    return [
        f"Rejected at {doubts.some(names, most)}: no parameters within the limits fit the data, so "
        "these intervals ignore the limits and may be negative."
        + f" Try {' or '.join(ways)}."
        * bool(ways)
    ]


def about_bounds(snapshot: gglm.Snapshot, origin: Origin) -> list[str]:
    """What would puzzle a reader of the tables."""
    lines = []
    if names := _with_outcome(snapshot, gglm.Outcome.UNBOUNDED):
        silent = (snapshot.totals.upper - snapshot.totals.lower == float("inf")).any()
        why = "a source has not fired enough" if silent else "the data leave some terms open"
        lines.append(f"Some sides are unbounded at {doubts.some(names)}: {why}.")
    if snapshot.shared_weights and snapshot.status != "warming_up":
        flag = " (--shared-weights)" * ("shared_weights" not in origin.options)
        lines.append(
            f"All locations share one weight for each step{flag}. An influence that "
            "does not stand out is estimated as 0, and its bounds hold all the same."
        )
    return lines


def _with_outcome(snapshot: gglm.Snapshot, outcome: gglm.Outcome) -> list[str]:
    return [name for name, found in snapshot.outcomes.items() if found == outcome]


def remarks(snapshot: gglm.Snapshot, origin: Origin | None = None) -> list[str]:
    origin = origin or Origin()
    return [
        *doubts.about_links(snapshot),
        *doubts.failed_checks(snapshot, origin),
        *rejections(snapshot, origin),
        *about_bounds(snapshot, origin),
        *alarms.warnings(snapshot, origin),
    ]
