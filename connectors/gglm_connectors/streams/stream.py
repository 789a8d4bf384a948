"""One key's messages on their way into an estimator."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

import gglm
from gglm_connectors import settings
from gglm_connectors.errors import Mistake
from gglm_connectors.grid import Grid
from gglm_connectors.streams import founding
from gglm_connectors.streams.messages import (
    Message,
    Reason,
    Record,
    Refuse,
    Rejected,
    decode,
    in_order,
    ticks,
)
from gglm_connectors.streams.ordering import Sequencer

_BATCH = 512  # rows; handing them over one at a time would cost more than all else
_SPARE_VOTES = 32


@dataclass(frozen=True)
class Rules:
    """The settings that decide what becomes of a message."""

    model: settings.Model
    input: settings.Input
    messages: settings.Messages


class Stream:
    def __init__(
        self, estimator: gglm.Estimator, grid: Grid, start: int, rules: Rules, refuse: Refuse
    ) -> None:
        self.grid = grid
        self.order = Sequencer(start, rules.messages.reorder_window, self._take, refuse)
        # Steps before this one came from a replay, so meeting them again is no fault.
        self.replayed_until: int | None = None
        self._estimator, self._locations = estimator, estimator.locations
        self._at, self._counts = array("q"), array("d")
        self._max_size, self._refuse = rules.messages.max_message_size, refuse

    @property
    def estimator(self) -> gglm.Estimator:
        """Up to date with every step taken."""
        self._hand_over()
        return self._estimator

    @property
    def steps(self) -> int:
        return self._estimator.steps + len(self._at)

    def consume(self, records: Iterable[Record]) -> None:
        for record in records:
            try:
                step, row = self.read(decode(record.value, self._max_size))
                if self.replayed_until is None or step >= self.replayed_until:
                    self.order.offer(step, row, record)
            except Rejected as why:
                self._refuse(record, why)
        if len(self._at) >= _BATCH:
            self._hand_over()

    def read(self, message: Message) -> tuple[int, list[float]]:
        row = in_order(message.counts, self._locations)
        step, astray = self.grid.locate(ticks(message.t, self.grid.unit == "microsecond"))
        if astray > 0:
            detail = f"t = {message.t} lies between this stream's steps of {self.grid}; see --step"
            raise Rejected(Reason.BAD_TIME, detail)
        return step, row

    def _take(self, step: int, row: list[float]) -> None:
        self._at.append(step)
        self._counts.extend(row)

    def _hand_over(self) -> None:
        if self._at:
            counts = np.array(self._counts).reshape(len(self._at), -1)
            self._estimator.update(counts, at=np.array(self._at))
            self._at, self._counts = array("q"), array("d")


class Newcomer:
    """A key whose first messages have not yet agreed on what the stream is."""

    def __init__(self, rules: Rules, refuse: Refuse) -> None:
        self.waiting: list[tuple[Record, founding.Vote]] = []
        self._rules, self._refuse = rules, refuse

    def add(self, record: Record) -> None:
        try:
            message = decode(record.value, self._rules.messages.max_message_size)
            self.waiting.append((record, founding.Vote.of(message, self._rules.input)))
        except Rejected as why:
            self._refuse(record, why)
        if len(self.waiting) > self._rules.messages.reorder_window + _SPARE_VOTES:
            detail = "the stream's first messages do not agree on locations and times"
            self._refuse(self.waiting.pop(0)[0], Rejected(Reason.STRAY, detail))

    def settle(
        self, create: Callable[[founding.Shape], gglm.Estimator], final: bool = False
    ) -> Stream | None:
        votes, rules = [vote for _, vote in self.waiting], self._rules
        shape = votes and founding.agree(votes, rules.input, rules.messages.reorder_window, final)
        if not shape:
            return None
        records, self.waiting = [record for record, _ in self.waiting], []
        try:
            stream = Stream(create(shape), shape.grid, shape.start, rules, self._refuse)
        except Mistake as error:
            for record in records:
                self._refuse(record, Rejected(Reason.OVER_LIMIT, str(error)))
            return None
        stream.consume(records)
        return stream
