"""How times become step numbers.

A tick is a time as a whole number: microseconds, months or weeks since 1970, or a step number as it
was written.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gglm_connectors.errors import UsageError
from gglm_connectors.options.units import DAY, SECOND, Span, Unit, show_span
from gglm_connectors.steps.zone_clock import changes, offsets

Ticks = TypeVar("Ticks", int, NDArray[np.int64])

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# A smaller number is a step number, and a larger one a time since 1970. As seconds this is
# September 2001: most times are later, and few streams have had so many steps.
FIRST_EPOCH_NUMBER = 10**9
_PHASE_SAMPLE = 200  # times; the search for the phase is quadratic in them
_POWERS_OF_TWO = np.r_[-(2 ** np.arange(54)), 0, 2 ** np.arange(54)]

# The step lengths that people choose, in microseconds. An inferred step is rounded to these.
_ROUND_STEPS = [
    *(n * 1000 for n in (1, 10, 20, 50, 100, 200, 250, 500)),
    *(n * SECOND * scale for scale in (1, 60) for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 45)),
    *(n * 3600 * SECOND for n in (1, 2, 3, 4, 6, 8, 12)),
    *(n * DAY for n in (1, 2, 3, 7, 14)),
]


@dataclass(frozen=True)
class TimeGrid:
    """Step k lies at `phase + k·stride` ticks. Ticks count `unit`s, from 1970 for the calendar.

    Checkpoints store this as a map: the names and the order of the fields must stay.
    """

    unit: Unit = "step"
    stride: int = 1
    phase: int = 0
    zone: str | None = None  # whose clock the seasons follow

    @classmethod
    def through(cls, unit: Unit, stride: int, ticks: Iterable[int], zone: str | None) -> "TimeGrid":
        """The grid with this stride that lies nearest to a sample of ticks."""
        sample = sorted(ticks)[:_PHASE_SAMPLE]

        def misfit(phase: int) -> int:
            return sum(min((t - phase) % stride, (phase - t) % stride) for t in sample)

        return cls(unit, stride, min((t % stride for t in sample), key=misfit, default=0), zone)

    def locate(self, ticks: Ticks) -> tuple[Ticks, Ticks]:
        """The nearest steps, and each tick's distance from its step less the allowed jitter.

        A time may miss its step by a third of one. That leaves the middle third between two steps,
        where the result is positive, to show that the step length is wrong.
        """
        steps = (ticks - self.phase + self.stride // 2) // self.stride
        jitter = self.stride // 3 if self.unit == "microsecond" else 0
        return steps, abs(ticks - self.phase - steps * self.stride) - jitter

    def time(self, step: int) -> datetime | None:
        """When a step began, if steps are times at all."""
        ticks = self.phase + int(step) * self.stride
        try:
            if self.unit == "microsecond":
                return EPOCH + timedelta(microseconds=ticks)
            if self.unit == "month":
                return datetime(1970 + ticks // 12, ticks % 12 + 1, 1, tzinfo=UTC)
            if self.unit == "week":
                monday = datetime.fromisocalendar(1970 + ticks // 52, ticks % 52 + 1, 1)
                return monday.replace(tzinfo=UTC)
        except (OverflowError, ValueError):
            pass
        return None

    def first_from(self, moment: datetime) -> int:
        """The first step that does not begin before a time, give or take the jitter."""
        moment, (year, week, day) = moment.astimezone(UTC), moment.isocalendar()
        if self.unit == "microsecond":
            ticks = (moment - EPOCH) // timedelta(microseconds=1) - self.stride // 3
        elif self.unit == "month":
            ticks = (moment.year - 1970) * 12 + moment.month - 1 + (moment.day > 1)
        else:
            ticks = (year - 1970) * 52 + min(week - 1 + (day > 1), 52)
        return -((self.phase - ticks) // self.stride)

    def clock(self, steps: NDArray[np.int64]) -> NDArray[np.float64] | None:
        """The local time in steps since 1970, so that seasons follow daylight saving.

        It is None where the step numbers serve as they are.
        """
        if not (zone := self._clock_zone):
            return None
        return steps + self._ahead(self.phase + steps * self.stride, zone)

    def clock_breaks(self, first: int, last: int) -> NDArray[np.int64]:
        """The steps from `first` and before `last` after which the clock's offset may change."""
        if not (zone := self._clock_zone):
            return np.zeros(0, np.int64)
        start, end = (self.phase + step * self.stride for step in (first, last))
        ticks = changes(start, end, zone)
        found = [(ticks - 1 - self.phase) // self.stride]
        for ahead in np.unique(self._ahead(np.r_[start, ticks], zone)):
            if ahead % 1:
                # The fraction is rounded otherwise once the clock passes a power of two.
                passing = _POWERS_OF_TWO - math.ceil(ahead)
                found.append(passing[(first <= passing) & (passing < last)])
        return np.unique(np.concatenate(found))

    @property
    def _clock_zone(self) -> str | None:
        return self.zone if self.unit == "microsecond" and self.stride < DAY else None

    def _ahead(self, ticks: NDArray[np.int64], zone: str) -> NDArray[np.float64]:
        return (self.phase + offsets(ticks, zone)) / self.stride

    @property
    def steps_per_day(self) -> float | None:
        """None where steps are not times, or are too long to show a daily or weekly rhythm."""
        return DAY / self.stride if self.unit == "microsecond" and self.stride < 7 * DAY else None

    def steps_in(self, span: Span, flag: str) -> float:
        """`flag` is the option that gave the span, for the error."""
        if span.unit == "step":
            return span.amount
        if self.unit == "step":
            raise UsageError(
                f"{flag} {show_span(*span)} needs times; for numbered steps give a number"
            )
        month = 365.2425 * DAY / 12  # the Gregorian calendar's average
        # On a grid of numbered weeks every year has 52, so a season of a year must be 52 steps.
        week = month * 12 / 52 if span.unit == "month" else 7 * DAY
        lengths = {"microsecond": 1, "month": month, "week": week}
        # The rounding removes binary noise from a period that is a whole number of steps.
        return round(span.amount * lengths[span.unit] / lengths[self.unit] / self.stride, 9)

    def __str__(self) -> str:
        return show_span(self.stride, self.unit)


@dataclass(frozen=True)
class ShiftedGrid(TimeGrid):
    """The same times under step numbers that are higher by `shift`. It is never stored."""

    shift: int = 0

    def time(self, step: int) -> datetime | None:
        return super().time(step - self.shift)

    def clock(self, steps: NDArray[np.int64]) -> NDArray[np.float64]:
        found = super().clock(own := steps - self.shift)
        return own.astype(float) if found is None else found


def usual_stride(ticks: Iterable[int]) -> int:
    """The commonest distance between neighbouring times, seen through gaps and jitter."""
    distances = [b - a for a, b in pairwise(sorted(set(ticks)))]
    if not distances:
        return SECOND
    exact, repeats = Counter(sorted(distances)).most_common(1)[0]
    # If most distances are the same whole number of seconds, that may be the step even though it
    # is not round, such as 7 minutes or 61 seconds. Jitter could make such a majority too, so it
    # must be four in five. Steps below 5 seconds are left to the rounding.
    if repeats > len(distances) / 2 and exact % SECOND == 0 and exact >= 5 * SECOND:
        rounded = _rounded(exact)
        if repeats >= 0.8 * len(distances) or rounded == exact:
            return exact
    return Counter(sorted(map(_rounded, distances))).most_common(1)[0][0]


def _rounded(distance: int) -> int:
    """The nearest round step, if it is within an eighth. More would absorb steps that are meant."""
    nearest = min(_ROUND_STEPS, key=lambda step: abs(step - distance) / step)
    return nearest if abs(nearest - distance) <= nearest / 8 else distance


def epoch_scale(number: float) -> float:
    """Microseconds per unit of a time since 1970, told from its size.

    10¹¹ is the year 5138 as seconds and 1973 as milliseconds, so no likely time is misread. The
    same holds for microseconds and nanoseconds.
    """
    limits = ((1e11, 1e6), (1e14, 1e3), (1e17, 1.0))
    return next((scale for limit, scale in limits if abs(number) < limit), 1e-3)
