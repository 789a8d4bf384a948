"""Output files, which appear whole or not at all."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyarrow as pa
from pyarrow import csv, parquet

from gglm_connectors.errors import UsageError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft to write, which takes the place of `path` if the block succeeds."""
    if path.is_dir():
        raise UsageError(f"{path} is a folder")
    if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
        yield path
        return
    target = path.resolve()
    draft = target.with_name(f".{os.getpid()}.{target.name}")
    try:
        draft.touch()
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def table(path: Path, schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    """Yields a function that appends rows. The name's ending chooses Parquet, gzip or plain CSV."""
    with ExitStack() as stack:
        draft = None if str(path) == "-" else stack.enter_context(replacing(path))
        if path.suffix == ".parquet":
            writer = parquet.ParquetWriter(draft, schema, compression="zstd")
        else:
            sink = stack.enter_context(pa.output_stream(draft)) if draft else sys.stdout.buffer
            writer = csv.CSVWriter(
                sink, schema, write_options=csv.WriteOptions(quoting_header="none")
            )
        yield stack.enter_context(writer).write_table


def keep_apart(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """No output may take the place of an input, or of another output."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise UsageError(f"{path} is named twice, and would be overwritten")
        taken.add(path.resolve())
