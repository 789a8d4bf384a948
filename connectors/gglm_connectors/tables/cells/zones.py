"""Local times as instants in UTC."""

from collections.abc import Sequence
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gglm_connectors.steps.time_grid import EPOCH
from gglm_connectors.steps.zone_clock import QUARTER_HOUR
from gglm_connectors.tables.frame import Bools, Frame, Ints

_MICROSECOND = timedelta(microseconds=1)


def readings(ticks: Ints, local: Bools, zone: str) -> tuple[Ints, Ints]:
    """Local times as instants in UTC, by the offsets before and after a change of the clock.

    The two are equal except around a change. Where the clock went back, the time occurred twice
    and the first is the earlier. Where it skipped the time, the first is the later.
    """
    quarter, place = QUARTER_HOUR, ZoneInfo(zone)
    starts, index = np.unique(ticks // quarter * quarter, return_inverse=True)
    shown = [(EPOCH + int(start) * _MICROSECOND).replace(tzinfo=place) for start in starts]
    first, second = (
        np.array(
            [(t.replace(fold=fold).utcoffset() or timedelta()) // _MICROSECOND for t in shown],
            np.int64,
        )
        for fold in (0, 1)
    )
    return ticks - first[index] * local, ticks - second[index] * local


class Localiser:
    """Local times as instants. Row order tells the two passes of a repeated hour apart."""

    def __init__(self, zone: str, name: str) -> None:
        self._zone, self._name = zone, name
        self._last: dict[object, int] = {}
        self._falling: bool | None = None

    def apply(
        self, frame: Frame, ticks: Ints, local: Bools, series: Sequence[object] | None
    ) -> Ints:
        if self._falling is None:
            self._falling = bool(np.sign(np.diff(ticks)).sum() < 0)
        early, late = readings(ticks, local, self._zone)
        if (early > late).any():
            problem = (
                f"never occurred in {self._zone}. If the clock is not that zone's, drop --timezone"
            )
            raise frame.usage_error(int((early > late).argmax()), self._name, problem)
        for row in np.flatnonzero(early < late).tolist():
            # The time occurred twice. Take the reading that keeps this series moving one way.
            # ±2⁶² stands for "no row yet", and lies beyond every tick.
            key = series[row] if series else None
            if self._falling:
                early[row] = late[row] if late[row] < self._last.get(key, 2**62) else early[row]
            elif early[row] <= self._last.get(key, -(2**62)):
                early[row] = late[row]
            self._last[key] = early[row]
        return early
