"""One row for each event, in any order, counted into bins of time and place."""

from collections.abc import Iterator, Sequence

import numpy as np

from gglm_connectors.errors import UsageError, brief
from gglm_connectors.spool import Spool
from gglm_connectors.steps.block import Block
from gglm_connectors.tables.frame import WITHHELD, Ints, distinct
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.pitfalls.repeats import allow_adding
from gglm_connectors.tables.pitfalls.spacing import refuse_a_table
from gglm_connectors.tables.pitfalls.strata import RowSample
from gglm_connectors.tables.pitfalls.strays import Silence, long_silence
from gglm_connectors.tables.reader import ParsedRows, Reader
from gglm_connectors.tables.shapes.bins import Bins
from gglm_connectors.tables.shapes.layout import Extents, Layout
from gglm_connectors.tables.shapes.locations import Locations
from gglm_connectors.tables.shapes.protocol import OnProgress
from gglm_connectors.tables.shapes.sparse import Cells, sparse_blocks
from gglm_connectors.tables.shapes.timeline import spelt

# Where empty bins are spelt out, a short --bin over a long span could run almost without end.
MAX_BINS = 50_000_000
MAX_STEPS = 10**15  # otherwise; below 2⁵³, so that a number of steps is exact as a float
_FEW_EVENTS = 100  # in a run; cutting it at its first and last raises its rate by about 2/n
_MANY_BINS = 1_000_000  # at most, with the --bin that is advised then
_STORED = np.dtype([("run", np.int64), ("bin", np.int64), ("place", np.int64), ("count", float)])


class Events:
    def __init__(self, reader: Reader, spool: Spool, notes: Notes, on_progress: OnProgress) -> None:
        self._reader, self._spool, self._notes = reader, spool, notes
        self._bins, self._places = Bins(reader), Locations(reader)
        self._extents, self._rows = Extents(len(reader.runs)), RowSample(reader.rows.spare_columns)
        for index, parsed in enumerate(reader.parsed_rows(notes, on_progress)):
            names, places = self._names(parsed)
            if index == 0:
                refuse_a_table(reader, parsed.ticks, places)
            self._add(parsed, names, places)
        if not self._places.numbers:
            raise UsageError(f"{reader.name} has no event with both a time and a place")
        self._bins.finish(notes)
        if reader.roles.counts:
            allow_adding(reader, self._rows.strata(), notes)
        self.totals = self._places.totals((), notes, may_be_silent=True)
        self.grid, self.layout = self._bins.grid, Layout(*self._extents.ends())
        self._length = 0  # in bins, once `cover` has settled the span

    def _add(self, parsed: ParsedRows, names: list[str], index: Ints) -> None:
        bins = self._bins.of(parsed)
        placed = np.array([bool(name) for name in names])[index]
        if not placed.all():
            self._notes.skip("without a place", int((~placed).sum()))
            parsed, bins, index = parsed.keep(placed), bins[placed], index[placed]
        sizes = parsed.counts[:, 0] if self._reader.roles.counts else np.ones(len(index))
        # A row without its count leaves the count of its whole bin unknown.
        unknown = 0 if self._reader.file_options.absent == "zero" else WITHHELD
        sizes = np.where(np.isnan(sizes), unknown, sizes)
        used, index = np.unique(index, return_inverse=True)
        numbers = self._places.number([names[i] for i in used], index, sizes)
        if self._reader.roles.counts:
            self._rows.look_at(parsed, parsed.ticks, numbers)
        self._extents.add(parsed.runs, bins)
        order = np.lexsort([numbers, bins, parsed.runs])
        cells = np.array([parsed.runs, bins, numbers])[:, order]
        is_new = np.diff(cells, prepend=cells[:, :1] - 1).any(axis=0)
        sums = np.bincount(np.cumsum(is_new) - 1, sizes[order])
        self._spool.add(zip(*cells[:, is_new].tolist(), sums.tolist(), strict=True))

    def cover(self, first: int | None, last: int | None) -> None:
        """Widen or narrow each run's span. By default it is from its first event to its last."""
        firsts, lasts = self.layout.firsts, self.layout.lasts
        self.layout = Layout(
            firsts if first is None else np.full_like(firsts, first),
            lasts if last is None else np.full_like(lasts, last),
        )
        # Summed in Python, since the layout's own 64 bits may have overflowed.
        self._length = sum((self.layout.lasts - self.layout.firsts + 2).tolist()) - 1
        if first is None or last is None:
            if len(firsts) == 1:
                self._check_for_strays()
            elif self._length > MAX_BINS:
                self._warn_of_strays()
            whose = "each run's" if len(firsts) > 1 else "the"
            if len(firsts) > 1 and sum(self.totals.values()) < _FEW_EVENTS * len(firsts):
                self._notes.add(
                    "Warning: runs with so few events are cut short by their first and last, which "
                    "raises the baselines. Give their true span with --from and --until."
                )
            self._notes.add(
                f"Bins run from {whose} first event to the "
                "last, and may be partial there (--from, --until)."
            )
        self.check_length(MAX_STEPS, "Their step numbers would not be exact")

    def check_length(self, limit: int, cause: str) -> None:
        if self._length > limit:
            longer = self.grid.stride * 10 ** len(str(self._length // _MANY_BINS))
            raise UsageError(
                f"{self._length:,} bins are more than {limit:,}: read a shorter span, or use "
                f"longer bins, such as --bin {spelt(longer, self.grid.unit)}. {cause}"
            )

    def _check_for_strays(self) -> None:
        """Refuse a span that is mostly one gap, as a single mistyped year would make it."""
        low, high = self.layout.first, self.layout.last
        if not (silence := self._silence(0)):
            return
        start, end = silence.start, silence.end
        narrow = self._span(end, high) if silence.most_come_after else self._span(low, start)
        whole = f". If they are true zeros, confirm it with {self._span(low, high)}"
        raise UsageError(
            f"{self._reader.name} has no event between {self._shown(start)} and "
            f"{self._shown(end)}, most of its span. If a time is wrong, or those bins were not "
            f"observed, narrow it with {narrow}{whole * (high - low < MAX_STEPS)}"
        )

    def _warn_of_strays(self) -> None:
        """The same for runs. It is no error, since no option narrows or confirms a single run."""
        run = int((self.layout.lasts - self.layout.firsts).argmax())
        if silence := self._silence(run):
            self._notes.add(
                f"Warning: run {brief(self._reader.runs.names[run])} has no event between "
                f"{self._shown(silence.start)} and {self._shown(silence.end)}, which is most of "
                "all bins. If a time is wrong, or those bins were not observed, the bounds are "
                "wrong."
            )

    def _silence(self, run: int) -> Silence | None:
        low, high = self.layout.firsts[run], self.layout.lasts[run]
        batches = self._spool.select(
            f"SELECT tick FROM rows WHERE run = {run:d} AND tick BETWEEN {low:d} AND {high:d} "
            "ORDER BY tick"
        )
        return long_silence((np.array(rows, np.int64).ravel() for rows in batches), self._length)

    def _span(self, first: int, last: int) -> str:
        return f"--from {self._shown(first)} --until {self._shown(last + 1)}"

    def _shown(self, step: int) -> str:
        time = self.grid.time(step)
        return time.isoformat() if time else str(self.grid.phase + step * self.grid.stride)

    def blocks(
        self, names: Sequence[str], notes: Notes, on_progress: OnProgress
    ) -> Iterator[Block]:
        cells = self._cells(self._places.columns(names))
        for block in sparse_blocks(cells, self.layout, self._bins.gaps, len(names)):
            yield block
            on_progress((block.at[-1] + 1 - self.layout.first) / self._length)

    def _cells(self, columns: Ints) -> Iterator[Cells]:
        """The counts that lie in the span and in a wanted location, in order."""
        for rows in self._spool.select("SELECT * FROM rows ORDER BY run, tick"):
            found = np.array(rows, _STORED)
            found = found[self.layout.holds(found["run"], found["bin"])]
            found = found[columns[found["place"]] >= 0]
            at = self.layout.at(found["run"], found["bin"])
            yield Cells(at, columns[found["place"]], found["count"])

    def _names(self, parsed: ParsedRows) -> tuple[list[str], Ints]:
        """The different locations, with '' for none, and each event's place among them."""
        roles, size = self._reader.roles, self._reader.file_options.grid
        if roles.location:
            return distinct(parsed.frame[roles.location])
        if not size:
            return ["events"], np.zeros(len(parsed.ticks), np.int64)
        points = self._reader.numbers.read(parsed.frame, roles.coordinates)
        if (outside := abs(points) > [90, 360]).any():  # longitudes may run from 0 to 360
            row, column = np.argwhere(outside)[0]
            raise parsed.frame.usage_error(row, roles.coordinates[column], "is not in degrees")
        # Rounded first, so that a point on a cell's edge is not moved by binary fractions.
        cells = np.nan_to_num(np.floor(np.round(points / size, 9)), nan=np.inf, posinf=np.inf)
        corners, index = np.unique(cells, axis=0, return_inverse=True)
        return [_cell_name(*corner) for corner in (corners * size).tolist()], index.ravel()


def _cell_name(latitude: float, longitude: float) -> str:
    """A cell is named by its south-west corner."""
    if np.isinf(latitude) or np.isinf(longitude):
        return ""
    north, east = "NS"[latitude < 0], "EW"[longitude < 0]
    return f"{north}{round(abs(latitude), 6):.9g}{east}{round(abs(longitude), 6):.9g}"
