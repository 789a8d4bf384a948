"""Which bin a time falls in. Bins lie where `gglm replay --events --bin` puts them."""

from datetime import timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from gglm_connectors.errors import UsageError
from gglm_connectors.options.units import DAY, Span
from gglm_connectors.steps.time_grid import EPOCH
from gglm_connectors.steps.zone_clock import QUARTER_HOUR

MICROSECOND = timedelta(microseconds=1)
_MONDAY = 4 * DAY  # 5 January 1970; weekly bins begin on Mondays
# Bins are aligned to the zone's offset on this day, so that daylight saving does not move them.
_WINTER = (EPOCH.replace(year=2020) - EPOCH) // MICROSECOND


class Bins:
    def __init__(self, size: Span, zone: str | None) -> None:
        if size.unit == "month":
            raise UsageError("--bin: messages need steps of one length, and months have none")
        if size.unit != "microsecond" or round(size.amount) < 1:
            raise UsageError("--bin must be a duration such as 30s, 10min or 1d")
        self.length, self.zone = round(size.amount), ZoneInfo(zone) if zone else None
        self.whole_days = self.length % DAY == 0
        self._start = _MONDAY if self.length % (7 * DAY) == 0 else 0
        self._phase = self._start - _offset(_WINTER // QUARTER_HOUR, self.zone)

    def step(self, time: int) -> int:
        if self.zone and self.whole_days:  # these follow the local calendar
            return (time + _offset(time // QUARTER_HOUR, self.zone) - self._start) // self.length
        return (time - self._phase) // self.length

    def start(self, step: int) -> int:
        """The time that stands for a step. These are evenly spaced, even where days are not."""
        return self._phase + step * self.length

    def text(self, step: int) -> str:
        return show_time(self.start(step))


def show_time(time: int) -> str:
    return (EPOCH + time * MICROSECOND).isoformat()


@lru_cache(maxsize=1024)  # ten days of quarter hours, which is more than any likely disorder
def _offset(quarter: int, zone: ZoneInfo | None) -> int:
    if not zone:
        return 0
    moment = (EPOCH + quarter * QUARTER_HOUR * MICROSECOND).astimezone(zone)
    return (moment.utcoffset() or timedelta()) // MICROSECOND
