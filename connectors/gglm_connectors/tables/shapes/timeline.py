"""The grid of a table, and the step of each of its rows."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from gglm_connectors.errors import UsageError
from gglm_connectors.options import spelling
from gglm_connectors.options.units import DAY, Span, Unit
from gglm_connectors.steps.time_grid import TimeGrid, usual_stride
from gglm_connectors.tables.cells.spellings.weeks import WEEK
from gglm_connectors.tables.frame import Ints
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.reader import Reader

SAMPLE = 5000  # times that the step is inferred from; more would cost memory and rarely change it
REPEATED = (
    "For a local clock that goes back in autumn set --timezone; for a longer step than the data's, "
    "--step; for one row per event, --events"
)
_ONE_WEEK = Span(WEEK, "microsecond")
_FINER = 12  # a step is cut into at most so many when one is sought that fits jittered times
_MONTH = 30.44 * DAY  # on average
_MONTH_SLACK = 2.6 * DAY  # February is 2.44 days shorter than that, and a clock may change too


def months(ticks: Ints) -> Ints:
    return ticks.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def spelt(amount: int, unit: Unit) -> str:
    """A length as --step and --bin take it."""
    if unit != "microsecond":
        return f"{amount}" + {"step": "", "week": "w", "month": "month"}[unit]
    return spelling.span(Span(amount, unit))


class Timeline:
    def __init__(self, reader: Reader, sample: Ints, notes: Notes) -> None:
        """`sample` holds times of one series, in any order."""
        self._reader, column = reader, reader.time_column
        unit: Unit = column.unit if column else "step"
        step = given = reader.input_options.step if column else None
        self._convert: Callable[[Ints], Ints] = lambda ticks: ticks
        sample = np.unique(sample)
        if column and column.spelling.shortest == _ONE_WEEK:
            step = self._in_weeks(given, unit)
        elif unit == "microsecond":
            step = step or _inferred(sample)
            if step.unit == "month":
                # Months may be stamped at their start, middle or end, or a few hours off by a zone.
                # So all times are shifted by what puts the first in the middle of its month.
                start = (
                    months(sample[:1] + DAY // 2).astype("datetime64[M]").astype("datetime64[us]")
                )
                shift = 15 * DAY - int(sample[0] - start.astype(np.int64)[0])
                unit, self._convert = "month", lambda ticks: months(ticks + shift)
        if step and step.unit != unit:
            kind = "step numbers" if unit == "step" else "no step numbers"
            raise UsageError(f"the times in {reader.name} are {kind}, unlike the step: drop --step")
        self._sample = sample = np.unique(self._convert(sample))
        stride = max(1, round(step.amount)) if step else _commonest(np.diff(sample))
        self.grid = TimeGrid.through(unit, stride, sample.tolist(), reader.input_options.timezone)
        if self.grid != TimeGrid() and not reader.input_options.step:
            notes.add(f"One step is {self.grid} (--step).")

    def _in_weeks(self, step: Span | None, unit: Unit) -> Span | None:
        """The step of numbered weeks. A bare number counts weeks."""
        if not step:
            return None if unit == "week" else _ONE_WEEK
        weeks = step.amount / (1 if step.unit == "step" else WEEK)
        if step.unit == "month" or weeks % 1:
            raise UsageError(f"the times in {self._reader.name} are whole weeks: drop --step")
        return Span(weeks if unit == "week" else weeks * WEEK, unit)

    def steps(self, ticks: Ints, where: Callable[[int], str]) -> Ints:
        steps, astray = self.grid.locate(self._convert(ticks))
        if (astray > 0).any():
            raise UsageError(
                f"{where(int((astray > 0).argmax()))}: this time lies between the steps of "
                f"{self.grid}. {self._advice()}"
            )
        return steps

    def _advice(self) -> str:
        """The longest step that every time of the file lies on."""
        assert self._reader.time_column
        grid, sample = self.grid, self._sample.tolist()
        usual = usual_stride(sample) if grid.unit == "microsecond" else grid.stride
        strides = {
            whole // parts
            for whole in (usual, grid.stride)
            for parts in range(1, _FINER + 1)
            if whole % parts == 0 and whole // parts != grid.stride
        }
        grids = [TimeGrid.through(grid.unit, n, sample, grid.zone) for n in sorted(strides)]
        common = 0
        for ticks in map(self._convert, self._reader.time_column.all_ticks()):
            ticks = np.unique(ticks)
            common = int(np.gcd.reduce(ticks - sample[0], initial=common))
            grids = [finer for finer in grids if _holds(finer, ticks)]
        stride = common if not grids or common * _FINER >= usual else grids[-1].stride
        advice = f"--step {spelt(stride, grid.unit)}"
        if self._reader.input_options.step:
            return f"Set {advice}"
        return f"Correct it if it is a slip, or else set {advice}"

    def show(self, step: int) -> str:
        time = self.grid.time(step)
        return (
            f"{time:%Y-%m-%d %H:%M:%S}" if time else str(self.grid.phase + step * self.grid.stride)
        )


def _holds(grid: TimeGrid, ticks: Ints) -> bool:
    steps, astray = grid.locate(ticks)
    return not (astray > 0).any() and len(np.unique(steps)) == len(steps)


def _inferred(sample: Ints) -> Span:
    distances = np.diff(sample)
    whole = np.round(distances / _MONTH)
    calendar = (whole > 0) & (abs(distances - whole * _MONTH) < _MONTH_SLACK)
    # Every 28 or 30 days is not monthly: months differ in length.
    if len(distances) and calendar.all() and (len(distances) < 3 or np.ptp(distances) > DAY / 2):
        return Span(_commonest(whole.astype(np.int64)), "month")
    return Span(usual_stride(sample.tolist()), "microsecond")


def _commonest(distances: Ints) -> int:
    """The step among whole-number distances: their greatest common divisor, as a rule.

    One odd row would ruin that. So the commonest distance is used if nine in ten are multiples of
    it, and it is at least 10: a small one could be commonest merely through gaps.
    """
    if not len(distances):
        return 1
    usual = Counter(sorted(distances.tolist())).most_common(1)[0][0]
    return int(
        usual if (distances % usual == 0).mean() > 0.9 and usual >= 10 else np.gcd.reduce(distances)
    )
