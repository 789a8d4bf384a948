"""The checkpoint format, described in docs/formats.md.

The classes here are stored data, and so are those that their fields name. A class may be renamed.
To add, rename or reorder a field takes a new VERSION and a migration. The fields that version 3
added have defaults, which are the migration from versions 1 and 2. Version 4 differs only in the
estimator's state, which the engine migrates.
"""

import hashlib
import struct
from dataclasses import fields
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np

import gglm
from gglm_connectors.errors import UsageError, listed
from gglm_connectors.options.loading import flag
from gglm_connectors.steps.missing import RecentlyMissing
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams.gaps import Gaps
from gglm_connectors.streams.lifetime.expiry import LogTimes
from gglm_connectors.streams.lifetime.pending import PendingStream
from gglm_connectors.streams.messages import Record, Refuse, StoredRecord
from gglm_connectors.streams.ordering import Held
from gglm_connectors.streams.partition import LastRecord, Partition, Position, Topic
from gglm_connectors.streams.stream import Rules, Stream

VERSION = 4
_MAGIC = b"GGLMCKPT"
_HEAD = struct.Struct(">8sI")  # the magic bytes, and the version in network order
_DIGEST = hashlib.sha256().digest_size
AFRESH = "To begin again, use another --state or run `gglm reset`"


class Damaged(Exception):
    """The file is not whole, so an older checkpoint may take its place."""


class SavedArray(msgspec.Struct, array_like=True):
    """Stored as a list: the order of the fields must stay."""

    dtype: str
    shape: tuple[int, ...]
    data: bytes


class SavedHeld(NamedTuple):
    """A message that waits for earlier steps. Stored as a list: the fields' order must stay."""

    record: StoredRecord
    overtaken: int


class SavedStream(msgspec.Struct, dict=True):
    """Stored as a map: the names and the order of the fields must stay."""

    locations: tuple[str, ...]
    options: bytes  # the estimator's keyword arguments, as JSON
    arrays: dict[str, SavedArray]  # `Estimator.state()`
    grid: TimeGrid
    next: int  # this and `unbroken_from` are the Sequencer's
    unbroken_from: int
    replayed_until: int | None = None
    held: list[SavedHeld] = []
    gaps: Gaps = msgspec.field(default_factory=Gaps)
    missing: list[int] = []  # `RecentlyMissing.bits`

    @cached_property
    def origin(self) -> str:
        """For error messages. `Checkpoint.from_bytes` puts the file here. It is not stored."""
        return "a stored stream"

    @classmethod
    def of(cls, stream: Stream) -> "SavedStream":
        estimator, order = stream.estimator, stream.order
        state = estimator.state()
        return cls(
            locations=estimator.locations,
            options=msgspec.json.encode(estimator.options.keywords()),
            arrays={k: SavedArray(a.dtype.str, a.shape, a.tobytes()) for k, a in state.items()},
            grid=stream.grid,
            next=order.next,
            unbroken_from=order.unbroken_from,
            replayed_until=stream.replayed_until,
            held=[SavedHeld(_stored(held.record), held.overtaken) for held in order.held.values()],
            gaps=order.gaps.copy(order.next),
            missing=stream.missing.bits.tolist(),
        )

    def estimator(self) -> gglm.Estimator:
        """Raises UsageError if the arrays or options are misshapen, or newer than the engine."""
        try:
            state = {
                k: np.frombuffer(a.data, a.dtype).reshape(a.shape) for k, a in self.arrays.items()
            }
            return gglm.Estimator.from_state(self.locations, state, **self._keywords())
        except (TypeError, ValueError) as error:  # numpy raises TypeError for an unknown dtype
            raise UsageError(
                f"{self.origin} cannot be restored: {error}. If a newer gglm wrote it, upgrade. "
                f"{AFRESH}"
            ) from None

    def _keywords(self) -> dict[str, Any]:
        try:
            options = msgspec.json.decode(self.options, type=dict[str, Any])
        except msgspec.DecodeError as error:
            raise ValueError(f"its options cannot be read: {error}") from None
        # Leaving an option out would give bounds for another model than the one that was summed.
        if unknown := options.keys() - {field.name for field in fields(gglm.Options)}:
            raise ValueError(f"this gglm has no option {listed(sorted(unknown))}")
        # Version 1 lacks this, and its checks should know the day like those of a new stream.
        options.setdefault("steps_per_day", self.grid.steps_per_day)
        return options

    def revive(self, name: str, rules: Rules, refuse: Refuse) -> Stream:
        stream = Stream(name, self.estimator(), self.grid, self.next, rules, refuse)
        stream.order.unbroken_from, stream.replayed_until = self.unbroken_from, self.replayed_until
        stream.order.gaps, stream.missing = self.gaps.copy(self.next), RecentlyMissing(self.missing)
        for record, overtaken in self.held:
            # It was accepted once, so stricter options must not reject it now.
            message = rules.decoder(record.value, len(record.value or b""))
            step, row = stream.read(message, ignore_new=True)
            stream.order.held[step] = Held(record, row, overtaken)
        return stream


class Checkpoint(msgspec.Struct):
    """A partition's state. Stored as a map: the names and the order of the fields must stay.

    A seed, which `replay --save-state` writes, has no topic. The empty checkpoint that `reset`
    leaves has no model either, so that any options may follow it.
    """

    position: Position = Position()
    topic: Topic | None = None
    model: dict[str, Any] | None = None
    mark: LastRecord | None = None
    streams: dict[str, SavedStream] = {}
    newcomers: dict[str, list[StoredRecord]] = {}  # each PendingStream's messages, oldest key first
    successions: dict[str, list[StoredRecord]] = {}  # and of each Succession
    spent_seeds: dict[str, int] = {}
    times: LogTimes | None = None

    @classmethod
    def of(cls, partition: Partition) -> "Checkpoint":
        keys = partition.keys
        return cls(
            position=partition.position,
            topic=partition.topic,
            model=partition.rules.factory.description,
            mark=partition.last_record,
            streams={name: SavedStream.of(one) for name, one in sorted(partition.streams.items())},
            newcomers={
                name: [_stored(record) for record, _ in pending.waiting]
                for name, pending in keys.pending.items()
            },
            successions={
                name: [_stored(witness.record) for witness in succession.waiting]
                for name, succession in sorted(keys.successions.items())
            },
            spent_seeds=dict(sorted(keys.spent_seeds.items())),
            times=keys.expiry.times() if keys.expiry else None,
        )

    def restore(self, partition: Partition) -> None:
        """Fill a new partition."""
        partition.position, partition.last_record = self.position, self.mark
        partition.topic, keys = self.topic or partition.topic, partition.keys
        for name, saved in self.streams.items():
            keys.adopt(name, saved.revive(name, partition.rules, partition.refuse))
        keys.spent_seeds = dict(self.spent_seeds)
        keys.set_times(self.times)
        for name, records in self.newcomers.items():
            pending = PendingStream(name, partition.rules, partition.refuse)
            for record in records:
                pending.add(record)
            if pending.waiting:
                keys.pending[name] = pending
        for records in self.successions.values():
            keys.resume_succession(records)

    def check(self, rules: Rules, topic: str | None, place: str) -> None:
        """Refuse to carry on from a state that was made for something else."""
        saved, now = self.model or {}, rules.factory.description
        differences = [
            f"{flag(key)} was {_shown(saved.get(key))} and is now {_shown(now.get(key))}"
            for key in sorted(saved.keys() | now.keys())
            if self.model is not None and saved.get(key) != now.get(key)
        ]
        if topic and self.topic and self.topic.name != topic:
            # No Kafka topic has a colon in its name, and the names of other sources do.
            what = "the source" if ":" in self.topic.name + topic else "--topic"
            differences.append(f"{what} was {self.topic.name!r} and is now {topic!r}")
        step, locations = rules.input.step, rules.input.locations
        for name, stream in self.streams.items():
            if step and (round(step.amount), step.unit) != (stream.grid.stride, stream.grid.unit):
                differences.append(f"--step was {stream.grid} for stream {name!r}")
            if rules.input.timezone != stream.grid.zone:
                differences.append(f"--timezone was {_shown(stream.grid.zone)} for {name!r}")
            if locations and locations != stream.locations:
                differences.append(f"--locations was {_shown(stream.locations)} for {name!r}")
        if differences:
            # With many streams the same difference repeats, so a few are enough.
            raise UsageError(
                f"{place} belongs to another set-up: {'; '.join(differences[:5])}. {AFRESH}"
            )

    def to_bytes(self) -> bytearray:
        # One buffer, since a partition of many streams can take hundreds of megabytes.
        data = bytearray(_HEAD.pack(_MAGIC, VERSION))
        msgspec.msgpack.Encoder().encode_into(self, data, -1)
        data += hashlib.sha256(data).digest()
        return data

    @classmethod
    def from_bytes(cls, data: bytes | bytearray, place: str) -> "Checkpoint":
        body = memoryview(data)[:-_DIGEST]
        # The checksum comes first, so that a damaged version number is not taken for a newer one.
        if len(body) < _HEAD.size or hashlib.sha256(body).digest() != data[-_DIGEST:]:
            raise Damaged("its checksum does not match")
        magic, version = _HEAD.unpack_from(body)
        if magic != _MAGIC:
            raise Damaged("it is not a checkpoint")
        if version > VERSION:
            raise UsageError(
                f"{place} has format {version}, and this gglm reads up to {VERSION}: upgrade gglm"
            )
        try:
            checkpoint = msgspec.msgpack.decode(body[_HEAD.size :], type=cls)
        except msgspec.DecodeError as error:
            raise Damaged(str(error)) from None
        for name, saved in checkpoint.streams.items():
            saved.origin = f"stream {name!r} in {place}"
        return checkpoint


def _shown(value: object) -> str:
    return "the default" if value is None else str(value)[:80]  # lists of names can be long


def _stored(record: Record) -> StoredRecord:
    return StoredRecord(record.offset, record.key, record.value)
