"""Where a snapshot came from, which gives its steps a length and dates."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from gglm_connectors.options import spelling
from gglm_connectors.options.units import DAY, SECOND
from gglm_connectors.steps.row_numbers import RowNumbers
from gglm_connectors.steps.time_grid import TimeGrid

# A file whose times count from 0 is read as beginning in 1970, which is no date to show.
_ELAPSED_BEFORE = 1971


class LastRows(RowNumbers):
    """Of a stored stream, which knows the step numbers only since its last gap."""

    def __init__(self, rows: int, steps: range) -> None:
        super().__init__()
        self._before, self._steps = rows - len(steps), steps

    def step(self, row: int) -> int | None:
        place = row - 1 - self._before
        return self._steps[place] if 0 <= place < len(self._steps) else None


@dataclass(frozen=True)
class Origin:
    """The default knows nothing, and speaks of steps."""

    grid: TimeGrid = field(default_factory=TimeGrid)
    rows: RowNumbers = field(default_factory=RowNumbers)
    source: str = ""  # the files, the topic or the query, for people
    command: str = ""  # a `gglm replay` of that source, less `options`; it may name private hosts
    # Those in force that differ from the defaults, keyed as in a config file. None is a secret.
    options: Mapping[str, Any] = field(default_factory=dict)
    chosen: tuple[str, ...] | None = None  # what --auto chose and why; None without it

    @property
    def flags(self) -> str:
        return spelling.as_flags(self.options)

    @property
    def from_files(self) -> bool:
        """Whether the options for files apply, such as --top."""
        return bool(self.command) and not {"--topic", "--query"} & set(shlex.split(self.command))

    def at_row(self, row: int) -> str:
        """When the stream had taken in so many rows: a date, or else "step 1,234"."""
        return self.date_of_row(row) or f"step {row:,}"

    def date_of_row(self, row: int) -> str | None:
        step = self.rows.step(row)
        return None if step is None else self.date(step)

    def date(self, step: int) -> str | None:
        """When a step began, as finely as tells it from the next."""
        grid, time = self.grid, self.grid.time(step)
        if not time:
            return None
        if grid.unit != "microsecond":
            return f"{time:%Y-%m}" if grid.unit == "month" else f"{time:%G-W%V}"
        if time.year == _ELAPSED_BEFORE - 1 and grid.stride < DAY:
            return f"{time.timestamp():,.6f}".rstrip("0").removesuffix(".") + " s"
        return _on_the_clock(time, grid)


def _on_the_clock(time: datetime, grid: TimeGrid) -> str:
    if grid.stride % DAY == 0:
        # Such steps begin an hour off local midnight in half of the year.
        noon = datetime.fromtimestamp(time.timestamp() + 43_200, ZoneInfo(grid.zone or "UTC"))
        return (noon if grid.zone else time).date().isoformat()
    local = time.astimezone(ZoneInfo(grid.zone or "UTC")).replace(tzinfo=None)
    finest = "seconds" if grid.stride % (60 * SECOND) else "minutes"
    return local.isoformat(" ", "milliseconds" if grid.stride % SECOND else finest)
