"""History through the engine: from files, from a range of a topic, or from Prometheus."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

import gglm
from gglm_connectors.checkpoints.format import AFRESH, Checkpoint, SavedStream
from gglm_connectors.checkpoints.store import Store
from gglm_connectors.daemon.loop import Loop
from gglm_connectors.daemon.status import Status
from gglm_connectors.errors import UsageError
from gglm_connectors.jobs.model import Edges, load_edges, mentioned_in
from gglm_connectors.jobs.recorder import Recorder
from gglm_connectors.options.groups import FileOptions, InputOptions, KafkaOptions, ModelOptions
from gglm_connectors.options.loading import flag, given
from gglm_connectors.options.prometheus import PrometheusOptions
from gglm_connectors.outputs import progress
from gglm_connectors.outputs.history import HistoryPoint
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams.estimator_factory import EstimatorFactory
from gglm_connectors.streams.messages import DEFAULT_STREAM
from gglm_connectors.streams.notices import Notices
from gglm_connectors.streams.source import Source
from gglm_connectors.streams.stream import Rules, Stream, arguments
from gglm_connectors.tables.reader import Reader
from gglm_connectors.tables.table import Inputs, Table


class Replayed(NamedTuple):
    name: str
    stream: Stream
    notes: list[str]


class _Part(NamedTuple):
    """A key can be in two partitions, if the topic has gained some."""

    name: str
    stream: Stream
    partition: int


class _Range(Source, Protocol):
    """A source that ends."""

    total: int  # about how many steps a stream can have
    report: Callable[[float], None]  # is told the share that has been read

    @property
    def notes(self) -> list[str]:
        """What the user must know of the range, once it has been read."""


class Feeder(Protocol):
    """Is given a range's steps in place of the estimators."""

    def expect(self, steps: int) -> None: ...

    def feed(self, name: str, estimator: gglm.Estimator, grid: TimeGrid, block: Block) -> None: ...


def final_point(replayed: Replayed) -> HistoryPoint:
    stream = replayed.stream
    return HistoryPoint(
        replayed.name, stream.estimator.solve(), stream.grid.time(stream.order.next - 1)
    )


@contextmanager
def open_files(
    files: Sequence[Path],
    file_options: FileOptions,
    input_options: InputOptions,
    model: ModelOptions,
) -> Iterator[tuple[Table, EstimatorFactory]]:
    """The files, and the model completed by the states that they hold."""
    edges = load_edges(model)
    mentioned = mentioned_in(model, edges)
    with Inputs.at(files, file_options) as inputs:
        reader = Reader(inputs.files, file_options, input_options, model, mentioned)
        with open_table(inputs, reader, model, edges) as both:
            yield both


@contextmanager
def open_table(
    inputs: Inputs, reader: Reader, model: ModelOptions, edges: Edges
) -> Iterator[tuple[Table, EstimatorFactory]]:
    with progress.bar("Reading") as report, inputs.table(reader, report) as table:
        yield table, EstimatorFactory(replace(model, states=table.states or None), edges)


def from_table(table: Table, rules: Rules, name: str | None, recorder: Recorder) -> Replayed:
    name, notes = name or DEFAULT_STREAM, list[str]()
    estimator = rules.factory.create(table.locations, table.grid, rules.input, notes=notes)
    if feature := _needs_every_step(estimator.options):
        table.limit_bins(f"A model with {feature} goes through every bin, even an empty one")
    recorder.expect(table.last - table.first + 1)
    for block in table.sparse_blocks():
        recorder.feed(name, estimator, table.grid, block)
    stream = Stream(name, estimator, table.grid, table.last + 1, rules, lambda record, why: None)
    return Replayed(name, stream, table.notes + notes)


def _needs_every_step(options: gglm.Options) -> str | None:
    """What makes the engine spell idle steps out. Covariates would, but events have none."""
    features = {
        "seasons": options.season,
        "drift": options.drift,
        f"the {options.method} method": options.method != "efficient",
    }
    return next((name for name, is_used in features.items() if is_used), None)


class Loaded(NamedTuple):
    """A whole table in memory, as arguments for `gglm.fit` and `gglm.evaluate`."""

    locations: tuple[str, ...]
    counts: NDArray[np.float64]
    keywords: dict[str, Any]
    notes: list[str]


def load(
    files: Sequence[Path],
    file_options: FileOptions,
    input_options: InputOptions,
    model: ModelOptions,
) -> Loaded:
    notes, blocks, rows = list[str](), list[Block](), 0
    with open_files(files, file_options, input_options, model) as (table, factory):
        estimator = factory.create(table.locations, table.grid, input_options, notes=notes)
        options, width = estimator.options, len(table.locations)
        # A rough allowance in bytes: five floats for each regressor and for 30 more columns, and
        # more where a location has several states.
        per_row = 40 * options.channels**3 * (width * (1 + len(options.ranges)) + 30)
        for block in table.blocks():
            blocks.append(block)
            if (rows := rows + len(block.at)) * per_row > input_options.max_memory:
                raise UsageError(
                    f"this command holds all rows in memory, and over {rows:,} need more than "
                    "--max-memory: use --from and --until, or raise the limit"
                )
    if not blocks:
        raise UsageError("the table has no steps")
    whole = Block.joined(blocks)
    keywords = options.keywords() | {"rows": arguments(estimator, table.grid, whole)}
    return Loaded(table.locations, whole.counts, keywords, table.notes + notes)


def from_kafka(
    kafka: KafkaOptions,
    file_options: FileOptions,
    rules: Rules,
    only: str | None,
    recorder: Feeder,
) -> list[Replayed]:
    from gglm_connectors.kafka.range_source import RangeSource

    source = RangeSource(kafka, file_options.from_, file_options.until, only)
    # They are not refused, since `produce` may share the config file.
    if unused := [flag(name) for name in given(file_options) if name not in ("from_", "until")]:
        source.notes.append(
            f"Warning: options for files do nothing to a topic: {', '.join(unused)}."
        )
    return _from_range(source, rules, only, recorder)


def from_prometheus(
    prometheus: PrometheusOptions,
    tls: KafkaOptions,
    file_options: FileOptions,
    rules: Rules,
    only: str | None,
    recorder: Feeder,
) -> list[Replayed]:
    from gglm_connectors.prometheus.api import Api
    from gglm_connectors.prometheus.plan import Plan
    from gglm_connectors.prometheus.range_source import RangeSource

    plan = Plan.of(prometheus, rules, file_options.from_, file_options.until, only)
    return _from_range(RangeSource(Api(prometheus, tls), plan), rules, only, recorder)


def _from_range(source: _Range, rules: Rules, only: str | None, recorder: Feeder) -> list[Replayed]:
    status, notices = Status(), Notices()
    recorder.expect(source.total)
    loop = Loop(source, replace(rules, feed=recorder.feed, notify=notices.add), status)
    with progress.bar("Replaying") as source.report:
        loop.run()
    found: list[_Part] = []
    for number, partition in sorted(loop.partitions.items()):
        partition.finish()
        found += [_Part(name, stream, number) for name, stream in partition.streams.items()]
    rejected = ", ".join(f"{n:,} {reason}" for reason, n in status.rejected.items() if n)
    notes = source.notes + ([f"Messages rejected in the range: {rejected}."] if rejected else [])
    notes += notices.of_ends(still_there={part.name for part in found})
    if not found:
        whose = f" of stream {only!r}" if only else ""
        raise UsageError(" ".join([f"the range holds no usable message{whose}.", *notes]))
    names = [part.name for part in found]
    replayed = []
    for name, stream, number in sorted(found, key=lambda part: (part.name, part.stream.reached)):
        own = notices.of_stream(name) + stream.shortfall().sentences()
        if names.count(name) > 1:
            own.append(f"This is the part in partition {number}.")
        replayed.append(Replayed(name, stream, notes + own))
    return replayed


def save(store: Store, replayed: Sequence[Replayed], rules: Rules) -> None:
    """Leave each stream as a seed. Nothing is saved if any of them is in the store already."""
    names = {one.name for one in replayed}
    for number, checkpoint in store.everything():
        checkpoint.check(rules, None, store.where(number))
        if taken := names & (checkpoint.streams.keys() | checkpoint.newcomers.keys()):
            raise UsageError(f"{store.where(number)} already holds stream {min(taken)!r}. {AFRESH}")
    for name, stream, _ in replayed:
        stream.replayed_until = stream.order.next
        store.save_seed(
            name,
            Checkpoint(model=rules.factory.description, streams={name: SavedStream.of(stream)}),
        )
