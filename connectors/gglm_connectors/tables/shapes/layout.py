"""Runs laid end to end as one series. A missing step between them keeps lags from crossing."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np

from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.tables.frame import Bools, Floats, Ints
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.pitfalls import repeats
from gglm_connectors.tables.pitfalls.strata import Strata
from gglm_connectors.tables.reader import Reader
from gglm_connectors.tables.shapes.timeline import Timeline, spelt

_LIMITS = np.iinfo(np.int64)


class Layout:
    """A step has a number in its run, and a place, `at`, in the series. In one run they agree."""

    def __init__(self, firsts: Ints, lasts: Ints) -> None:
        """Each run's first and last step. An empty run ends before it begins."""
        self.firsts, self.lasts = firsts, np.maximum(lasts, firsts - 1)
        lengths = self.lasts - firsts + 1
        self._starts = firsts[0] + np.r_[0, np.cumsum(lengths + 1)[:-1]]
        self.first, self.last = int(firsts[0]), int(self._starts[-1] + lengths[-1] - 1)

    def at(self, runs: Ints, steps: Ints) -> Ints:
        return np.asarray(steps + (self._starts[runs] - self.firsts[runs]))

    def own(self, at: Ints) -> tuple[Ints, Ints]:
        """The runs and their own steps."""
        runs = np.maximum(np.searchsorted(self._starts, at, side="right") - 1, 0)
        return runs, at - (self._starts[runs] - self.firsts[runs])

    def holds(self, runs: Ints, steps: Ints) -> Bools:
        return (self.firsts[runs] <= steps) & (steps <= self.lasts[runs])

    def in_every_run(self, steps: Ints) -> Ints:
        """The places of these rising steps, in each run that holds them."""
        starts = np.searchsorted(steps, self.firsts)
        held = np.searchsorted(steps, self.lasts, side="right") - starts
        runs = np.repeat(np.arange(len(held)), held)
        return self.at(runs, steps[np.arange(len(runs)) + (starts + held - np.cumsum(held))[runs]])

    def seen_from_outside(self, grid: TimeGrid) -> TimeGrid:
        return grid if len(self.firsts) == 1 else RunGrid(**asdict(grid), layout=self)


@dataclass(frozen=True)
class RunGrid(TimeGrid):
    """Seasons follow each run's own clock. The whole series has no dates. It is never stored."""

    layout: Layout = field(kw_only=True)

    def time(self, step: int) -> None:
        return None

    def clock(self, steps: Ints) -> Floats:
        _, own = self.layout.own(steps)
        found = super().clock(own)
        return own.astype(float) if found is None else found

    def clock_breaks(self, first: int, last: int) -> Ints:
        """Those within the runs, since no idle steps reach from one run into the next."""
        return self._breaks[slice(*np.searchsorted(self._breaks, [first, last]))]

    @cached_property
    def _breaks(self) -> Ints:
        earliest, latest = int(self.layout.firsts.min()), int(self.layout.lasts.max())
        return self.layout.in_every_run(super().clock_breaks(earliest, latest))


class Joins:
    """Puts a row of missing counts between two runs, as a table would that was joined by hand."""

    def __init__(self) -> None:
        self._run: int | None = None

    def marked(self, block: Block, runs: Ints) -> Block:
        before, self._run = runs[0] if self._run is None else self._run, int(runs[-1])
        (starts,) = np.nonzero(np.diff(runs, prepend=before))
        if not len(starts):
            return block
        return Block(
            np.insert(block.at, starts, block.starts[starts] - 1),
            np.insert(block.counts, starts, np.nan, axis=0),
            np.insert(block.covariates, starts, np.nan, axis=0),
            None if block.idle is None else np.insert(block.idle, starts, 0),
        )


class Extents:
    """The earliest and latest tick of each run."""

    def __init__(self, runs: int) -> None:
        self._earliest, self._latest = np.full(runs, _LIMITS.max), np.full(runs, _LIMITS.min)

    def add(self, runs: Ints, ticks: Ints) -> None:
        np.minimum.at(self._earliest, runs, ticks)
        np.maximum.at(self._latest, runs, ticks)

    def ends(self) -> tuple[Ints, Ints]:
        """A run that has no rows gets one tick of another's."""
        empty, other = self._earliest > self._latest, self._earliest.min()
        return np.where(empty, other, self._earliest), np.where(empty, other, self._latest)


class Placement:
    """Where each row of a table lies in the series."""

    def __init__(self, reader: Reader, sample: Ints, extents: Extents, notes: Notes) -> None:
        """`sample` holds times of one location in one run."""
        self._timeline, self._runs = Timeline(reader, sample, notes), reader.runs
        self._reader = reader
        self.grid = grid = self._timeline.grid
        earliest, latest = extents.ends()
        # Each run may have begun at any moment, and so lie off the grid by an amount of its own.
        self._offsets = np.zeros(len(earliest), np.int64)
        if len(earliest) > 1 and reader.time_column and reader.time_column.unit == grid.unit:
            half = grid.stride // 2
            self._offsets = (earliest - grid.phase + half) % grid.stride - half
        self.layout = Layout(
            self._timeline.steps(
                earliest - self._offsets, lambda _: f"{reader.name}, the first time"
            ),
            self._timeline.steps(latest - self._offsets, lambda _: f"{reader.name}, the last time"),
        )

    def at(self, runs: Ints, ticks: Ints, where: Callable[[int], str]) -> Ints:
        return self.layout.at(runs, self._timeline.steps(ticks - self._offsets[runs], where))

    def show(self, at: int) -> str:
        (run,), (step,) = self.layout.own(np.array([at]))
        return self._timeline.show(step) + f" in run {self._runs.names[run]!r}" * (
            len(self._runs) > 1
        )

    def advice(self, strata: Strata, at: int, local: bool) -> str:
        """What to do about two rows for one step. `local` times had no offset from UTC."""
        _, (step,) = self.layout.own(np.array([at]))
        shown = self.grid.time(step) if local and not self.grid.zone else None
        return repeats.advice(self._reader, strata, spelt(self.grid.stride, self.grid.unit), shown)

    def near(self, tick: int) -> str:
        step, _ = self.grid.locate(tick)
        return self._timeline.show(step)
