"""`gglm produce`."""

import sys
import time
from collections.abc import Iterator
from typing import Annotated, Literal

import typer

from gglm_connectors.cli.flags import Files
from gglm_connectors.options.groups import ColumnOptions, FileOptions, InputOptions, KafkaOptions


def produce(
    files: Files,
    kafka: KafkaOptions,
    file_options: FileOptions,
    input_options: InputOptions,
    columns: ColumnOptions,
    stream: Annotated[str, typer.Option(help="The messages' key.")] = "default",
    speed: Annotated[
        float | None,
        typer.Option(
            min=1e-9,
            help="Send this many times as fast as the data's own time runs; or steps a second, "
            "if it has none.",
        ),
    ] = None,
    compression: Annotated[
        Literal["none", "gzip", "snappy", "lz4", "zstd"], typer.Option(help="Of the batches.")
    ] = "lz4",
) -> None:
    """Send a file to Kafka, one message for each step."""
    from gglm_connectors import logs
    from gglm_connectors.kafka import client, producers
    from gglm_connectors.outputs import progress, terminal
    from gglm_connectors.steps.block import Block
    from gglm_connectors.streams.messages import encode
    from gglm_connectors.tables.table import Table, opened

    logs.start("text", quiet=True)
    topic, covariates = client.topic_of(kafka), columns.covariates or ()

    def values(source: Table, blocks: Iterator[Block]) -> Iterator[bytes]:
        grid, began = source.grid, None
        for block in blocks:
            parts = block.at.tolist(), block.counts.tolist(), block.covariates.tolist()
            for step, row, known in zip(*parts, strict=True):
                moment = grid.time(step)
                if speed:
                    due = (moment.timestamp() if moment else step) / speed
                    began = time.monotonic() - due if began is None else began
                    time.sleep(max(began + due - time.monotonic(), 0))
                # Months and 52-week years have no fixed length, so they travel as step numbers.
                t = moment.isoformat() if moment and grid.unit == "microsecond" else step
                # NaN, a missing count, is the only value that differs from itself.
                counts = (int(count) if count == count else None for count in row)
                labels = (
                    source.states[n] if source.states and n is not None else n for n in counts
                )
                named = dict(zip(source.locations, labels, strict=True))
                yield encode(t, named, dict(zip(covariates, known, strict=True)))

    with (
        progress.bar("Sending") as report,
        opened(files, file_options, input_options, columns, report) as source,
    ):
        # Asked for here, so that too many bins are refused before a broker is called.
        blocks = source.blocks()
        sent = producers.produce(kafka, stream, values(source, blocks), compression)
    for line in [*source.notes, f"Sent {sent:,} steps to {topic}."]:
        print(terminal.printable(line), file=sys.stderr)
