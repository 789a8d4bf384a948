"""Snapshots for people and for programs."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

import gglm
from gglm_connectors.outputs.prometheus import series

MAX_ROWS = 60


def encode(data: object) -> str:
    """JSON in ASCII, where an infinite bound is null."""
    return json.dumps(msgspec.json.decode(msgspec.json.encode(data)))


def as_json(snapshot: gglm.Snapshot, notes: Sequence[str] = (), **more: Any) -> dict[str, Any]:
    def rows(bounds: gglm.Bounds, *keys: str) -> list[dict[str, Any]]:
        return [
            {key: getattr(label, key) for key in keys}
            | ({"last_lag": label.last_lag} if label.last_lag else {})
            | interval._asdict()
            for label, interval in bounds
        ]

    return more | {
        "steps": snapshot.steps,
        "status": snapshot.status,
        "guarantee": snapshot.guarantee,
        "epsilon": snapshot.epsilon,
        "locations": snapshot.locations,
        "outcomes": dict(snapshot.outcomes),
        "usable_steps": dict(snapshot.usable_steps),
        "dispersion": dict(snapshot.dispersion),
        "parameters": rows(snapshot.parameters, "target", "source", "lag"),
        "totals": rows(snapshot.totals, "target", "source"),
        "branching": rows(snapshot.branching, "target"),
        "seasons": rows(snapshot.seasons, "target", "name"),
        "covariates": rows(snapshot.covariates, "target", "name"),
        "contrasts": rows(snapshot.contrasts, "name"),
        "spectral_radius": snapshot.spectral_radius._asdict(),
        "certified": [
            {"target": label.target, "source": label.source} for label in snapshot.certified
        ],
        "changes": [{"step": change.step, "target": change.target} for change in snapshot.changes],
        "alarms": {
            target: alarm._asdict()
            | {"surprises": {f"{k:g}": n for k, n in alarm.surprises.items()}}
            for target, alarm in snapshot.alarms.items()
        },
        "regime_start": snapshot.regime_start,
        "previous": snapshot.previous and as_json(snapshot.previous),
        "warnings": snapshot.warnings,
        "notes": [*advice(snapshot), *notes],
    }


class Section(NamedTuple):
    """Something more to print, in both forms."""

    data: dict[str, Any]
    shown: list[Table | str]


def emit(sections: Sequence[Section], as_data: bool) -> None:
    if as_data:
        merged = {key: value for section in sections for key, value in section.data.items()}
        print(encode(merged))
        return
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    for part in (part for section in sections for part in section.shown):
        if isinstance(part, str):
            console.print(printable(part), soft_wrap=True)
        else:
            console.print(part)


def show(
    snapshot: gglm.Snapshot,
    as_data: bool,
    notes: Sequence[str] = (),
    extras: Sequence[Section] = (),
    **more: Any,
) -> None:
    """Print on standard output. `more` leads the JSON; its `stream` also heads the table."""
    if as_data:
        emit([Section(as_json(snapshot, notes, **more), []), *extras], as_data)
        return
    title = f"Stream {more['stream']}: " if "stream" in more else ""
    first, second = headline(snapshot)
    shown: list[Table | str] = [title + first, second]
    if snapshot.status != "warming_up":
        shown.append(_locations(snapshot))
        if len(snapshot.totals):
            shown.append(_influences(snapshot))
        if len(snapshot.covariates) or len(snapshot.contrasts):
            shown.append(_named(snapshot))
        shown += alarms(snapshot)
    emit(
        [Section({}, shown), *extras, Section({}, [*advice(snapshot), *remarks(snapshot), *notes])],
        False,
    )


def headline(snapshot: gglm.Snapshot) -> tuple[str, str]:
    basis = "exact" if snapshot.guarantee == "exact" else "approximate, as dispersion is estimated"
    return (
        f"{snapshot.steps:,} steps, {len(snapshot.locations):,} locations, status "
        f"{snapshot.status}.",
        "All intervals hold at all times with probability "
        f"{100 * (1 - snapshot.epsilon):.10g}% ({basis}).",
    )


def advice(snapshot: gglm.Snapshot) -> list[str]:
    """What to do when the data are too short for the model."""
    waiting = [n for n, outcome in snapshot.outcomes.items() if outcome == gglm.Outcome.WARMING_UP]
    totals = snapshot.totals
    # An influence of 1 is enough to run away, so a wider interval says nothing.
    vague = not snapshot.certified and (totals.upper - totals.lower > 1).sum() > len(totals) / 2
    if not waiting and not vague:
        return []
    name = (waiting or list(snapshot.outcomes))[0]
    tables = snapshot.parameters, snapshot.seasons, snapshot.covariates
    size = sum(label.target == name for table in tables for label in table.labels)
    where = f" at {len(waiting):,} location(s)" if 0 < len(waiting) < len(snapshot.outcomes) else ""
    usable = snapshot.usable_steps[name]
    lost = snapshot.steps > 2 * snapshot.usable_steps[name] + 10
    return [
        f"The data are too short to say anything{where}: {name!r} has {usable:,} usable steps for "
        f"{size:,} parameters{', as gaps and lags took the rest' * lost}. Get more data, or try a "
        "smaller model: a lower --memory, grouped --lags, --neighbours, or fewer locations (--top)."
    ]


def alarms(snapshot: gglm.Snapshot) -> list[str]:
    estimate, bounds = cells(snapshot.spectral_radius)
    lines = [
        f"Certified links: {len(snapshot.certified):,} of {len(snapshot.totals):,}. "
        f"Spectral radius: {estimate} ({bounds}), where 1 is runaway."
    ]
    if count := sum(alarm.changes for alarm in snapshot.alarms.values()):
        latest = ", ".join(f"{c.target} by step {c.step:,}" for c in snapshot.changes[-3:])
        lines.append(f"Changes: {count:,}, most recently at {latest}.")
    if snapshot.regime_start:
        lines.append(f"The bounds are those of the regime since step {snapshot.regime_start:,}.")
    if count := sum(alarm.surprises[1e-6] for alarm in snapshot.alarms.values()):
        target, worst = min(snapshot.alarms.items(), key=lambda item: item[1].least_tail)
        lines.append(
            f"Bursts with a chance below one in a million: {count:,}. The least likely was at "
            f"{target}, step {worst.least_tail_step:,}."
        )
    return lines


def remarks(snapshot: gglm.Snapshot) -> list[str]:
    texts = {
        gglm.Outcome.REJECTED: "Rejected at {}: no parameters within the limits fit the data, so "
        "these intervals ignore the limits and may be negative.",
        gglm.Outcome.UNBOUNDED: "Some sides are unbounded at {}: a source has not fired enough.",
    }
    lines = []
    for outcome, text in texts.items():
        if names := [name for name, found in snapshot.outcomes.items() if found == outcome]:
            rest = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
            lines.append(text.format(", ".join(names[:5]) + rest))
    return lines + [f"Warning: {warning}" for warning in snapshot.warnings]


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def cells(interval: gglm.Interval) -> list[str]:
    """The estimate, and the bounds rounded outwards."""
    estimate, lower, upper = interval
    width = upper - lower if 0 < upper - lower < math.inf else abs(estimate) or 1
    digits = min(max(3, 1 - math.floor(math.log10(width))), 12) if width < 100 else 0

    def rounded(value: float, direction: Any) -> str:
        if math.isinf(value):
            return "∞" if value > 0 else "−∞"
        return f"{direction(round(value * 10**digits, 6)) / 10**digits:,.{digits}f}"

    return [rounded(estimate, round), f"{rounded(lower, math.floor)} … {rounded(upper, math.ceil)}"]


def new_table(names: Sequence[str], numbers: Sequence[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, caption_justify="left", pad_edge=False)
    for name in [*names, *numbers]:
        table.add_column(name, justify="left" if name in names else "right", overflow="fold")
    return table


def _locations(snapshot: gglm.Snapshot) -> Table:
    table = new_table(["location"], ["baseline", "bounds", "branching", "bounds", "dispersion"])
    baselines = {str(label.target): found for label, found in snapshot.parameters if not label.lag}
    for label, branching in list(snapshot.branching)[:MAX_ROWS]:
        name = str(label.target)
        mark = " (rejected)" * (snapshot.outcomes[name] == gglm.Outcome.REJECTED)
        dispersion = f"{snapshot.dispersion[name]:,.2f}"
        table.add_row(
            Text(printable(name) + mark), *cells(baselines[name]), *cells(branching), dispersion
        )
    if (rest := len(snapshot.outcomes) - MAX_ROWS) > 0:
        table.caption = f"{rest:,} more are in --json."
    return table


def _influences(snapshot: gglm.Snapshot) -> Table:
    table = new_table(["source", "target"], ["lag", "influence", "bounds", "certain"])
    links = [(label, found) for label, found in snapshot.parameters if label.lag]
    if len(links) > MAX_ROWS:
        table.caption = f"The strongest {MAX_ROWS} of {len(links):,}; all are in --json."
        links.sort(
            key=lambda link: (-max(link[1].lower, -link[1].upper, 0), -abs(link[1].estimate))
        )
    for label, found in links[:MAX_ROWS]:
        names = (Text(printable(name or "")) for name in (label.source, label.target))
        certain = "yes" if found.lower > 0 or found.upper < 0 else ""
        table.add_row(*names, series.lags(label), *cells(found), certain)
    return table


def _named(snapshot: gglm.Snapshot) -> Table:
    table = new_table(["covariate or contrast", "target"], ["estimate", "bounds"])
    for label, found in [*snapshot.contrasts, *snapshot.covariates][:MAX_ROWS]:
        table.add_row(
            *(Text(printable(t or "")) for t in (label.name, label.target)), *cells(found)
        )
    return table
