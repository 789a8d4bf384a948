"""How far a placebo shifts each location in time."""

import math
import random
from typing import NamedTuple

import gglm
from gglm_connectors.errors import UsageError

# Any two locations end up this many memories apart, so that even a long cascade has died out, and
# at least _LEAST_DISTANCE steps, since the real memory may be longer than the model's.
_MEMORIES = 10
_LEAST_DISTANCE = 50
# A copy leaves out the last, unfinished period. With this many whole ones, that is a ninth at most.
_FEWEST_PERIODS = 8
_DRAWS = 20  # for each copy, before concluding that there are too few different ones


class Period(NamedTuple):
    steps: float
    name: str  # in the plural


class Shifts(NamedTuple):
    """Each copy turns every location round a circle of `length` steps, or rows."""

    period: Period | None  # offsets are whole periods of time; with None, they count rows
    length: int
    offsets: list[list[int]]  # by copy, and then by location


def choose(options: gglm.Options, width: int, rows: int, steps: int, copies: int) -> Shifts:
    """Shifts by the longest period that leaves room. Unlike `rows`, `steps` includes the gaps."""
    distance = max(_MEMORIES * options.memory, _LEAST_DISTANCE)
    for period in [*_periods(options), None]:
        unit = period.steps if period else 1
        slots = int((steps if period else rows) / unit)
        if slots < _FEWEST_PERIODS:
            continue
        if drawn := _draw(slots, math.ceil(distance / unit), width, copies):
            offsets = [[round(slot * unit) for slot in copy] for copy in drawn]
            return Shifts(period, round(slots * unit), offsets)
    raise UsageError(
        f"--placebo {copies}: {rows:,} steps are too few for that many different copies with "
        f"{width:,} locations {distance:,} steps apart. Get more data, or use fewer copies, fewer "
        "locations (--top) or a shorter --memory"
    )


def _periods(options: gglm.Options) -> list[Period]:
    """The clock's periods, the longest first. None may cut through a shorter season."""
    seasons = [season.period for season in options.season]
    found = [Period(steps, f"seasons of {steps:,g} steps") for steps in seasons]
    if day := options.steps_per_day:
        found = [Period(7 * day, "weeks"), Period(day, "days"), *found]

    def whole(ratio: float) -> bool:
        return ratio < 1 or math.isclose(ratio, round(ratio))

    fitting = [
        period
        for period in found
        if period.steps > 1
        and (period.steps in seasons or all(whole(period.steps / other) for other in seasons))
    ]
    return sorted(fitting, key=lambda period: -period.steps)


def _draw(slots: int, apart: int, width: int, copies: int) -> list[list[int]] | None:
    """Different ways to set the locations on a circle of slots, at least `apart` from each other.

    Half of the room is shared out evenly where that keeps them further apart, and the rest at
    random. The first location stays in place, since only the differences matter.
    """
    apart = max(apart, slots // (2 * width))
    spare = slots - width * apart
    if spare < 0:
        return None
    # Python keeps the sequence of `random()` the same in every version, and so the copies too.
    draw = random.Random(0).random
    found: list[list[int]] = []
    for _ in range(_DRAWS * copies):
        extras = sorted(int(draw() * (spare + 1)) for _ in range(width - 1))
        places = [rank * apart + extra for rank, extra in enumerate(extras, 1)]
        if (copy := [0, *sorted(places, key=lambda _: draw())]) not in found:
            found.append(copy)
        if len(found) == copies:
            return found
    return None
