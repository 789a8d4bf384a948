"""One key's messages on their way into an estimator."""

import math
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

import gglm
from gglm_connectors.errors import UsageError
from gglm_connectors.options.groups import InputOptions, MessageOptions
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.missing import RecentlyMissing
from gglm_connectors.steps.time_grid import ShiftedGrid, TimeGrid
from gglm_connectors.streams.decoding import Decoder, json_decoder
from gglm_connectors.streams.estimator_factory import EstimatorFactory
from gglm_connectors.streams.messages import (
    MAX_NAME,
    Message,
    Reason,
    Record,
    Refuse,
    Rejected,
    Row,
    in_order,
    inputs,
    ticks,
)
from gglm_connectors.streams.notices import Notice, Notify, StreamEvent, unheard
from gglm_connectors.streams.ordering import Sequencer
from gglm_connectors.streams.shortfall import Shortfall

# Rows are handed to the estimator in batches, since a call costs far more than a row. The size
# grows from _FIRST_BATCH to _BATCH with the stream's age, and never changes a result.
_BATCH = 256
_FIRST_BATCH = 16
_MOST_IGNORED = 100  # names that a stream remembers, to report them


def arguments(estimator: gglm.Estimator, grid: TimeGrid, block: Block) -> dict[str, Any]:
    """What `update` needs beside the counts and the idle steps."""
    covariates = block.covariates if block.covariates.size else None
    clock = grid.clock(block.at) if _reads_clock(estimator.options) else None
    return {"at": block.at, "covariates": covariates, "clock": clock}


def feed(name: str, estimator: gglm.Estimator, grid: TimeGrid, block: Block) -> None:
    if block.idle is not None and _reads_clock(estimator.options):
        # Idle steps take their row's clock offset, so they must not reach over a change in it.
        block = block.with_rows_at(grid.clock_breaks(int(block.starts[0]), int(block.at[-1])))
    estimator.update(block.counts, idle=block.idle, **arguments(estimator, grid, block))


def _reads_clock(options: gglm.Options) -> bool:
    return bool(options.season or options.steps_per_day)


@dataclass(frozen=True)
class Rules:
    """The settings that decide what becomes of a message."""

    factory: EstimatorFactory
    input: InputOptions
    messages: MessageOptions
    feed: Callable[[str, gglm.Estimator, TimeGrid, Block], None] = feed
    # The source leaves out what it has no count for, so an absent location is missing, not a slip.
    absent_is_missing: bool = False
    notify: Notify = unheard

    def __post_init__(self) -> None:
        if self.on_new_location == "restart" and self.input.locations:
            raise UsageError("--locations fixes them, so --on-new-location cannot be restart")

    @cached_property
    def on_new_location(self) -> str:
        # Where series come and go by themselves, one new series must not stop the whole stream.
        return self.messages.on_new_location or ("ignore" if self.absent_is_missing else "reject")

    def row(self, message: Message, locations: Sequence[str], ignore_new: bool) -> Row:
        """The message's counts in the order of `locations`. Raises Rejected."""
        return in_order(
            message.counts,
            locations,
            ignore_new=ignore_new,
            absent_is_missing=self.absent_is_missing,
        )

    @cached_property
    def decoder(self) -> Decoder:
        """The one place that chooses the format, for new messages and for stored ones alike."""
        return json_decoder(self.factory.states)


class Stream:
    """Decodes one key's records, puts their steps in order, and feeds them to its estimator."""

    def __init__(
        self,
        name: str,
        estimator: gglm.Estimator,
        grid: TimeGrid,
        start: int,
        rules: Rules,
        refuse: Refuse,
    ) -> None:
        self.grid, self._name, self._rules = grid, name, rules
        self.order = Sequencer(
            start, rules.messages.reorder_window, self._take, refuse, self._moving
        )
        # Steps before this one came from a replay, so their messages are skipped silently.
        self.replayed_until: int | None = None
        self._estimator, self.locations = estimator, estimator.locations
        self._location_set = frozenset(self.locations)
        self.missing = RecentlyMissing()  # as of the last `hand_over`
        self.ignored: set[str] = set()  # new locations that were left out; they are not stored
        self._ignore_new = rules.on_new_location == "ignore"
        self._at, self._values = array("q"), array("d")
        self._max_size, self._refuse = rules.messages.max_message_size, refuse
        self._decode, self._batch = rules.decoder, _FIRST_BATCH
        # If `t` is the step's number and there are no covariates, `add` has a fast path.
        plain = grid.unit == "step" and grid.stride == 1 and not rules.factory.covariates
        self._plain_width = len(self.locations) if plain else None

    @property
    def estimator(self) -> gglm.Estimator:
        """Up to date with every step taken."""
        self.hand_over()
        return self._estimator

    @property
    def steps(self) -> int:
        return self._estimator.steps + len(self._at)

    @property
    def reached(self) -> int:
        """The next step in ticks, by which copies of a stream compare even on other grids."""
        return self.grid.phase + self.order.next * self.grid.stride

    def consume(self, records: Iterable[Record]) -> None:
        """Take or refuse records that had to wait. It is too late for them to cause a restart."""
        for record in records:
            try:
                if self.add(record, self._rules.on_new_location == "restart"):
                    self.hand_over()
            except Rejected as why:
                self._refuse(record, why)

    def add(self, record: Record, ignore_new: bool = False) -> bool:
        """Returns whether a batch is full, so that `hand_over` is due. Raises Rejected."""
        order, message = self.order, self._decode(record.value, self._max_size)
        step, row = message.t, message.counts
        # Most messages are the next step, and need none of the general path's calls.
        if (
            step == order.next
            and not order.held
            and not order.gaps.ahead
            and type(row) is list
            and len(row) == self._plain_width
        ):
            self._take(order.next, row)
            order.next += 1
        else:
            step, values = self.read(message, ignore_new or self._ignore_new)
            if self.replayed_until is None or step >= self.replayed_until:
                order.offer(step, values, record)
                if self._ignore_new and type(row) is dict:
                    self.note_ignored(row)
        return len(self._at) >= self._batch

    def read(self, message: Message, ignore_new: bool) -> tuple[int, Row]:
        """The message's step, and its counts followed by its covariates. Raises Rejected."""
        row = self._rules.row(message, self.locations, ignore_new)
        row = row + inputs(message, self._rules.factory.covariates)
        return self.step_of(message), row

    def step_of(self, message: Message) -> int:
        step, astray = self.grid.locate(
            ticks(message.t, self.grid.unit == "microsecond", self.grid.zone)
        )
        if astray > 0:
            detail = f"t = {message.t} lies between this stream's steps of {self.grid}; see --step"
            raise Rejected(Reason.BAD_TIME, detail)
        return step

    def shortfall(self) -> Shortfall:
        self.hand_over()
        names = (*self.locations, *self._rules.factory.covariates)
        return Shortfall(self.missing.shares(names), frozenset(self.ignored))

    def note_ignored(self, names: Iterable[str]) -> None:
        room = _MOST_IGNORED - len(self.ignored)
        if room > 0:
            own, ignored = self._location_set, self.ignored
            if new := [name for name in names if name not in own and name not in ignored]:
                ignored.update(name[:MAX_NAME] for name in sorted(new)[:room])

    def _moving(self, old: int, new: int) -> None:
        start, end = (self.grid.time(step) or f"step {step}" for step in (old, new))
        event = StreamEvent.JUMPED if new > old else StreamEvent.WENT_BACK
        if event is StreamEvent.WENT_BACK:
            self.hand_over()  # the steps so far keep the old shift
        detail = f"from {start} to {end}, by {abs(new - old):,} steps"
        self._rules.notify(Notice(event, self._name, detail))

    def _take(self, step: int, row: Row) -> None:
        self._at.append(step)
        try:
            self._values.fromlist(row)  # type: ignore[arg-type]
        except TypeError:  # a value is missing, and `fromlist` has added nothing
            self._values.extend(math.nan if value is None else value for value in row)

    def hand_over(self) -> None:
        """Feed the estimator the steps that have been taken since the last call."""
        if self._at:
            values = np.frombuffer(self._values).reshape(len(self._at), -1)
            width = len(self.locations)
            at, grid = np.frombuffer(self._at, np.int64), self.grid
            if shift := self.order.gaps.shift:
                at, grid = at + shift, ShiftedGrid(**asdict(grid), shift=shift)
            block = Block(at, values[:, :width], values[:, width:])
            self.missing.update(values)
            self._at, self._values = array("q"), array("d")
            self._rules.feed(self._name, self._estimator, grid, block)
            # A stream's first steps are its slowest. If many new streams each handed over a full
            # batch at once, the loop would stall.
            self._batch = min(_BATCH, _FIRST_BATCH + self._estimator.steps // 4)
