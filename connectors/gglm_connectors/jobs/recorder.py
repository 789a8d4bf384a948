"""Solves a replayed stream at even distances, for its history, and keeps its steps for placebos."""

from collections import defaultdict
from collections.abc import Sequence

import gglm
from gglm_connectors.errors import UsageError
from gglm_connectors.jobs.placebo import Placebo
from gglm_connectors.outputs.history import HistoryPoint, Sink
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.row_numbers import RowNumbers
from gglm_connectors.steps.time_grid import ShiftedGrid, TimeGrid
from gglm_connectors.streams.estimator_factory import bytes_taken
from gglm_connectors.streams.stream import feed

# Each point costs a solve. By default there are enough for a smooth chart, but a large model gets
# fewer: its bytes times its points stay within _WORK, down to a floor that still shows a trend.
POINTS = 200
_FEWEST_POINTS = 10
_WORK = 500_000_000


class Recorder:
    def __init__(
        self, sinks: Sequence[Sink], every: int | None, placebo: Placebo | None = None
    ) -> None:
        self._sinks, self._every, self._expected, self._placebo = sinks, every, 0, placebo
        self.row_numbers = defaultdict[gglm.Estimator, RowNumbers](RowNumbers)

    def expect(self, steps: int) -> None:
        self._expected = steps

    def feed(self, name: str, estimator: gglm.Estimator, grid: TimeGrid, block: Block) -> None:
        if self._placebo and isinstance(grid, ShiftedGrid):
            raise UsageError(
                f"--placebo cannot shift stream {name!r}, whose time went back after a wrong "
                "clock. Leave that part out with --from or --until"
            )
        if self._placebo:
            self._placebo.keep(estimator, block)
        shift = grid.shift if isinstance(grid, ShiftedGrid) else 0
        self.row_numbers[estimator].add(block._replace(at=block.at - shift))
        if self._sinks:
            estimator.keep_rates()  # for a report's chart of the fit
        if self._sinks and not self._every:
            points = min(max(_WORK // bytes_taken(estimator), _FEWEST_POINTS), POINTS)
            self._every = -(-self._expected // points) or 1
        every = self._every if self._sinks else None
        while len(block.at):
            room = every - estimator.steps % every if every else block.steps
            part, block = block.split(room)
            feed(name, estimator, grid, part)
            if every and estimator.steps % every == 0:
                self._record(HistoryPoint(name, estimator.solve(), grid.time(int(part.at[-1]))))

    def finish(self, point: HistoryPoint) -> None:
        """Record a stream's last point, unless `feed` has just done so."""
        if point.snapshot.steps % (self._every or 1):
            self._record(point)

    def _record(self, point: HistoryPoint) -> None:
        for sink in self._sinks:
            sink(point)
