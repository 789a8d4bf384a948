"""Puts lines, tables and JSON on standard output."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from rich.console import Console
from rich.text import Text

from gglm_connectors.outputs.as_json import json_pieces
from gglm_connectors.outputs.terminal.lines import Line, folded_height, printable
from gglm_connectors.outputs.terminal.listing import MAX_ROWS, Listing
from gglm_connectors.outputs.words.origin import Origin

_PIPE_WIDTH = 200  # characters; a pipe has no width, and at rich's default of 80 rows would wrap
_USUAL_WIDTH = 80  # of the screen on which a pipe's text is taken to be read
_WIDEST_TEXT = 100  # longer rows are hard to read

Part = Line | Listing | str


class Section(NamedTuple):
    """A part of a command's output: `data` for --json, and `shown` for people."""

    data: dict[str, Any]
    shown: Sequence[Listing | str]
    warnings: Callable[[Origin], list[str]] = lambda origin: []  # they go first on the screen


class Printer:
    """A terminal gets lines broken at spaces. A pipe gets them whole, for grep."""

    def __init__(self, most_rows: int = MAX_ROWS, rest: str = "--json") -> None:
        """These are the arguments of `Listing.table`."""
        self._cut = most_rows, rest
        self._console = console = Console(highlight=False, markup=False, emoji=False)
        self.width = min(console.width, _WIDEST_TEXT) if console.is_terminal else _USUAL_WIDTH
        if not console.is_terminal:
            console.width = _PIPE_WIDTH

    def print(self, parts: Iterable[Part]) -> None:
        console = self._console
        for part in parts:
            if isinstance(part, Listing):
                console.print(part.table(*self._cut))
            else:
                line = Line(part) if isinstance(part, str) else part
                rows = line.rows(self.width) if console.is_terminal else [printable(line.text)]
                console.print(Text("\n".join(rows), line.style), soft_wrap=True)

    def height(self, parts: Iterable[Part]) -> int:
        """In rows of the screen."""
        return sum(map(self._height, parts))

    def _height(self, part: Part) -> int:
        if not isinstance(part, Listing):
            return (Line(part) if isinstance(part, str) else part).height(self.width)
        rows = self._console.render_lines(part.table(*self._cut), pad=False)
        return sum(folded_height("".join(piece.text for piece in row), self.width) for row in rows)


def emit(sections: Sequence[Section], as_data: bool) -> None:
    if as_data:
        merged = {key: value for section in sections for key, value in section.data.items()}
        sys.stdout.writelines(json_pieces(merged))
        print()
    else:
        Printer().print(part for section in sections for part in section.shown)
