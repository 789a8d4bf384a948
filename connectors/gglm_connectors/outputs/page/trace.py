"""A thin history of one stream, for the page's charts."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import gglm

_MOST_POINTS = 60  # enough for a small chart; the daemon keeps this many for every stream
_INTERVAL = np.dtype([(side, np.float32) for side in gglm.Interval._fields])
_CLIPPED = 1e30  # larger values are clipped, as they might overflow single precision
UNBOUNDED = _CLIPPED / 10  # from here on, a value in a trace stands for infinity


class TracePoint(NamedTuple):
    """One solve. Its intervals are one array, with the fields estimate, lower and upper."""

    steps: int
    time: datetime | None
    intervals: NDArray[np.void]

    @property
    def spectral_radius(self) -> NDArray[np.void]:
        return self.intervals[:1]

    @property
    def totals(self) -> NDArray[np.void]:
        return self.intervals[1:]


@dataclass(frozen=True)
class Trace:
    """The first solve, the latest one, and a thinned selection of those between."""

    points: tuple[TracePoint, ...] = ()

    def extended(self, snapshot: gglm.Snapshot, time: datetime | None) -> "Trace":
        intervals = np.empty(1 + len(snapshot.totals), _INTERVAL)
        for side, radius in snapshot.spectral_radius._asdict().items():
            values = np.append(radius, getattr(snapshot.totals, side))
            intervals[side] = values.clip(-_CLIPPED, _CLIPPED)
        points = [*self.points, TracePoint(snapshot.steps, time, intervals)]
        if len(points) > _MOST_POINTS:
            # Drop the point whose neighbours are closest. Distance is measured in √steps, which
            # keeps more points at the start, where the bounds move most.
            steps = np.sqrt([point.steps for point in points])
            del points[1 + int((steps[2:] - steps[:-2]).argmin())]
        return Trace(tuple(points))
