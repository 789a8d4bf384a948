"""Prints a snapshot on standard output, as tables or as JSON."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

import gglm
from gglm_connectors.outputs import doubts
from gglm_connectors.outputs.as_json import as_json, json_pieces
from gglm_connectors.outputs.ranking import Selection, Verdicts, bounds_by_kind, lag_text
from gglm_connectors.outputs.verdict import BURST, advice, baseline_meaning, headline, remarks
from gglm_connectors.outputs.words.origin import Origin

MAX_ROWS = 60  # of one table, which is about a screenful; --json has them all
_PIPE_WIDTH = 200  # characters; a pipe has no width, and at rich's default of 80 rows would wrap


class Section(NamedTuple):
    """A part of a command's output: `data` for --json, and `shown` for people."""

    data: dict[str, Any]
    shown: list[Table | str]


def emit(sections: Sequence[Section], as_data: bool) -> None:
    if as_data:
        merged = {key: value for section in sections for key, value in section.data.items()}
        sys.stdout.writelines(json_pieces(merged))
        print()
        return
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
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
    *,
    origin: Origin | None = None,
    tables: bool = False,
    written: Mapping[str, str] | None = None,
    **more: Any,
) -> None:
    """Print on standard output. `more` leads the JSON; its `stream` also heads the table."""
    if as_data:
        emit([Section(as_json(snapshot, notes, **more), []), *extras], as_data)
        return
    title = f"Stream {more['stream']}: " if "stream" in more else ""
    summary, guarantee = headline(snapshot)
    shown: list[Table | str] = [title + summary, guarantee]
    if snapshot.status != "warming_up":
        kinds = bounds_by_kind(snapshot)
        shown.append(_locations(snapshot, kinds["baseline"], kinds["branching"]))
        if len(snapshot.totals):
            shown.append(_influences(snapshot, kinds["influence"]))
        if len(snapshot.covariates) or len(snapshot.contrasts):
            shown.append(_named(kinds["contrast"], kinds["covariate"]))
        shown += [*baseline_meaning(snapshot), *alarms(snapshot)]
    emit(
        [Section({}, shown), *extras, Section({}, [*advice(snapshot), *remarks(snapshot), *notes])],
        False,
    )


def alarms(snapshot: gglm.Snapshot) -> list[str]:
    estimate, bounds = cells(snapshot.spectral_radius)
    counts = {"likely": len(doubts.likely(snapshot)), "doubtful": len(doubts.doubtful(snapshot))}
    others = " and ".join(f"{count:,} {verdict}" for verdict, count in counts.items() if count)
    lines = [
        f"Certified links: {len(snapshot.certified):,} of {len(snapshot.totals):,}"
        + (others and f", and {others}")
        + f". Spectral radius: {estimate} ({bounds}), where 1 is runaway.",
        *doubts.about_likely(snapshot),
    ]
    if doubts.radius_in_doubt(snapshot):
        lines.append("What casts doubt on links can inflate the radius and branching ratios too.")
    if count := sum(alarm.changes for alarm in snapshot.alarms.values()):
        latest = ", ".join(f"{c.target} by step {c.step:,}" for c in snapshot.changes[-3:])
        lines.append(f"Changes: {count:,}, most recently at {latest}.")
    if snapshot.regime_start:
        lines.append(f"The bounds are those of the regime since step {snapshot.regime_start:,}.")
    if count := sum(alarm.surprises[BURST] for alarm in snapshot.alarms.values()):
        target = min(snapshot.alarms, key=lambda name: snapshot.alarms[name].least_tail)
        lines.append(
            f"Bursts with a chance below one in a million: {count:,}. The least likely was at "
            f"{target}, step {snapshot.alarms[target].least_tail_step:,}."
        )
    return lines


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def cells(interval: gglm.Interval) -> list[str]:
    """The estimate, and the bounds rounded outwards."""
    estimate, lower, upper = interval
    width = upper - lower if 0 < upper - lower < math.inf else abs(estimate) or 1
    # Two significant digits of the width, and from 3 to 12 decimals. Wide intervals need none.
    digits = min(max(3, 1 - math.floor(math.log10(width))), 12) if width < 100 else 0

    def rounded(value: float, direction: Any) -> str:
        if math.isinf(value):
            return "∞" if value > 0 else "−∞"
        # The inner rounding removes binary noise, which would push an exact bound a digit outwards.
        return f"{direction(round(value * 10**digits, 6)) / 10**digits:,.{digits}f}"

    return [rounded(estimate, round), f"{rounded(lower, math.floor)} … {rounded(upper, math.ceil)}"]


def new_table(names: Sequence[str], numbers: Sequence[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, caption_justify="left", pad_edge=False)
    for name in [*names, *numbers]:
        table.add_column(name, justify="left" if name in names else "right", overflow="fold")
    return table


def _locations(snapshot: gglm.Snapshot, baselines: Selection, ratios: Selection) -> Table:
    table = new_table(["location"], ["baseline", "bounds", "branching", "bounds", "dispersion"])
    columns = (chosen.first(MAX_ROWS).items() for chosen in (baselines, ratios))
    for (label, baseline), (_, branching) in zip(*columns, strict=True):
        name = str(label.target)
        mark = " (rejected)" * (snapshot.outcomes[name] == gglm.Outcome.REJECTED)
        dispersion = f"{snapshot.dispersion[name]:,.2f}"
        table.add_row(Text(printable(name) + mark), *cells(baseline), *cells(branching), dispersion)
    if (rest := len(snapshot.outcomes) - MAX_ROWS) > 0:
        table.caption = f"{rest:,} more are in --json."
    return table


def _influences(snapshot: gglm.Snapshot, links: Selection) -> Table:
    table = new_table(["source", "target"], ["lag", "influence", "bounds", "certain"])
    verdicts = Verdicts(snapshot)
    if len(links.rows) > MAX_ROWS:
        table.caption = f"The strongest {MAX_ROWS} of {len(links.rows):,}; all are in --json."
        links = links.strongest(MAX_ROWS, verdicts)
    for row, (label, found) in zip(links.rows.tolist(), links.items(), strict=True):
        names = (Text(printable(name or "")) for name in (label.source, label.target))
        certain = doubts.in_a_word(verdicts.of(links.bounds, row))
        table.add_row(*names, lag_text(label), *cells(found), certain)
    return table


def _named(*kinds: Selection) -> Table:
    table = new_table(["covariate or contrast", "target"], ["estimate", "bounds"])
    rows = [item for chosen in kinds for item in chosen.first(MAX_ROWS).items()]
    for label, found in rows[:MAX_ROWS]:
        table.add_row(
            *(Text(printable(t or "")) for t in (label.name, label.target)), *cells(found)
        )
    return table
