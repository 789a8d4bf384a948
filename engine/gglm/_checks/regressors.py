"""The regressors that the checks try. Each is known before its step, and the model lacks it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, Ints
from gglm._kernels.base.records import Rows
from gglm._model.layout import Layout
from gglm._options import Options

AVERAGES = 4  # the first regressors; each later one is a rhythm
# In steps. A baseline that moves at any speed from a few steps to thousands shows in one of them.
_SHORT, _LONG_OVER_SHORT = 8, 16


class Period(NamedTuple):
    name: str
    steps: float
    bins: int
    knots: int  # what a season of this period should start with

    def visits(self, rows: Rows, last: bool = False) -> Ints:
        """The bin of each row's first or `last` step, numbered through all periods."""
        at = rows.at if last else rows.at - np.maximum(rows.stretch - 1, 0)
        return _kernels.checks.visits(at, rows.clock_offset, self.bins / self.steps)


def periods(options: Options, width: int) -> tuple[Period, ...]:
    """Those that last at least two steps, for a stream with `width` targets."""
    return _periods(options.steps_per_day, width) if options.steps_per_day else ()


@lru_cache(maxsize=16)
def _periods(day: float, width: int) -> tuple[Period, ...]:
    # A day's bins are at least a minute long, or ten in a wide stream to save memory, and a week's
    # an hour. Stored states depend on that.
    day_bins = 1440 if width <= 100 else 144
    both = (
        Period("day", day, bins=min(int(day), day_bins), knots=min(int(day), 24)),
        Period(
            "week",
            7 * day,
            bins=min(int(7 * day), 168),
            knots=min(int(7 * day), 7 if day < 2 else 14),
        ),
    )
    return tuple(period for period in both if period.steps >= 2)


def regressor_count(options: Options) -> int:
    return AVERAGES + len(periods(options, 1))


class Context(NamedTuple):
    """What the regressors of all targets need to know of n rows."""

    windows: tuple[float, float]  # of the two running averages
    lengths: Floats  # (n,), as `Rows.lengths`
    total: Floats  # (n,): the stream's counts
    periods: tuple[Period, ...]
    visits: tuple[Ints, ...]  # for each period, (n,): the bin, numbered through all periods

    @classmethod
    def of(cls, options: Options, rows: Rows) -> "Context":
        """The first `memory` rows only supply lags."""
        known = periods(options, rows.counts.shape[1])
        rows = rows.part(slice(options.memory, None))
        visits = tuple([period.visits(rows) for period in known])
        total = _kernels.checks.row_totals(rows.counts)
        short = max(_SHORT, 2 * options.memory)  # the model's own lags explain a shorter one
        windows = float(short), float(short * _LONG_OVER_SHORT)
        return cls(windows, rows.lengths(), total, known, visits)


class Rhythm(NamedTuple):
    """The residuals of earlier periods, by their time within the period."""

    profile: Floats  # (G, bins)
    level: Floats  # (G,): their running average over a period
    open_sum: Floats  # (G,): of the bin that the stream is in
    open_visit: Ints  # (G,): which one that is


@dataclass(frozen=True, eq=False)
class CheckRegressors:
    averages: Floats  # (G, 7), as `running_averages` describes
    rhythms: tuple[Rhythm, ...]

    @classmethod
    def empty(cls, layout: Layout, locations: int) -> "CheckRegressors":
        zeros, no_visit = np.zeros(locations), np.zeros(locations, np.int64)
        rhythms = (
            Rhythm(np.zeros((locations, period.bins)), zeros, zeros, no_visit)
            for period in periods(layout.options, len(layout.targets))
        )
        return cls(np.zeros((locations, 7)), tuple(rhythms))

    @property
    def mean(self) -> Floats:
        """Of each target's counts so far."""
        return self.averages[:, 4]

    def over(self, context: Context, y: Floats, usable: Bools) -> tuple["CheckRegressors", Floats]:
        """The averages after counts y (G, n), and the regressors (G, k, n) of those steps."""
        found = np.empty((len(y), AVERAGES + len(self.rhythms), y.shape[1]))
        averages = self.averages.copy()
        _kernels.checks.running_averages(
            y, usable, context.total, context.lengths, context.windows, averages, found
        )
        for index, (rhythm, visits) in enumerate(zip(self.rhythms, context.visits, strict=True)):
            # What all days share belongs to the day, and what all bins share is no rhythm at all.
            bins = rhythm.profile.shape[1]
            repeats = 7 if index and bins % 7 == 0 else bins
            _kernels.checks.read_profile(rhythm.profile, visits, repeats, AVERAGES + index, found)
        return CheckRegressors(averages, self.rhythms), found

    def with_residuals(self, context: Context, residuals: Floats) -> "CheckRegressors":
        """The rhythms after these residuals (G, n), which are 0 where there is none."""
        rhythms = tuple(Rhythm._make(array.copy() for array in old) for old in self.rhythms)
        for rhythm, period, visits in zip(rhythms, context.periods, context.visits, strict=True):
            _kernels.checks.add_to_profile(
                residuals, context.lengths, visits, period.steps, *rhythm
            )
        return CheckRegressors(self.averages, rhythms)
