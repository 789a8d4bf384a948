"""The loop: poll, consume, and now and then hand out solves and save.

A crash loses only work that can be repeated from the log. A checkpoint appears whole or not at all,
and the newest one alone decides where reading resumes. Offsets committed to Kafka are never read.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from logging import ERROR, INFO, WARNING
from typing import Protocol

import gglm
from gglm_connectors.checkpoints.store import Store
from gglm_connectors.daemon.news import log_notice
from gglm_connectors.daemon.signals import StopFlag
from gglm_connectors.daemon.solve_scheduler import SolveScheduler
from gglm_connectors.daemon.status import PartitionStatus, Status
from gglm_connectors.daemon.storing.copies import Copies
from gglm_connectors.daemon.storing.errand import abandoned_at_exit
from gglm_connectors.daemon.storing.opener import Opener
from gglm_connectors.daemon.storing.owned import OwnedPartition
from gglm_connectors.daemon.storing.saver import Saver
from gglm_connectors.errors import Failure
from gglm_connectors.logs import log
from gglm_connectors.options.groups import DaemonOptions
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams import source as events
from gglm_connectors.streams.messages import Record, Rejected
from gglm_connectors.streams.notices import Notice
from gglm_connectors.streams.partition import LogChanged, Partition, Topic
from gglm_connectors.streams.stream import Rules

# A poll with this many messages counts as busy, and the solver then runs only in turns. Below it,
# the loop has time to spare.
_FULL_BATCH = 1000
# While streams wait for room in the solver's queue, a poll waits only about as long as a full queue
# takes to solve, so that the solver does not stand idle. So it does while the store is at work.
_BACKLOG_WAIT = 0.05  # seconds
_MAX_WAIT = 1.0  # seconds; the longest that a request to stop goes unnoticed


class DeadLetters(Protocol):
    def send(self, partition: int, record: Record, why: Rejected) -> None: ...
    def flush(self) -> None: ...


def _keeping_rates(rules: Rules) -> Rules:
    """So that the page's fit begins with a stream's first step, and not with its first solve."""

    def feed(name: str, estimator: gglm.Estimator, grid: TimeGrid, block: Block) -> None:
        estimator.keep_rates()
        rules.feed(name, estimator, grid, block)

    return replace(rules, feed=feed)


class Loop:
    def __init__(
        self,
        source: events.Source,
        rules: Rules,
        status: Status,
        *,
        daemon: DaemonOptions | None = None,
        store: Store | None = None,
        scheduler: SolveScheduler | None = None,
        dead_letters: DeadLetters | None = None,
    ) -> None:
        self._ended = self._was_full = False
        self._notify = rules.notify
        if scheduler:
            rules = _keeping_rates(rules)
        self.opener = Opener(store, replace(rules, notify=self._notice), status, self._refuse)
        # Dead letters go out first. Messages before a checkpoint are never read again, so a crash
        # just after it would lose their copies.
        self._saver = Saver(store, status, dead_letters.flush if dead_letters else lambda: None)
        self._copies = Copies(store)
        self._source, self._status, self._daemon = source, status, daemon or DaemonOptions()
        self._scheduler, self._dead_letters = scheduler, dead_letters
        self._owned: dict[int, OwnedPartition] = {}
        self._topic = Topic("", None, 0)
        self._health = events.Progress()

    @property
    def partitions(self) -> dict[int, Partition]:
        return {number: owned.partition for number, owned in self._owned.items()}

    @abandoned_at_exit()
    def run(self, stopping: StopFlag | None = None) -> None:
        """Until `stopping` is set or the source ends."""
        stopping = stopping or StopFlag()
        every = min(self._daemon.checkpoint_every, self._scheduler.every if self._scheduler else 1)
        save_at, report_at = time.monotonic() + self._daemon.checkpoint_every, 0.0
        self._status.beat, self._status.started = time.monotonic(), True
        try:
            while not (stopping.is_set or self._ended):
                self._consume(min(every, _MAX_WAIT))
                self._status.beat = now = time.monotonic()
                for owned in self.opener.step(self._owned):
                    self._opened(owned)
                if now >= save_at:
                    self._saver.request(self._owned.values())
                    self._copies.ask(self.partitions)
                    save_at = time.monotonic() + self._daemon.checkpoint_every
                self._commit(self._saver.step())
                self._copies.step()
                if now >= report_at:
                    self._report()
                    # Twice a period, so that a solve that falls due waits half of one at most.
                    report_at = now + min(every, _MAX_WAIT) / 2
            for event in self._source.settle():
                self._handle(event)
        except Failure:
            # Unlike a crash, a Failure never leaves a partition halfway through a batch.
            self._save_all()
            raise
        else:
            if not self._save_all():
                raise Failure("the last checkpoint failed; the next start repeats that work")
        finally:
            self._source.close()

    def _consume(self, timeout: float) -> None:
        """One poll, and then the solver's turn."""
        scheduler, start, before = self._scheduler, time.monotonic(), self._status.messages
        if (scheduler and scheduler.backlog) or self._saver.busy or self.opener.unopened:
            timeout = min(timeout, _BACKLOG_WAIT)
        for event in self._source.poll(timeout):
            self._handle(event)
        # Even far behind, the last poll of a fetch can be short. So it takes two short polls in a
        # row to count as idle.
        full = self._status.messages - before >= _FULL_BATCH
        busy, self._was_full = full or self._was_full, full
        if scheduler:
            scheduler.hand_out()
            scheduler.solver.take_turn(
                scheduler.turn_after(time.monotonic() - start) if busy else None
            )

    def _handle(self, event: events.Event) -> None:
        match event:
            case events.Records(number, records) if self._is_open(number):
                try:
                    self._owned[number].partition.consume(records)
                    self._owned[number].unconfirmed = False
                    self._status.messages += len(records)
                except LogChanged as error:
                    self._lost(number, f"the log was truncated and rewritten: {error}")
            case events.Lost(number, why) if self._is_open(number):
                self._lost(number, why)
            case events.Assigned(topic, numbers):
                self._assign(topic, numbers)
            case events.Revoked():
                self._status.assigned = False
                self._saver.request(self._owned.values())  # for whoever gets them next
            case events.Passed(offsets):
                for number in filter(self._is_open, offsets):
                    self._owned[number].partition.advance(offsets[number])
            case events.Progress():
                self._progress(event)
            case events.Ended():
                self._ended = True

    def _is_open(self, number: int) -> bool:
        return number in self._owned and number not in self.opener.unopened

    def _assign(self, topic: Topic, numbers: frozenset[int]) -> None:
        log(INFO, "partitions assigned", partitions=sorted(numbers))
        gone = [owned for number, owned in self._owned.items() if number not in numbers]
        self._saver.request(gone)
        for owned in gone:
            self._drop(owned.number)
        self.opener.assign(topic, numbers)
        self._topic, self._status.assigned = topic, True
        self._saver.with_rosters = topic.partitions > 1 or any(numbers)

    def _opened(self, owned: OwnedPartition) -> None:
        number = owned.number
        if owned is not self._owned.get(number):
            self._drop(number)
        self._owned[number] = owned
        if not self.opener.unopened:
            self._copies.ask(self.partitions)
        partition = owned.partition
        if self._gained_partitions(partition):
            before, now = partition.topic.partitions, self._partition_count()
            log(WARNING, "topic gained partitions, so keys may have moved", before=before, now=now)
        if partition.topic.id != self._topic.id and partition.topic.id and self._topic.id:
            self._lost(number, "the topic was deleted and made anew")
        else:
            self._source.seek(
                number,
                partition.position.offset,
                partition.last_record and partition.last_record.offset,
            )

    def _gained_partitions(self, partition: Partition) -> bool:
        return partition.topic.partitions < self._partition_count()

    def _partition_count(self) -> int:
        # A member's client can learn of new partitions after the assignment that they caused.
        return max(self._topic.partitions, self._health.partitions)

    def _drop(self, number: int) -> None:
        self._owned.pop(number, None)
        if self._scheduler:
            self._scheduler.forget(number)

    def _lost(self, number: int, why: str) -> None:
        if self._owned[number].unconfirmed:
            # Another member may have read these offsets and saved them. Only the store can tell.
            self._drop(number)
            self.opener.unopened.append(number)
            return
        choice, partition = self._daemon.on_lost_offsets, self._owned[number].partition
        self._status.lost_offsets += 1
        log(ERROR, "offsets lost", partition=number, why=why, action=choice)
        if choice == "stop":
            raise Failure(
                f"partition {number} cannot go on from offset {partition.position.offset}: {why}. "
                "With --on-lost-offsets continue, the missing steps become a gap; with restart, "
                "the partition's streams begin again"
            )
        partition.start_over(self._topic, keep_streams=choice == "continue")
        self._source.seek(number, 0, None)

    def _progress(self, progress: events.Progress) -> None:
        if progress.problem:
            log(WARNING, "source is down", why=progress.problem)
        elif self._status.source_problem:
            log(INFO, "source is up")
        for number, why in progress.unreadable.items():
            log(WARNING, "partition cannot be read", partition=number, why=why)
        self._health, status = progress, self._status
        status.source_problem, status.unreadable = progress.problem, progress.unreadable
        status.compacted = progress.compacted

    def _refuse(self, number: int, record: Record, why: Rejected) -> None:
        self._status.rejected[why.reason] += 1
        place = {"partition": number, "offset": record.offset}
        log(WARNING, "message rejected", reason=why.reason, why=why.detail, **place)
        if self._dead_letters:
            self._dead_letters.send(number, record, why)

    def _notice(self, notice: Notice) -> None:
        self._status.stream_events[notice.event] += 1
        log_notice(notice)
        self._notify(notice)

    def _commit(self, saved: Iterable[OwnedPartition]) -> None:
        if offsets := {one.number: one.saved.offset for one in saved if self._is_open(one.number)}:
            self._source.commit(offsets)

    def _save_all(self) -> bool:
        """Whether the store then holds all that was read."""
        self._saver.request(self._owned.values())
        self._commit(self._saver.drain())
        return all(owned.saved == owned.partition.position for owned in self._owned.values())

    def _report(self) -> None:
        """Publish each partition's status, and let the scheduler see which streams are due."""
        report = {}
        for number, owned in self._owned.items():
            partition, end = owned.partition, self._health.ends.get(number)
            offset, spacing = partition.position.offset, self._health.offsets_per_message
            report[number] = PartitionStatus(
                offset=offset,
                lag=None if end is None else math.ceil(max(end - offset, 0) / spacing),
                held=partition.keys.waiting(),
                saved_at=owned.saved_at,
                save_duration=owned.save_duration,
                up=not self._health.problem and number not in self._health.unreadable,
                moved_keys=self._gained_partitions(partition),
            )
        self._status.partitions = report
        if self._scheduler:
            lag = sum(status.lag or 0 for status in report.values())
            self._scheduler.update(self.partitions, lag=lag, overtaken=self._copies.overtaken)
