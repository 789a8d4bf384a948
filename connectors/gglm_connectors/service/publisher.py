"""Decides which streams are due for a solve, and knows how stale each result is."""

import time
from collections.abc import Mapping

from gglm_connectors.history import Folder, Point
from gglm_connectors.service.solver import QUEUE, Job, Key, Solver
from gglm_connectors.streams.partition import Partition
from gglm_connectors.streams.stream import Stream

_SLACK = 1.5  # times the usual wait between solves, when in a hurry
_NONE = -1  # no step count, so the stream is due again even without new steps


class Publisher:
    def __init__(
        self, every: float, forecast_steps: int = 1, history: Folder | None = None
    ) -> None:
        self.every, self.history = every, history
        self._recorded: dict[str, int] = {}
        self.solver = Solver(forecast_steps)
        self.steps: Mapping[str, int] = {}  # taken in by now, solved or not
        self._offered: dict[Key, tuple[int, float]] = {}  # the steps, and when
        self._due: dict[Key, Stream] = {}  # the stalest last

    @property
    def backlog(self) -> bool:
        """Whether streams are due for which the solver has no room yet."""
        return bool(self._due)

    def update(
        self, partitions: Mapping[int, Partition], at_once: bool = False, behind: bool = False
    ) -> None:
        now, steps, due = time.time(), dict[str, tuple[int, int]](), []
        every = self.every * (_SLACK if self._hurried(behind) else 1)
        for number, partition in partitions.items():
            for name, stream in partition.streams.items():
                key, progress = (number, name), (stream.order.next, stream.steps)
                steps[name] = max(progress, steps.get(name, progress))
                offered, when = self._offered.get(key, (_NONE, 0.0))
                if offered != progress[1] and (at_once or not 0 <= now - when < every):
                    due.append((when, key, stream))
        self._due = {key: stream for _, key, stream in sorted(due, reverse=True)}
        self.steps = {name: count for name, (_, count) in steps.items()}
        self.hand_out(behind)
        if self.history:
            self._record(self.history, all_due=False)
            self.history.tick()

    def hand_out(self, behind: bool) -> None:
        """Copy streams only just before their solves, so that results are fresh and copies few."""
        hurried = self._hurried(behind)
        while self._due and self.solver.has_room(next(reversed(self._due))):
            (key, stream), now = self._due.popitem(), time.time()
            self._offered[key] = _NONE if hurried else stream.steps, now
            last_step = stream.order.next - 1
            self.solver.offer(
                key, Job(stream.estimator.copy(), stream.grid, last_step, now, hurried)
            )

    def _hurried(self, behind: bool) -> bool:
        """With many streams, catching up comes before results that the log has overtaken."""
        return behind and len(self.steps) > QUEUE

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
        self._due = {key: stream for key, stream in self._due.items() if key[0] != partition}
        self.solver.forget(partition)
