"""History through the engine: from files, or from a range of a topic."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gglm_connectors import models, progress, settings
from gglm_connectors.errors import Mistake
from gglm_connectors.service.loop import Loop
from gglm_connectors.service.status import Status
from gglm_connectors.state.checkpoint import AFRESH, Checkpoint, SavedStream, describe
from gglm_connectors.state.store import Store
from gglm_connectors.streams.messages import DEFAULT_STREAM
from gglm_connectors.streams.stream import Rules, Stream
from gglm_connectors.tables import Table


class Replayed(NamedTuple):
    name: str
    stream: Stream
    notes: list[str]


def from_files(files: Sequence[Path], rules: Rules, name: str | None) -> Replayed:
    with progress.bar("Replaying") as report:
        table = Table(files[0], rules.input)
        estimator, end = models.create(table.locations, rules.model, rules.input), 0
        for at, counts in table.blocks():
            estimator.update(counts, at=at)
            end = int(at[-1]) + 1
            report(table.progress)
    stream = Stream(estimator, table.grid, end, rules, lambda record, why: None)
    return Replayed(name or DEFAULT_STREAM, stream, table.notes)


def from_kafka(
    kafka: settings.Kafka, rules: Rules, start: str | None, end: str | None, only: str | None
) -> list[Replayed]:
    from gglm_connectors.kafka.range import RangeSource

    source, status = RangeSource(kafka, start, end, only), Status()
    loop = Loop(source, rules, status)
    with progress.bar("Replaying") as source.report:
        loop.run()
    found = []
    for number, partition in sorted(loop.partitions.items()):
        partition.finish()
        found += [(name, stream, number) for name, stream in partition.streams.items()]
    rejected = ", ".join(f"{n:,} {reason}" for reason, n in status.rejected.items() if n)
    notes = [f"Messages rejected in the range: {rejected}."] if rejected else []
    if not found:
        whose = f" of stream {only!r}" if only else ""
        raise Mistake(" ".join([f"the range holds no usable message{whose}.", *notes]))
    names = [name for name, _, _ in found]
    return [
        Replayed(name, stream, notes + [f"This is the part in partition {number}."] * shared)
        for name, stream, number in sorted(found, key=lambda item: (item[0], item[1].order.next))
        for shared in [names.count(name) > 1]
    ]


def save(store: Store, replayed: Sequence[Replayed], rules: Rules) -> None:
    """Leave each stream as a seed. Nothing is saved if any of them is in the store already."""
    names = {name for name, _, _ in replayed}
    for number, checkpoint in store.everything():
        checkpoint.check(rules, None, store.where(number))
        if taken := names & (checkpoint.streams.keys() | checkpoint.newcomers.keys()):
            raise Mistake(f"{store.where(number)} already holds stream {min(taken)!r}. {AFRESH}")
    for name, stream, _ in replayed:
        stream.replayed_until = stream.order.next
        store.save_seed(
            name, Checkpoint(model=describe(rules), streams={name: SavedStream.of(stream)})
        )
