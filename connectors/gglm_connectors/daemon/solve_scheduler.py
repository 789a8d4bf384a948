"""Decides which streams are due for a solve, and knows how stale each result is."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from gglm_connectors.daemon.solver_thread import QUEUE, SolveJob, Solver, StreamKey
from gglm_connectors.outputs.history import HistoryFolder, HistoryPoint
from gglm_connectors.streams.partition import Partition
from gglm_connectors.streams.stream import Stream

# A member with many streams that is more than _LONG_LAG messages behind is "hurried": it solves
# less often and fits no new forecasts. These numbers trade fresh results for catching up sooner.
_LONG_LAG = 100_000
_SLACK = 1.5  # times the usual wait between solves
_HURRIED_TURN = 1 / 6  # of the time spent reading. Bounds are behind by the lag anyway.


class _Offer(NamedTuple):
    """When a stream was last handed to the solver. The defaults mean never."""

    steps: int = -1
    when: float = 0.0
    hurried: bool = False
    stream: Stream | None = None  # a key's stream is replaced when it begins again


class SolveScheduler:
    def __init__(
        self, every: float, forecast_steps: int = 1, history: HistoryFolder | None = None
    ) -> None:
        self.every, self.history = every, history
        self._recorded: dict[str, int] = {}
        self.solver = Solver(forecast_steps)
        self.steps: Mapping[str, int] = {}  # each stream's steps so far, whether solved or not
        self._offered: dict[StreamKey, _Offer] = {}
        self._hurried = False
        self._due: dict[StreamKey, Stream] = {}  # the stalest last

    @property
    def backlog(self) -> bool:
        """Whether streams are due for which the solver has no room yet."""
        return bool(self._due)

    def turn_after(self, seconds: float) -> float:
        """How long the solver may run after a busy loop has read for so long."""
        return seconds * (_HURRIED_TURN if self._hurried else 1)

    def update(
        self,
        partitions: Mapping[int, Partition],
        at_once: bool = False,
        lag: int = 0,
        overtaken: Mapping[str, int] = {},
    ) -> None:
        """Find the streams that are due. `at_once` ignores the usual wait between solves.

        A stream in `overtaken` is withdrawn until it gets past the ticks that stand there.
        """
        self._hurried = lag > _LONG_LAG and sum(len(p.streams) for p in partitions.values()) > QUEUE
        every = 0 if at_once else self.every * (_SLACK if self._hurried else 1)
        now, steps, due, never = time.time(), dict[str, tuple[int, int]](), [], _Offer()
        shown = {
            StreamKey(number, name): stream
            for number, partition in partitions.items()
            for name, stream in partition.streams.items()
            if name not in overtaken or stream.reached > overtaken[name]
        }
        for key in [k for k, offer in self._offered.items() if offer.stream is not shown.get(k)]:
            self._withdraw(key)
        for key, stream in shown.items():
            count, last = stream.steps, self._offered.get(key, never)
            # Of a key that is in two partitions, the one further on counts.
            progress = stream.reached, count
            steps[key.name] = max(progress, steps.get(key.name, progress))
            wanted = last.steps != count or (last.hurried and not self._hurried)
            # If the clock was set back, the difference is negative and the stream is due.
            if wanted and not 0 <= now - last.when < every:
                due.append((last.when, key, stream))
        self._due = {key: stream for _, key, stream in sorted(due, reverse=True)}
        self.steps = {name: count for name, (_, count) in steps.items()}
        self.hand_out()
        if self.history:
            self._record(self.history, all_due=False)
            self.history.tick()

    def hand_out(self) -> None:
        """Copy streams only just before their solves, so that results are fresh and copies few."""
        while self._due and self.solver.has_room(next(reversed(self._due))):
            (key, stream), now = self._due.popitem(), time.time()
            self._offered[key] = _Offer(stream.steps, now, self._hurried, stream)
            stream.estimator.keep_rates()  # a restored stream may not have been fed yet
            job = SolveJob(
                estimator=stream.estimator.copy(),
                grid=stream.grid,
                last_step=stream.order.next - 1,
                reached=stream.reached,
                taken_at=now,
                hurried=self._hurried,
                shortfall=stream.shortfall(),
                on_grid=not stream.order.gaps.shift,
            )
            self.solver.offer(key, job)

    def close(self) -> None:
        self.solver.stop()
        if self.history:
            self._record(self.history, all_due=True)
            self.history.flush()

    def _record(self, history: HistoryFolder, all_due: bool) -> None:
        for name, result in self.solver.results().items():
            if self._recorded.get(name) != result.snapshot.steps and (all_due or history.due(name)):
                self._recorded[name] = result.snapshot.steps
                history.add(HistoryPoint(name, result.snapshot, result.grid.time(result.last_step)))

    def forget(self, partition: int) -> None:
        for key in [key for key in self._offered if key.partition == partition]:
            self._withdraw(key)
        self._due = {key: stream for key, stream in self._due.items() if key.partition != partition}

    def _withdraw(self, key: StreamKey) -> None:
        del self._offered[key]
        self._recorded.pop(key.name, None)
        self.solver.forget(key)
        if self.history:
            self.history.forget(key.name)
