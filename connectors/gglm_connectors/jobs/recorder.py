"""Solves a replayed stream at even distances, for its history."""

from collections.abc import Sequence

import gglm
from gglm_connectors.outputs.history import HistoryPoint, Sink
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams.stream import feed

POINTS = 200  # by default
_WORK = 500_000_000  # a model's bytes times its points, so that a wide one gets fewer


class Recorder:
    def __init__(self, sinks: Sequence[Sink], every: int | None) -> None:
        self._sinks, self._every, self._expected = sinks, every, 0

    def expect(self, steps: int) -> None:
        self._expected = steps

    def feed(self, name: str, estimator: gglm.Estimator, grid: TimeGrid, block: Block) -> None:
        if self._sinks and not self._every:
            size = estimator.bytes_needed(estimator.locations, **estimator.options.keywords())
            self._every = -(-self._expected // min(max(_WORK // size, 10), POINTS)) or 1
        every = self._every if self._sinks else None
        while len(block.at):
            room = every - estimator.steps % every if every else len(block.at)
            part, block = block.part(slice(room)), block.part(slice(room, None))
            feed(name, estimator, grid, part)
            if every and estimator.steps % every == 0:
                self._record(HistoryPoint(name, estimator.solve(), grid.time(int(part.at[-1]))))

    def finish(self, point: HistoryPoint) -> None:
        if point.snapshot.steps % (self._every or 1):
            self._record(point)

    def _record(self, point: HistoryPoint) -> None:
        for sink in self._sinks:
            sink(point)
