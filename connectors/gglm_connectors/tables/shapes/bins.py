"""The bins of --bin, and the one that each time falls into."""

from collections.abc import Iterable
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gglm_connectors.errors import UsageError, brief
from gglm_connectors.options.units import DAY, Span, Unit
from gglm_connectors.steps.time_grid import EPOCH, TimeGrid
from gglm_connectors.steps.zone_clock import offsets
from gglm_connectors.tables.cells.spellings import weeks
from gglm_connectors.tables.cells.spellings.base import Spelling, Times
from gglm_connectors.tables.cells.spellings.counted import Counted
from gglm_connectors.tables.cells.spellings.headings import says_clock
from gglm_connectors.tables.cells.zones import readings
from gglm_connectors.tables.frame import Bools, Frame, Ints
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.reader import ParsedRows, Reader
from gglm_connectors.tables.shapes.timeline import months, spelt

_SEASONS = np.array(["2020-01-01", "2020-07-01"], "datetime64[us]").astype(np.int64)
_ENOUGH = 20  # events; fewer could share a divisor by chance
_LENGTHS = {"step": 1, "microsecond": 1, "week": 7 * DAY, "month": 30 * DAY}  # near enough


class _RowNumbers(Spelling):
    """Stands for the times of a table that has none."""

    unit = "step"

    def read(self, frame: Frame) -> Times:
        return Times(frame.rows, np.zeros(len(frame.rows), bool))


class Gaps:
    """Stretches of bins whose counts are unknown. Short bins would be too many to list."""

    def __init__(self, spans: Iterable[tuple[int, int]]) -> None:
        """Each span is a first and a last bin. They may overlap."""
        firsts, lasts = np.array(sorted(spans), np.int64).reshape(-1, 2).T
        lasts = np.maximum.accumulate(lasts)
        firsts[1:] = np.maximum(firsts[1:], lasts[:-1] + 1)
        self.bins = int((lasts - firsts + 1).sum())
        # The bin before each gap, and then its last.
        self.edges: Ints = np.c_[firsts - 1, lasts].ravel()

    def hold(self, bins: Ints) -> Bools:
        return np.asarray(np.searchsorted(self.edges, bins) % 2 == 1)


class Bins:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._spelling = reader.time_column.spelling if reader.time_column else _RowNumbers()
        self._twice: set[tuple[int, int]] = set()  # spans of bins whose hour the clock showed twice
        self._common = self._events = 0  # the greatest common divisor of the events' ticks
        (stride, unit), zone = self._size(), reader.input_options.timezone
        # Days, weeks and months follow the local calendar. Shorter bins are of equal length.
        self._by_calendar = unit == "month" or (unit != "step" and stride % DAY == 0)
        self._start = 0
        if unit == "microsecond" and stride % weeks.WEEK == 0:
            usual = weeks.STARTS[reader.file_options.weeks or "iso"]
            self._start = self._spelling.week_start or usual
        # Bins are aligned to the zone's offset on one fixed day, 1 January 2020, so that they do
        # not move with daylight saving.
        winter = (
            EPOCH.replace(year=2020).astimezone(ZoneInfo(zone or "UTC")).utcoffset() or timedelta()
        )
        shift = winter // timedelta(microseconds=1) if unit == "microsecond" else 0
        self._shift = -shift
        self.grid = TimeGrid(unit, stride, self._start - shift, zone)
        if self._spelling.unit == "week" and unit == "microsecond":
            self.grid = TimeGrid("week", stride // weeks.WEEK, 0, zone)

    @property
    def gaps(self) -> Gaps:
        return Gaps(self._twice)

    def _size(self) -> tuple[int, Unit]:
        """--bin, if the times can be counted in such bins."""
        size, shortest = self._reader.file_options.bin, self._spelling.shortest
        assert size
        stride, numbered = max(1, round(size.amount)), self._spelling.unit == "step"
        if shortest and shortest.unit == "month":
            kind, better = "months", _nearest(size, round(shortest.amount), "month")
            fits = size.unit == "month" and stride % shortest.amount == 0
        elif shortest:
            kind, better = "weeks", _nearest(size, weeks.WEEK, "microsecond")
            fits = size.unit == "month" or (size.unit != "step" and stride % weeks.WEEK == 0)
        elif numbered:
            kind, fits = "step numbers", size.unit == "step"
            better = str(max(1, stride // weeks.WEEK) if size.unit == "microsecond" else stride)
        else:
            counts = self._spelling.counts if isinstance(self._spelling, Counted) else None
            kind, fits = "no step numbers", size.unit != "step"
            better = f"{stride}{counts if counts in ('ms', 's', 'min', 'h') else 'd'}"
        if not fits:
            raise UsageError(f"the times in {self._reader.name} are {kind}: use --bin {better}")
        # 0.07s is a hair more than 70,000 microseconds in binary.
        if abs(size.amount - stride) > 1e-3:
            better = spelt(stride, size.unit)
            raise UsageError(f"bins are a whole number of {size.unit}s long: use --bin {better}")
        return stride, size.unit

    def of(self, parsed: ParsedRows) -> Ints:
        grid, ticks, zone = self.grid, parsed.ticks, self.grid.zone
        if grid.unit in ("step", "week"):
            return ticks // grid.stride
        if self._spelling.shortest:  # a week or a month is the same in every zone
            zone = None
        if self._spelling.unit == "week":
            ticks = weeks.mondays(ticks)
        if not self._by_calendar:
            self._events += len(ticks)
            self._common = int(np.gcd.reduce(ticks, initial=self._common))
        if self._by_calendar:
            ticks = ticks + offsets(ticks, zone) * ~parsed.local if zone else ticks
            return (months(ticks) if grid.unit == "month" else ticks - self._start) // grid.stride
        if zone:
            ticks, late = readings(ticks, parsed.local, zone)
            # An event in the hour that occurred twice may belong to either pass. So the bins of
            # both passes, on each side of the change, become gaps.
            for early, again in np.c_[ticks, late][ticks < late].tolist():
                change = again - (again - self._shift) % (again - early)
                first, last = (
                    np.array([early - again, again - early - 1]) + change - grid.phase
                ) // grid.stride
                self._twice.add((int(first), int(last)))
        return (ticks - grid.phase) // grid.stride

    def of_steps(self, grid: TimeGrid, steps: Ints) -> Ints:
        """The bin of each step of a table that lies on a finer grid."""
        self._check_holds(grid)
        ticks, size = grid.phase + steps * grid.stride, self.grid.stride
        if grid.unit != "microsecond":
            return ticks // size
        if not self._by_calendar:
            return (ticks - self.grid.phase) // size
        if grid.zone and self._spelling.week_start is None:
            # A grid of days misses local midnight by an hour in half of the year. With the
            # summer's offset all year round, that hour lies within the right day.
            daily = grid.stride % DAY == 0
            ticks = ticks + (
                offsets(_SEASONS, grid.zone).max() if daily else offsets(ticks, grid.zone)
            )
        return (months(ticks) if self.grid.unit == "month" else ticks - self._start) // size

    def _check_holds(self, grid: TimeGrid) -> None:
        """Refuse bins that would hold unequal numbers of steps, or parts of them."""
        size = self.grid
        step = grid.stride * _LENGTHS[grid.unit]
        length = size.stride * _LENGTHS[size.unit]
        if size.unit == "month" and grid.unit != "month":
            holds = DAY % step == 0
        else:
            holds = length % step == 0 and (size.unit == "month" or grid.unit != "month")
        if not holds:
            better = _nearest(Span(size.stride, size.unit), grid.stride, grid.unit)
            raise UsageError(
                f"{self._reader.name} has steps of {grid}, and bins of {size} cannot hold a whole "
                f"number of them. Use --bin {better}"
            )

    def finish(self, notes: Notes) -> None:
        """Say what only all the rows together show."""
        assert self._reader.time_column
        name, common = brief(self._reader.time_column.name), self._common
        elapsed = isinstance(self._spelling, Counted) and self._spelling.elapsed
        whole_days = common % DAY == 0 and (common or not elapsed)
        if self._events and whole_days and not self._spelling.period:
            problem = f"{self._reader.name}: column {name} has dates but no times of day"
            if clocks := list(filter(says_clock, self._reader.rows.spare_columns)):
                problem += f", and {brief(clocks[0])} is not written as a clock such as 14:05"
            raise UsageError(f"{problem}. Use --bin 1d")
        if self._events >= _ENOUGH and common > self.grid.stride:
            coarse = spelt(common, "microsecond")
            notes.add(
                f"Every time in {name} is a multiple of {coarse}, so bins of {self.grid} between "
                f"them may be false zeros: try --bin {coarse}."
            )
        if unknown := self.gaps.bins:
            notes.add(f"{unknown:,} bins are gaps, since the clock showed their hour twice.")


def _nearest(size: Span, stride: int, unit: Unit) -> str:
    """The --bin of whole strides that is nearest to a size. A bare number counts strides."""
    length = size.amount * _LENGTHS[size.unit] / (stride * _LENGTHS[unit])
    count = size.amount if size.unit == "step" != unit else length
    return spelt(max(1, round(count)) * stride, unit)
