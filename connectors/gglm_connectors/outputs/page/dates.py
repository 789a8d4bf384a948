"""Dates for the page. Where one is not known for sure, it speaks of steps."""

from dataclasses import dataclass
from datetime import datetime

import gglm
from gglm_connectors.outputs.words.origin import Origin


@dataclass(frozen=True)
class Dates:
    origin: Origin
    rates: gglm.Rates | None  # they date rows where the origin cannot, as in the daemon
    # False once a stream has gone back after a wrong clock: its step numbers are then shifted.
    on_grid: bool = True

    def of_step(self, step: int | None, row: int) -> str:
        """`step` is the number of that row among those taken in, which count from 1."""
        date = self.origin.date_of_row(row)  # it holds after a wrong clock too
        if not date and self.on_grid and step is not None:
            date = self.origin.date(step)
        return date or f"step {row:,}"

    def of_row(self, row: int) -> str:
        return self.of_step(self._from_buckets(row), row)

    def of_time(self, time: datetime | None, row: int) -> str:
        grid = self.origin.grid
        if not time or grid.unit == "step":
            return f"step {row:,}"
        return self.origin.date(grid.first_from(time)) or f"step {row:,}"

    def _from_buckets(self, row: int) -> int | None:
        if not self.rates or not self.rates.edges[0] < row <= self.rates.edges[-1]:
            return None
        bucket = int(self.rates.edges.searchsorted(row)) - 1
        start, end = (self.rates.at - self.rates.edges)[bucket : bucket + 2].tolist()
        return row - 1 + int(start) if start == end else None  # they differ if it holds a gap
