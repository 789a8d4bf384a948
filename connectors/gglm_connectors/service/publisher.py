"""Decides which streams are due for a solve, and knows how stale each result is."""

import time
from collections.abc import Mapping

from gglm_connectors.history import Folder, Point
from gglm_connectors.service.solver import Job, Key, Solver
from gglm_connectors.streams.partition import Partition


class Publisher:
    def __init__(
        self, every: float, forecast_steps: int = 1, history: Folder | None = None
    ) -> None:
        self.every, self.history = every, history
        self._recorded: dict[str, int] = {}
        self.solver = Solver(forecast_steps)
        self.steps: Mapping[str, int] = {}  # taken in by now, solved or not
        self._offered: dict[Key, tuple[int, float]] = {}

    def update(self, partitions: Mapping[int, Partition], at_once: bool = False) -> None:
        now, steps = time.time(), dict[str, tuple[int, int]]()
        for number, partition in partitions.items():
            for name, stream in partition.streams.items():
                key, progress = (number, name), (stream.order.next, stream.steps)
                steps[name] = max(progress, steps.get(name, progress))
                offered, when = self._offered.get(key, (-1, 0.0))
                if offered != stream.steps and (at_once or not 0 <= now - when < self.every):
                    self._offered[key] = stream.steps, now
                    job = Job(stream.estimator.copy(), stream.grid, stream.order.next - 1, now)
                    self.solver.offer(key, job)
        self.steps = {name: count for name, (_, count) in steps.items()}
        if self.history:
            self._record(self.history, all_due=False)
            self.history.tick()

    def close(self) -> None:
        self.solver.stop()
        if self.history:
            self._record(self.history, all_due=True)
            self.history.flush()

    def _record(self, history: Folder, all_due: bool) -> None:
        for name, result in self.solver.results().items():
            if self._recorded.get(name) != result.snapshot.steps and (all_due or history.due(name)):
                self._recorded[name] = result.snapshot.steps
                history.add(Point(name, result.snapshot, result.grid.time(result.last_step)))

    def forget(self, partition: int) -> None:
        self._offered = {key: seen for key, seen in self._offered.items() if key[0] != partition}
        self.solver.forget(partition)
