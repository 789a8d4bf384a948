"""Gives the live page the bounds from before this member took a stream up."""

from concurrent.futures import Future
from logging import WARNING
from typing import NamedTuple

from gglm_connectors.background import in_background
from gglm_connectors.daemon.solver_thread import SolveResult
from gglm_connectors.logs import log
from gglm_connectors.outputs.history import HistoryFolder
from gglm_connectors.outputs.page.recall import recalled
from gglm_connectors.outputs.page.trace import Trace, TracePoint

_MOST_STREAMS = 16  # whose past stays in memory; another look reads it again


class _Reading(NamedTuple):
    resumed_at: float  # tells a stream from an earlier one of its name
    points: Future[tuple[TracePoint, ...]]


class Past:
    """It reads only when someone looks, one stream at a time, and nobody waits for it."""

    def __init__(self, history: HistoryFolder | None) -> None:
        self._history = history
        self._readings: dict[str, _Reading] = {}

    def trace(self, name: str, result: SolveResult) -> Trace:
        """The result's trace, after as much of its past as has been read."""
        if not self._history or result.resumed_at is None:
            return result.trace
        reading = self._readings.get(name)
        if not reading or reading.resumed_at != result.resumed_at:
            if all(other.points.done() for other in self._readings.values()):
                self._start(self._history, name, result, result.resumed_at)
            return result.trace
        if not reading.points.done():
            return result.trace
        return Trace(reading.points.result() + result.trace.points)

    def _start(self, history: HistoryFolder, name: str, result: SolveResult, since: float) -> None:
        def read() -> tuple[TracePoint, ...]:
            first, totals = result.trace.points[0], result.snapshot.totals
            try:
                return recalled(history.parts_before(since), name, first, totals, result.grid)
            except Exception as error:  # whatever a file holds, the page can do without it
                log(WARNING, "history not read", stream=name, why=repr(error))
                return ()

        self._readings[name] = _Reading(since, in_background(read, "history"))
        if len(self._readings) > _MOST_STREAMS:
            del self._readings[next(iter(self._readings))]
