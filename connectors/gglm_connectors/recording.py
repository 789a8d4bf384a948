"""Solves a replayed stream at even distances, for its history."""

from collections.abc import Sequence

import gglm
from gglm_connectors.block import Block
from gglm_connectors.grid import Grid
from gglm_connectors.history import Point, Sink
from gglm_connectors.streams.stream import feed

POINTS = 200  # by default


class Recorder:
    def __init__(self, sinks: Sequence[Sink], every: int | None) -> None:
        self._sinks, self._every = sinks, every

    def expect(self, steps: int) -> None:
        self._every = self._every or -(-steps // POINTS) or 1

    def feed(self, name: str, estimator: gglm.Estimator, grid: Grid, block: Block) -> None:
        every = self._every if self._sinks else None
        while len(block.at):
            room = every - estimator.steps % every if every else len(block.at)
            part, block = block.part(slice(room)), block.part(slice(room, None))
            feed(name, estimator, grid, part)
            if every and estimator.steps % every == 0:
                self._record(Point(name, estimator.solve(), grid.time(int(part.at[-1]))))

    def finish(self, point: Point) -> None:
        if point.snapshot.steps % (self._every or 1):
            self._record(point)

    def _record(self, point: Point) -> None:
        for sink in self._sinks:
            sink(point)
