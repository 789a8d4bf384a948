"""A member of a consumer group, as a source."""

import contextlib
import time
from collections.abc import Iterable, Mapping, Sequence
from logging import WARNING
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, LogTruncationError, OffsetOutOfRangeError

from gglm_connectors import settings
from gglm_connectors.kafka import client, quirks
from gglm_connectors.logs import log
from gglm_connectors.service.source import Assigned, Event, Lost, Progress, Records

_PROBE_EVERY = 3.0  # seconds
_PROBE_TIMEOUT_MS = 3000
_MAX_BACKOFF = 15.0
_REBUILD_AFTER = 30.0  # seconds down; a client can get stuck, and a new one costs little


class _Rebalances(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread with the heartbeats, so it only takes note."""

    def __init__(self, consumer: Any) -> None:
        self._consumer, self._count = consumer, 0
        self.current: tuple[int, frozenset[int]] | None = None  # None during a rebalance

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self.current = None

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        partitions = self._consumer.assignment()
        for partition in partitions:
            self._consumer.pause(partition)
            self._consumer.seek(partition, 0)  # any position, or the client asks the group for one
        self._count += 1
        self.current = self._count, frozenset(p.partition for p in partitions)


class GroupSource:
    def __init__(self, kafka: settings.Kafka, daemon: settings.Daemon) -> None:
        self._kafka, self._topic = kafka, client.topic_of(kafka)
        session = int(daemon.session_timeout * 1000)
        self._config = client.connection(kafka) | client.CONSUMER
        self._config |= {
            "group_id": daemon.group or f"gglm-{self._topic}",
            "session_timeout_ms": session,
            "heartbeat_interval_ms": min(session // 4, 3000),
            "metadata_max_age_ms": 10_000,
            "fetch_max_wait_ms": 1000,
        }
        self._consumer: Any = None
        self._retry_at, self._backoff = 0.0, 0.5
        self._reset()

    def _reset(self) -> None:
        self._rebalances = _Rebalances(self._consumer)
        self._announced: tuple[int, frozenset[int]] | None = None
        self._topic_id: str | None = None
        self._reading: set[int] = set()
        self._fallbacks: dict[int, int] = {}  # where to go if the offset to recheck is gone
        self._probe_at, self._up_at = 0.0, time.monotonic()

    def poll(self, timeout: float) -> Sequence[Event]:
        if self._consumer is None:
            return self._connect(timeout)
        try:
            if self._rebalances.current is None:
                timeout = 1.0  # a join that ends between two polls has to be made again
            elif self._unsettled():
                timeout = min(timeout, 0.02)
            return self._fetch(timeout) + self._probe()
        except OffsetOutOfRangeError as error:
            return self._out_of_range(error.args[0])
        except LogTruncationError as error:
            why = "the log was truncated after a change of leader"
            return [self._lose(partition, why) for partition in error.divergent_offsets]
        except KafkaError as error:
            # Some records may have been passed without being delivered, so start from the state.
            return self._disconnect(f"{type(error).__name__}: {error}")

    def seek(self, partition: int, offset: int, recheck: int | None) -> None:
        if self._consumer is None or self._rebalances.current != self._announced:
            return  # another assignment follows
        place = TopicPartition(self._topic, partition)
        with contextlib.suppress(KafkaError, ValueError, KeyError):  # revoked just now
            self._consumer.seek(place, offset if recheck is None else recheck)
            self._consumer.resume(place)
            self._reading.add(partition)
            self._fallbacks.pop(partition, None)
            if recheck is not None or not offset:
                self._fallbacks[partition] = offset

    def commit(self, offsets: Mapping[int, int]) -> None:
        if self._consumer is not None and offsets and self._rebalances.current:
            with contextlib.suppress(KafkaError):
                self._consumer.commit_async(
                    {
                        TopicPartition(self._topic, partition): OffsetAndMetadata(offset, "", -1)
                        for partition, offset in offsets.items()
                    }
                )

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer is not None:
            with contextlib.suppress(KafkaError):
                consumer.close(autocommit=False, timeout_ms=2000)

    def _connect(self, timeout: float) -> list[Event]:
        if (wait := self._retry_at - time.monotonic()) > 0:
            time.sleep(min(wait, timeout))
            return []
        try:
            self._consumer = quirks.new_consumer(self._config)
            self._reset()
            self._consumer.subscribe([self._topic], listener=self._rebalances)
        except (KafkaError, OSError) as error:
            return self._disconnect(client.unreachable(self._kafka, error))
        return []

    def _disconnect(self, problem: str) -> list[Event]:
        self.close()
        self._retry_at = time.monotonic() + self._backoff
        self._backoff = min(2 * self._backoff, _MAX_BACKOFF)
        return [Progress(problem)]

    def _unsettled(self) -> bool:
        """Whether the loop has partitions to open, and so should not be kept waiting."""
        return self._announced is not None and self._announced[1] != self._reading

    def _fetch(self, timeout: float) -> list[Event]:
        quirks.keep_joining(self._consumer)
        batches = self._consumer.poll(timeout_ms=timeout * 1000)
        current, topic = self._rebalances.current, quirks.describe(self._consumer, self._topic)
        if topic.id and self._topic_id and topic.id != self._topic_id:
            return self._disconnect("the topic was made anew")
        if current is None or current != self._announced:
            # Positions were reset under this poll, so what it returned cannot be trusted.
            self._reading.clear()
            self._announced = None
            if current is None or (current[1] and not topic.partitions):
                return []
            self._announced, self._topic_id, self._probe_at = current, topic.id, 0.0
            return [Assigned(topic, current[1])]
        found = [
            Records(p.partition, r) for p, r in batches.items() if p.partition in self._reading
        ]
        for batch in found:
            self._fallbacks.pop(batch.partition, None)
        return list(found)

    def _probe(self) -> list[Event]:
        """With the brokers down, polls return nothing and raise nothing. So ask them something."""
        if self._consumer is None or time.monotonic() < self._probe_at:
            return []
        self._probe_at = time.monotonic() + _PROBE_EVERY
        places = [TopicPartition(self._topic, partition) for partition in self._reading or [0]]
        try:
            ends = self._consumer.end_offsets(places, timeout_ms=_PROBE_TIMEOUT_MS)
        except KafkaError as error:
            self._probe_at = time.monotonic() + _PROBE_EVERY
            problem = f"no broker answers for topic {self._topic!r} ({type(error).__name__})"
            if not quirks.describe(self._consumer, self._topic).partitions:
                problem = f"topic {self._topic!r} does not exist, or may not be read"
            overdue = time.monotonic() - self._up_at > _REBUILD_AFTER
            return self._disconnect(problem) if overdue else [Progress(problem)]
        self._up_at, self._backoff = time.monotonic(), 0.5
        return [Progress(None, self._positions(), {p.partition: end for p, end in ends.items()})]

    def _positions(self) -> dict[int, int]:
        offsets = {}
        with contextlib.suppress(KafkaError, KeyError):
            for partition in self._reading - self._fallbacks.keys():
                offset = self._consumer.position(TopicPartition(self._topic, partition), 0)
                offsets[partition] = offset or 0
        return offsets if self._rebalances.current == self._announced else {}

    def _out_of_range(self, offsets: Mapping[Any, int]) -> list[Event]:
        events: list[Event] = []
        for place, offset in offsets.items():
            try:
                first = self._consumer.beginning_offsets([place], _PROBE_TIMEOUT_MS)[place]
            except KafkaError as error:
                return self._disconnect(f"{type(error).__name__}: {error}")
            fallback = self._fallbacks.pop(place.partition, None)
            if fallback == 0:
                log(WARNING, "log begins after offset 0", partition=place.partition, offset=first)
                self.seek(place.partition, 0, first)
            elif fallback is not None and offset < first:
                self.seek(place.partition, fallback, None)
            elif offset < first:
                why = f"offsets {offset} to {first - 1} were deleted before they were read"
                events.append(self._lose(place, why))
            else:
                events.append(self._lose(place, f"the log was truncated to before offset {offset}"))
        return events

    def _lose(self, place: Any, why: str) -> Lost:
        self._reading.discard(place.partition)
        with contextlib.suppress(KafkaError, KeyError):
            self._consumer.pause(place)
        return Lost(place.partition, why)
