"""A thin history of one stream, for the page's charts."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import gglm

_MOST = 60


class TracePoint(NamedTuple):
    steps: int
    time: datetime | None
    values: NDArray[np.float32]  # (3, 1 + links): the spectral radius, then each total


@dataclass(frozen=True)
class Trace:
    """The latest mark, behind others that are spread evenly over the steps."""

    points: tuple[TracePoint, ...] = ()

    def extended(self, snapshot: gglm.Snapshot, time: datetime | None) -> "Trace":
        totals = snapshot.totals
        values = np.empty((3, 1 + len(totals)))
        values[:, 0] = snapshot.spectral_radius
        values[:, 1:] = totals.estimate, totals.lower, totals.upper
        points = [
            *self.points,
            TracePoint(snapshot.steps, time, values.clip(-1e30, 1e30).astype(np.float32)),
        ]
        if len(points) > _MOST:
            steps = np.sqrt([point.steps for point in points])  # bounds move most at the start
            del points[1 + int((steps[2:] - steps[:-2]).argmin())]
        return Trace(tuple(points))
