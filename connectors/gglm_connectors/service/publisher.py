"""Decides which streams are due for a solve, and knows how stale each result is."""

import time
from collections.abc import Mapping

from gglm_connectors.service.solver import Job, Key, Solver
from gglm_connectors.streams.partition import Partition


class Publisher:
    def __init__(self, every: float) -> None:
        self.every = every
        self.solver = Solver()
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

    def close(self) -> None:
        self.solver.stop()

    def forget(self, partition: int) -> None:
        self._offered = {key: seen for key, seen in self._offered.items() if key[0] != partition}
        self.solver.forget(partition)
