"""A thin history of one stream, for the page's charts."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import gglm
from gglm_connectors.outputs.ranking import Rows, Selection, Verdicts

_MOST_POINTS = 60  # enough for a small chart; the daemon keeps this many for every stream
_MOST_TOTALS = 20_000  # in one point. All of a million, in 60 points, would take 720 MB.
_INTERVAL = np.dtype([(side, np.float32) for side in gglm.Interval._fields])
_CLIPPED = 1e30  # larger values are clipped, as they might overflow single precision
UNBOUNDED = _CLIPPED / 10  # from here on, a value in a trace stands for infinity


class TracePoint(NamedTuple):
    """One solve. Its intervals are one array, with the fields estimate, lower and upper."""

    steps: int
    time: datetime | None
    intervals: NDArray[np.void]
    kept: Rows | None = None  # the rows of the totals that it has, rising; None if it has all
    recalled: bool = False  # it was read back from the history

    @property
    def spectral_radius(self) -> NDArray[np.void]:
        return self.intervals[:1]

    def totals(self, rows: Rows) -> NDArray[np.void]:
        """One that was not kept is NaN."""
        if self.kept is None:
            return self.intervals[1 + rows]
        places = self.kept.searchsorted(rows).clip(max=len(self.kept) - 1)
        found: NDArray[np.void] = self.intervals[1 + places]
        found[self.kept[places] != rows] = np.nan
        return found


def as_intervals(*sides: NDArray[np.float64]) -> NDArray[np.void]:
    """From estimates, lower bounds and upper bounds."""
    intervals = np.empty(len(sides[0]), _INTERVAL)
    for name, values in zip(gglm.Interval._fields, sides, strict=True):
        intervals[name] = values.clip(-_CLIPPED, _CLIPPED)
    return intervals


@dataclass(frozen=True)
class Trace:
    """The first solve, the latest one, and a thinned selection of those between."""

    points: tuple[TracePoint, ...] = ()

    def extended(self, snapshot: gglm.Snapshot, time: datetime | None) -> "Trace":
        totals, kept = snapshot.totals, None
        if len(totals) > _MOST_TOTALS:
            every = Selection(totals, np.arange(len(totals)))
            kept = np.sort(every.strongest(_MOST_TOTALS, Verdicts(snapshot)).rows)
        rows, radius = slice(None) if kept is None else kept, snapshot.spectral_radius._asdict()
        intervals = as_intervals(
            *(np.append(radius[side], getattr(totals, side)[rows]) for side in radius)
        )
        points = [*self.points, TracePoint(snapshot.steps, time, intervals, kept)]
        if len(points) > _MOST_POINTS:
            # Drop the point whose neighbours are closest. Distance is measured in √steps, which
            # keeps more points at the start, where the bounds move most.
            steps = np.sqrt([point.steps for point in points])
            del points[1 + int((steps[2:] - steps[:-2]).argmin())]
        return Trace(tuple(points))
