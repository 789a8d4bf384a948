"""One stream's results as the data that the page's scripts draw."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gglm
from gglm_connectors.outputs import doubts
from gglm_connectors.outputs.page import links, trust
from gglm_connectors.outputs.page.dates import Dates
from gglm_connectors.outputs.page.fit import fit
from gglm_connectors.outputs.page.rounding import intervals, short
from gglm_connectors.outputs.page.trace import UNBOUNDED, Trace, TracePoint
from gglm_connectors.outputs.ranking import Rows, Selection, Verdicts, bounds_by_kind
from gglm_connectors.outputs.verdict import BURST, advice, baseline_meaning, remarks
from gglm_connectors.outputs.words.links import Delay, delay_text
from gglm_connectors.outputs.words.origin import Origin

AHEAD = 12  # steps of forecast: enough to show a trend in a small chart
# These keep the page of a large model small, at the price of its weakest influences.
_INFLUENCES = 5000  # the most that a page holds, of totals and again of single lags
_CHARTS = 200  # the most influences that come with their history


def view(
    name: str,
    snapshot: gglm.Snapshot,
    trace: Trace,
    forecast: gglm.Forecast,
    options: gglm.Options,
    dates: Dates,
) -> dict[str, Any]:
    """What the page's scripts draw. Locations are given by their place in `locations`."""
    kinds, verdicts, totals = bounds_by_kind(snapshot), Verdicts(snapshot), snapshot.totals
    place = {target: index for index, target in enumerate(snapshot.outcomes)}
    is_between = links.between_locations(snapshot)
    ranked = links.in_order(verdicts, is_between)
    is_other = is_between.copy()
    is_other[list(snapshot.link_rows)] = False
    others = Selection(totals, is_other.nonzero()[0]).strongest(_INFLUENCES, verdicts)
    others = links.clearest_first(others)
    lagged = kinds["influence"].strongest(_INFLUENCES, verdicts)
    charted = np.append([one.row for one in ranked], others.rows).astype(np.int64)[:_CHARTS]
    # Bounds from before a restart are about other parameters.
    points = [point for point in trace.points if point.steps > snapshot.regime_start]
    return {
        "stream": name,
        "steps": snapshot.steps,
        "about": _about(snapshot, dates),
        "warmingUp": snapshot.status == "warming_up",
        "trust": trust.trust(snapshot)._asdict(),
        "checks": [result._asdict() for result in trust.results(snapshot, options, dates)],
        "problems": [],  # the daemon adds its own
        "advice": advice(snapshot, dates.origin),
        "notes": _remarks(snapshot, dates.origin),
        "baselineMeaning": baseline_meaning(snapshot),
        "drift": snapshot.drift,
        "hasStates": options.family != "poisson",
        "radius": intervals(*snapshot.spectral_radius),
        "radiusInDoubt": doubts.radius_in_doubt(snapshot),
        "pairs": int(is_between.sum()),
        "between": links.tally(verdicts, is_between),
        "within": links.tally(verdicts, ~is_between),
        "channels": len(place) // len(snapshot.locations),
        "likelyMeaning": doubts.NO_GUARANTEE,
        "locations": list(_locations(snapshot, kinds["baseline"], dates)),
        "changes": [{"step": c.step, "target": place[c.target]} for c in snapshot.changes],
        "links": list(
            links.described(snapshot, [one.link for one in ranked], place, dates.origin.grid)
        ),
        "others": links.columns(others, place, verdicts),
        "lagged": links.columns(lagged._replace(rows=np.sort(lagged.rows)), place, verdicts),
        "laggedCount": len(kinds["influence"].rows),
        "fit": fit(dates.rates, dates),
        "history": _history(points, charted, dates),
        "latest": forecast.latest.T.tolist(),
        "forecasts": _forecasts(forecast),
    }


def _about(snapshot: gglm.Snapshot, dates: Dates) -> dict[str, Any]:
    origin, last = dates.origin, dates.of_row(snapshot.steps)
    first, timed = dates.of_row(1), origin.grid.unit != "step"
    period = f"until {last}" if first.startswith("step") else f"{first} to {last}"
    # A secret has no value to show.
    public = {key: value for key, value in origin.options.items() if value is not None}
    return {
        "source": origin.source,
        "flags": replace(origin, options=public).flags,
        "chosen": origin.chosen or (),
        "step": delay_text(Delay(1, 1), origin.grid) if timed else None,
        "period": None if last.startswith("step") else period,
        "locations": len(snapshot.locations),
        "restart": dates.of_row(snapshot.regime_start + 1) if snapshot.regime_start else None,
    }


def _remarks(snapshot: gglm.Snapshot, origin: Origin) -> list[str]:
    """Without those on links and failed checks, which have places of their own."""
    placed = {*doubts.about_links(snapshot), *doubts.failed_checks(snapshot, origin)}
    return [remark for remark in remarks(snapshot, origin) if remark not in placed]


def _locations(
    snapshot: gglm.Snapshot, baselines: Selection, dates: Dates
) -> Iterator[dict[str, Any]]:
    found = {name: list[str]() for name in snapshot.outcomes}
    for check in snapshot.checks:
        found[check.target].append(doubts.FINDINGS[check.check].name)
    changes = {change.target: change for change in snapshot.changes}
    own = links.own_influences(snapshot)
    rows = zip(snapshot.outcomes.items(), baselines.items(), snapshot.branching, strict=True)
    for (name, outcome), (_, baseline), (_, branching) in rows:
        alarms, change = snapshot.alarms[name], changes.get(name)
        bursts = alarms.surprises[BURST]
        yield {
            "name": name,
            "outcome": outcome,
            "mean": short(snapshot.events.get(name, 0) / max(snapshot.usable_steps[name], 1)),
            "baseline": intervals(*baseline),
            "branching": intervals(*branching),
            "own": own.get(name),
            "failed": found[name],
            "changes": max(alarms.changes, int(bool(change))),
            "lastChange": change and dates.of_step(change.at, change.step),
            "bursts": bursts,
            "worstBurst": dates.of_row(alarms.least_tail_step) if bursts else None,
        }


def _history(points: Sequence[TracePoint], rows: Rows, dates: Dates) -> dict[str, Any] | None:
    """`totals` are those of the view's first links, and then of its first others."""
    if len(points) < 2:
        return None
    (radius,) = _over_time([point.spectral_radius for point in points])
    return {
        "steps": [point.steps for point in points],
        "dates": [dates.of_time(point.time, point.steps) for point in points],
        "recalled": sum(point.recalled for point in points),
        "radius": radius,
        "totals": _over_time([point.totals(rows) for point in points]),
    }


def _over_time(points: Sequence[NDArray[np.void]]) -> list[dict[str, list[float]]]:
    """From each point's intervals to each interval's values over time, with NaN for unbounded."""
    table = np.array(points).T
    sides = (table[side].astype(float) for side in gglm.Interval._fields)
    found = intervals(*(np.where(abs(side) < UNBOUNDED, side, np.nan) for side in sides))
    return [dict(zip(found, own, strict=True)) for own in zip(*found.values(), strict=True)]


def _forecasts(forecast: gglm.Forecast) -> list[dict[str, list[float]]]:
    """For each target, its values at each step ahead."""
    lower, upper = (side.T.tolist() for side in forecast.interval())
    sides = zip(short(forecast.mean.T), lower, upper, strict=True)
    return [dict(zip(gglm.Interval._fields, own, strict=True)) for own in sides]
