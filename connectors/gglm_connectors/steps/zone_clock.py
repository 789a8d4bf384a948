"""A zone's offset from UTC, and the instants at which it changes."""

from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from gglm_connectors.options.units import DAY, SECOND

QUARTER_HOUR = 900 * SECOND  # clocks change on quarter hours, so one look-up serves for each
_EARLIEST, _LATEST = -(2**55), 2**57  # keep absurd times within the years that datetime can hold
_STRETCH = 64 * DAY  # is searched at once, and remembered


def offsets(ticks: NDArray[np.int64], zone: str) -> NDArray[np.int64]:
    """How far a zone's clock was ahead of UTC at these instants."""
    quarters = np.clip(ticks, _EARLIEST, _LATEST) // QUARTER_HOUR
    starts, index = np.unique(quarters, return_inverse=True)
    place = ZoneInfo(zone)
    found = [_offset(start * QUARTER_HOUR, place) for start in starts.tolist()]
    return np.array(found, np.int64)[index] * SECOND


def changes(first: int, last: int, zone: str) -> NDArray[np.int64]:
    """The instants after `first` and up to `last` at which `offsets` takes a new value."""
    low, high = (min(max(tick, _EARLIEST), _LATEST) // _STRETCH for tick in (first, last))
    found = (tick for stretch in range(low, high + 1) for tick in _changes_in(stretch, zone))
    return np.array([tick for tick in found if first < tick <= last], np.int64)


@lru_cache(maxsize=4096)
def _changes_in(stretch: int, zone: str) -> tuple[int, ...]:
    """No zone has changed its clock twice within a day, so one look a day misses nothing."""
    place, found = ZoneInfo(zone), []
    days = range(stretch * _STRETCH, (stretch + 1) * _STRETCH + 1, DAY)
    for (day, old), (_, new) in pairwise((day, _offset(day, place)) for day in days):
        if old != new:
            quarters = range(day + QUARTER_HOUR, day + DAY + 1, QUARTER_HOUR)
            found.append(next(tick for tick in quarters if _offset(tick, place) != old))
    return tuple(found)


def _offset(tick: int, place: ZoneInfo) -> float:
    moment = datetime.fromtimestamp(tick // SECOND, place)
    return (moment.utcoffset() or timedelta()).total_seconds()
