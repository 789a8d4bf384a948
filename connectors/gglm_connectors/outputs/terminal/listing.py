"""Tables of text, which are cut only when they are printed."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.table import Table
from rich.text import Text

import gglm
from gglm_connectors.outputs.terminal.lines import printable

MAX_ROWS = 60  # of one table without --tables, which is about a screenful
HUGE = 5000  # rows with --tables; these take a few seconds to lay out, and --json has them all


class Listing(NamedTuple):
    names: Sequence[str]  # the headings of the columns of text
    numbers: Sequence[str]  # and of those that follow them
    length: int
    rows: Callable[[int], Iterable[Sequence[str]]]  # those to show, given how many at most
    kept: str = "first"  # which those are

    def table(self, most: int, rest: str) -> Table:
        """`rest` is the flag that gives all rows."""
        table = new_table(self.names, self.numbers)
        for row in self.rows(most):
            table.add_row(*(Text(printable(cell)) for cell in row))
        if self.length > most:
            table.caption = f"The {self.kept} {most:,}, and {self.length - most:,} more ({rest})."
        return table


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
