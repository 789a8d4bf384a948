"""`gglm produce`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer

from gglm_connectors import settings


def produce(
    files: Annotated[list[Path], typer.Argument(help="Tables of counts.")],
    kafka: settings.Kafka,
    steps: settings.Input,
    stream: Annotated[str, typer.Option(help="The messages' key.")] = "default",
    compression: Annotated[
        Literal["none", "gzip", "snappy", "lz4", "zstd"], typer.Option(help="Of the batches.")
    ] = "lz4",
) -> None:
    """Send a table's rows to Kafka, one message for each step."""
    from gglm_connectors import logs, progress
    from gglm_connectors.kafka import client, producers
    from gglm_connectors.streams.messages import encode
    from gglm_connectors.tables import Table

    logs.start("text", quiet=True)
    topic, table = client.topic_of(kafka), Table(files[0], steps)

    def values() -> Iterator[bytes]:
        for at, counts in table.blocks():
            for step, row in zip(at.tolist(), counts.tolist(), strict=True):
                time = table.grid.time(step) if table.grid.unit == "microsecond" else None
                named = dict(zip(table.locations, map(int, row), strict=True))
                yield encode(time.isoformat() if time else step, named)
            report(table.progress)

    with progress.bar("Sending") as report:
        sent = producers.produce(kafka, stream, values(), compression)
    print(*table.notes, f"Sent {sent:,} steps to {topic}.", sep="\n", file=sys.stderr)
