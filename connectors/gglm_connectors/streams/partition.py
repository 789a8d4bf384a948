"""A partition's streams, together with the offset that they have reached."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import gglm
from gglm_connectors.streams.estimator_factory import bytes_taken
from gglm_connectors.streams.messages import Reason, Record, Refuse, Rejected, stream_name
from gglm_connectors.streams.pending import PendingStream
from gglm_connectors.streams.schema_vote import StreamSchema
from gglm_connectors.streams.stream import Rules, Stream


@dataclass(frozen=True)
class Topic:
    """Checkpoints store this as a map: the names and the order of the fields must stay."""

    name: str
    id: str | None  # it changes when the topic is deleted and created again
    partitions: int


class Position(NamedTuple):
    """How far a partition has been read. Later positions sort higher.

    The generation rises whenever offsets start again from 0, as after a reset.
    Checkpoints store this as a list: the order of the fields must stay.
    """

    generation: int = 0
    offset: int = 0


class LastRecord(NamedTuple):
    """The last record read. Reading it again shows whether the log was rewritten meanwhile.

    Checkpoints store this as a list: the order of the fields must stay.
    """

    offset: int
    checksum: int

    @classmethod
    def of(cls, record: Record) -> "LastRecord":
        return cls(record.offset, zlib.crc32(record.value or b"", zlib.crc32(record.key or b"")))


class LogChanged(Exception):
    """An offset that was read before now holds another message."""


# Looks up a stream that `replay --save-state` left for the daemon to carry on from.
Seeds = Callable[[str, Refuse], Stream | None]


class Partition:
    """Its state is a function of the log up to `position`: batches and timing change nothing."""

    def __init__(
        self, topic: Topic, rules: Rules, refuse: Refuse, seeds: Seeds | None = None
    ) -> None:
        self.topic, self.rules, self.refuse = topic, rules, refuse
        self.position = Position()
        self.last_record: LastRecord | None = None
        self.streams: dict[str, Stream] = {}
        self.pending: dict[str, PendingStream] = {}
        self._by_key: dict[bytes | None, Stream] = {}
        self._seeds = seeds
        self._spent = 0  # the bytes that the streams' models take, against --max-memory

    def consume(self, records: Sequence[Record]) -> None:
        """Take records in rising order of offset. Those already taken are passed over."""
        # `ripe` is an ordered set of the streams whose batch is full.
        by_key, ripe = self._by_key, dict[Stream, None]()
        for record in self._unread(records):
            stream = by_key.get(record.key) or self._find(record)
            if stream and stream.add(record):
                ripe[stream] = None
        for stream in ripe:
            stream.hand_over()
        if records and records[-1].offset >= self.position.offset:
            self.last_record = LastRecord.of(records[-1])
            self.advance(records[-1].offset + 1)

    def advance(self, offset: int) -> None:
        """Move past offsets that hold no messages, such as the markers of transactions."""
        self.position = max(self.position, self.position._replace(offset=offset))

    def start_over(self, topic: Topic, keep_streams: bool) -> None:
        self.topic, self.last_record = topic, None
        self.position = Position(self.position.generation + 1)
        if not keep_streams:
            self.streams, self.pending, self._by_key, self._spent = {}, {}, {}, 0

    def finish(self) -> None:
        """The log has ended, so stop waiting for messages."""
        for name in list(self.pending):
            self._settle(name, final=True)
        for stream in self.streams.values():
            stream.order.finish()

    def adopt(self, name: str, stream: Stream) -> None:
        self.streams[name] = stream
        self._spent += bytes_taken(stream.estimator)

    def _unread(self, records: Sequence[Record]) -> Iterator[Record]:
        for index, record in enumerate(records):
            if record.offset >= self.position.offset:
                return iter(records[index:])
            if (
                self.last_record
                and record.offset == self.last_record.offset
                and LastRecord.of(record) != self.last_record
            ):
                raise LogChanged(f"offset {record.offset} now holds another message")
        return iter(())

    def _find(self, record: Record) -> Stream | None:
        """The record's stream. If there is none yet, the record waits for one or is rejected."""
        try:
            name = stream_name(record.key)
            if name in self.streams:
                return self._by_key.setdefault(record.key, self.streams[name])
            self._welcome(name, record)
        except Rejected as why:
            self.refuse(record, why)
        return None

    def _welcome(self, name: str, record: Record) -> None:
        if name not in self.pending:
            if len(self.streams) + len(self.pending) >= self.rules.messages.max_streams:
                raise Rejected(Reason.OVER_LIMIT, "the partition already has --max-streams streams")
            if self._seeds and (stream := self._seeds(name, self.refuse)):
                self.adopt(name, stream)
                stream.consume([record])
                return
            self.pending[name] = PendingStream(name, self.rules, self.refuse)
        self.pending[name].add(record)
        self._settle(name, final=False)

    def _settle(self, name: str, final: bool) -> None:
        if stream := self.pending[name].settle(self._create, final):
            self.adopt(name, stream)
        if not self.pending[name].waiting:
            del self.pending[name]

    def _create(self, schema: StreamSchema) -> gglm.Estimator:
        return self.rules.factory.create(
            schema.locations, schema.grid, self.rules.input, self._spent
        )
