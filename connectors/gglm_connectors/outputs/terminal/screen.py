"""Puts a snapshot's parts in order, and cuts them until they fit one screen."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gglm
from gglm_connectors.outputs import doubts, verdict
from gglm_connectors.outputs.as_json import as_json
from gglm_connectors.outputs.terminal import tables as listings
from gglm_connectors.outputs.terminal import trust
from gglm_connectors.outputs.terminal.lines import Line
from gglm_connectors.outputs.terminal.links import Links
from gglm_connectors.outputs.terminal.listing import HUGE, Listing, cells
from gglm_connectors.outputs.terminal.printing import Part, Printer, Section, emit
from gglm_connectors.outputs.words import alarms
from gglm_connectors.outputs.words.origin import Origin

SCREEN = 45  # rows
_WRITTEN = {
    "report": "the report",
    "history": "the history",
    "openmetrics": "OpenMetrics",
    "save_state": "the state",
}


class _Detail(NamedTuple):
    names: int  # in a list of locations
    fewest_links: int  # with room for fewer, the next level is tried
    spaced: bool = False  # blank rows between the parts
    asides: bool = True  # the spectral radius, changes and bursts


_DETAILS = (
    _Detail(names=doubts.MOST_NAMES, fewest_links=8, spaced=True),
    _Detail(names=2, fewest_links=3),
    _Detail(names=1, fewest_links=1, asides=False),
)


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
    """Print on standard output. `more` leads the JSON; its `stream` also heads the screen.

    `written` has the path that was given to each option for a file, such as "report".
    """
    if as_data:
        emit([Section(as_json(snapshot, notes, origin=origin, **more), []), *extras], as_data)
        return
    result = _Result(snapshot, origin or Origin(), notes, extras, written or {}, more.get("stream"))
    printer = Printer(HUGE) if tables else Printer(rest="--tables")
    printer.print(result.whole() if tables else result.fitted(printer))


class _Result:
    """Notes, warnings and whatever the user asked for are never cut to make room."""

    def __init__(
        self,
        snapshot: gglm.Snapshot,
        origin: Origin,
        notes: Sequence[str],
        extras: Sequence[Section],
        written: Mapping[str, str],
        stream: str | None,
    ) -> None:
        self._snapshot, self._origin, self._links = snapshot, origin, Links(snapshot, origin)
        self._has_bounds = snapshot.status != "warming_up"
        title = "" if stream is None else f"Stream {stream}: "
        self._title = Line(title + verdict.headline(snapshot, origin).summary)
        self._warnings = [note for note in notes if note.startswith("Warning")]
        self._notes = [note for note in notes if note not in self._warnings]
        self._warnings += [text for extra in extras for text in extra.warnings(origin)]
        self._asked: list[Part] = [part for extra in extras for part in extra.shown]
        if self._has_bounds and (named := listings.named(snapshot)).length:
            self._asked.insert(0, named)
        self._chosen = [
            Line(text, unbroken=text.lstrip().startswith("gglm ")) for text in origin.chosen or ()
        ]
        files = [f"{_WRITTEN[option]} to {path}" for option, path in written.items()]
        self._written = [Line(f"Wrote {doubts.listed(files, 'and')}.", "bold")] if files else []

    def whole(self) -> list[Part]:
        snapshot, origin = self._snapshot, self._origin
        blocks: list[Sequence[Part]] = [self._top(names=sys.maxsize, brief=False)]
        tables: list[Part] = []
        if self._has_bounds:
            blocks.append(self._links.between_locations(HUGE, "--json"))
            blocks.append(self._links.own_in_full(HUGE, "--json"))
            tables.append(listings.locations(snapshot))
            if len(snapshot.totals):
                tables.append(listings.influences(snapshot))
            tables += verdict.baseline_meaning(snapshot)
        tables += verdict.about_bounds(snapshot, origin)
        blocks += [self._asides(changes=len(snapshot.changes)), self._chosen]
        blocks += [[*tables, *self._asked], [*self._notes, *self._written]]
        return _joined(blocks, spaced=True)

    def fitted(self, printer: Printer) -> list[Part]:
        """A table that was asked for comes on top of the screen if it would crowd out the links."""
        tables = printer.height(part for part in self._asked if isinstance(part, Listing))
        attempts = [(SCREEN, detail) for detail in _DETAILS[:-1] if tables]
        attempts += [(SCREEN + tables, detail) for detail in _DETAILS]
        count = min(len(self._links.between), SCREEN)
        for room, detail in attempts:
            above, below = self._around_links(detail, printer.width)
            spare = room - printer.height([*above, *below])
            for most in range(count, min(count, detail.fewest_links) - 1, -1):
                links = self._links.between_locations(most, "--tables") if self._has_bounds else []
                if printer.height(links) <= spare:
                    return [*above, *links, *below]
        return [*above, *links, *below]  # the notes or the names are too long for any screen

    def _around_links(self, detail: _Detail, width: int) -> tuple[list[Part], list[Part]]:
        gap: list[Part] = [""] * detail.spaced
        own = self._links.own_in_brief(width) if self._has_bounds else []
        asides = self._asides(changes=2 if detail.spaced else 1) if detail.asides else []
        hint = [Line("--tables prints every bound.", "dim")] * (detail.spaced and self._has_bounds)
        end = [*self._asked, *self._notes, *self._written, *hint]
        below = _joined([[*own, *asides], self._chosen, end], detail.spaced)
        above: list[Part] = [*self._top(detail.names, brief=True), *gap * self._has_bounds]
        return above, [*gap * bool(below), *below]

    def _top(self, names: int, brief: bool) -> list[Line]:
        found = trust.lines(self._snapshot, self._origin, self._warnings, names, brief)
        return [self._title, *found]

    def _asides(self, changes: int) -> list[str]:
        """With so many of the latest changes."""
        snapshot, origin, radius = self._snapshot, self._origin, []
        if self._has_bounds and len(snapshot.totals):
            estimate, bounds = cells(snapshot.spectral_radius)
            doubt = "; doubts may inflate it" * doubts.radius_in_doubt(snapshot)
            radius.append(f"Spectral radius: {estimate} ({bounds}), 1 is runaway{doubt}.")
        return [
            *radius,
            *alarms.changes(snapshot, origin, changes),
            *alarms.bursts(snapshot, origin),
        ]


def _joined(blocks: Sequence[Sequence[Part]], spaced: bool) -> list[Part]:
    parts: list[Part] = []
    for block in filter(None, blocks):
        parts += [*[""] * (spaced and bool(parts)), *block]
    return parts
