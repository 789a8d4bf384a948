"""History through the engine: from files, or from a range of a topic."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gglm_connectors import progress, settings, tables
from gglm_connectors.errors import Mistake
from gglm_connectors.history import Point
from gglm_connectors.recording import Recorder
from gglm_connectors.service.loop import Loop
from gglm_connectors.service.status import Status
from gglm_connectors.state.checkpoint import AFRESH, Checkpoint, SavedStream
from gglm_connectors.state.store import Store
from gglm_connectors.streams.messages import DEFAULT_STREAM
from gglm_connectors.streams.stream import Rules, Stream


class Replayed(NamedTuple):
    name: str
    stream: Stream
    notes: list[str]


def final_point(replayed: Replayed) -> Point:
    stream = replayed.stream
    return Point(replayed.name, stream.estimator.solve(), stream.grid.time(stream.order.next - 1))


def from_files(
    files: Sequence[Path],
    wanted: settings.Table,
    rules: Rules,
    name: str | None,
    recorder: Recorder,
) -> Replayed:
    name, recipe, notes = name or DEFAULT_STREAM, rules.recipe, list[str]()
    with (
        progress.bar("Replaying") as report,
        tables.opened(files, wanted, rules.input, recipe.covariates, report) as table,
    ):
        estimator = recipe.create(table.locations, table.grid, rules.input, notes=notes)
        recorder.expect(table.last - table.first + 1)
        for block in table.blocks():
            recorder.feed(name, estimator, table.grid, block)
    stream = Stream(name, estimator, table.grid, table.last + 1, rules, lambda record, why: None)
    return Replayed(name, stream, table.notes + notes)


def from_kafka(
    kafka: settings.Kafka,
    wanted: settings.Table,
    rules: Rules,
    only: str | None,
    recorder: Recorder,
) -> list[Replayed]:
    from gglm_connectors.kafka.range import RangeSource

    source, status = RangeSource(kafka, wanted.from_, wanted.until, only), Status()
    recorder.expect(source.total)
    loop = Loop(source, replace(rules, feed=recorder.feed), status)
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
            name, Checkpoint(model=rules.recipe.description, streams={name: SavedStream.of(stream)})
        )
