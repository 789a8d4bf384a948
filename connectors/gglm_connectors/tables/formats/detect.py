"""Any supported file as frames. Its content, not its name, tells its format."""

import io
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import ipc, parquet

from gglm_connectors.errors import UsageError
from gglm_connectors.options.groups import FileOptions
from gglm_connectors.tables.formats import delimited, encodings, json_files
from gglm_connectors.tables.frame import Frame, tidy
from gglm_connectors.tables.notes import Notes

# Each of these formats begins with fixed bytes.
_COMPRESSION = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}
_UNREADABLE = {
    b"PK\x03\x04": "a zip archive or an Excel workbook: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"\xfd7zXZ": "compressed with xz: unpack it",
}
_HEAD = 2**20  # bytes from which the format, the encoding and the header are told
_CELLS = 200_000  # in one frame; more would save calls and cost memory


class InputFile:
    """It can be read any number of times. A pipe is first copied to the scratch folder."""

    def __init__(self, path: Path, file_options: FileOptions, scratch: Path) -> None:
        self.name = "standard input" if str(path) == "-" else str(path)
        self._path, self._file_options, self._scratch = path, file_options, scratch
        with self._explained():
            if str(path) == "-":
                self._copy(sys.stdin.buffer)
            elif not path.is_file():
                with open(path, "rb") as pipe:
                    self._copy(pipe)
            with open(self._path, "rb") as file:
                start = file.read(4)
            self._codec = next((c for m, c in _COMPRESSION.items() if start.startswith(m)), None)
            with self._open() as (stream, _):
                self._head: bytes = stream.read(_HEAD)
                if self._codec and self._head.startswith((b"PAR1", b"ARROW1")):
                    self._copy(stream, self._head)  # these formats are read from their end
                    self._codec = None
        self.size = self._path.stat().st_size
        for magic, what in _UNREADABLE.items():
            if self._head.startswith(magic):
                raise UsageError(f"{self.name} is {what}")

    def frames(self, notes: Notes) -> Iterator[Frame]:
        with self._explained(), self._open() as (stream, raw):
            if self._head.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
                yield from self._typed(stream, raw)
                return
            encoding, head = encodings.detect(
                self._head, self.name, self._file_options.encoding, notes
            )
            text = io.TextIOWrapper(stream, "utf-8-sig" if encoding == "utf-8" else encoding)
            if head.lstrip().startswith(("{", "[{", "[\n", "[\r", "[ ")):
                found = json_files.frames(text, head, self.name, notes)
            else:
                whole = len(self._head) < _HEAD
                layout = delimited.Dialect.of(head, whole, self.name, self._file_options, notes)
                found = delimited.frames(text, layout, self.name, notes)
            for frame in found:
                share = 1.0 if raw.closed else raw.tell() / max(self.size, 1)
                yield replace(frame, progress=share)

    def _typed(self, stream: Any, raw: Any) -> Iterator[Frame]:
        """Parquet, an Arrow file or an Arrow stream. Buffers are small, to keep memory constant."""
        if self._head.startswith(b"PAR1"):
            file = parquet.ParquetFile(raw, buffer_size=2**16, pre_buffer=False)
            rows, total = max(1, _CELLS // len(file.schema_arrow)), file.metadata.num_rows
            batches = file.iter_batches(rows, use_threads=False)
        elif self._head.startswith(b"ARROW1"):
            reader, total = ipc.open_file(raw), 0
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches, total = ipc.open_stream(stream), 0
        done = 0
        for batch in batches:
            rows = max(1, _CELLS // batch.num_columns)
            for part in (batch.slice(start, rows) for start in range(0, len(batch), rows)):
                numbers, done = np.arange(len(part)) + done + 1, done + len(part)
                share = done / total if total else raw.tell() / self.size
                columns = [tidy(column) for column in part.columns]
                yield Frame(self.name, part.schema.names, columns, numbers, progress=share)

    def _copy(self, source: Any, start: bytes = b"") -> None:
        self._path = self._scratch / f"input-{len(list(self._scratch.iterdir()))}"
        with open(self._path, "wb") as copy:
            copy.write(start)
            shutil.copyfileobj(source, copy)

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, Any]]:
        """The content, and the file under it."""
        with pa.OSFile(str(self._path)) as raw:
            yield pa.CompressedInputStream(raw, self._codec) if self._codec else raw, raw

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowException, UnicodeError) as error:
            if isinstance(error, UnicodeError) or "invalid UTF8" in str(error):
                raise UsageError(
                    f"{self.name}: {error}. Name its encoding with --encoding"
                ) from None
            problem = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise UsageError(f"{self.name}: {problem}") from None
