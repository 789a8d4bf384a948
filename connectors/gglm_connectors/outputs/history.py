"""Estimates and bounds over time, in Parquet. docs/formats.md describes the columns."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import chain
from logging import ERROR
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from pyarrow import parquet

import gglm
from gglm_connectors.errors import UsageError
from gglm_connectors.logs import log
from gglm_connectors.outputs import atomic_files
from gglm_connectors.outputs.ranking import Selection, bounds_by_kind

VERSION = 1
SCHEMA = pa.schema(
    [
        ("stream", pa.string()),
        ("steps", pa.int64()),
        ("time", pa.timestamp("us", "UTC")),
        ("kind", pa.string()),
        ("target", pa.string()),
        ("source", pa.string()),
        ("lag", pa.int32()),
        ("last_lag", pa.int32()),
        ("name", pa.string()),
        ("estimate", pa.float64()),
        ("lower", pa.float64()),
        ("upper", pa.float64()),
        ("outcome", pa.string()),
        ("guarantee", pa.string()),
    ],
    metadata={"gglm.history.version": str(VERSION)},
)
# Parquet compresses large groups of rows best, so points wait in memory up to these limits.
_ROWS = 100_000
_POINTS = 1000  # each is a table of its own, which takes memory however few rows it has
_PART_EVERY = 600.0  # seconds; longer would make fewer files, and a crash would lose more
_PARTS_READ = 2000  # the most that are read back: two weeks of a small model
_PART_TIME = "%Y%m%dT%H%M%S.%fZ"


class HistoryPoint(NamedTuple):
    stream: str
    snapshot: gglm.Snapshot
    time: datetime | None  # of the last step, if steps are times


Sink = Callable[[HistoryPoint], None]


def pieces(point: HistoryPoint) -> Iterator[pa.Table]:
    """A point's rows. A small model's are one table, and a large one's never are all in memory."""
    parts: list[pa.Table] = []
    for kind, (bounds, chosen) in bounds_by_kind(point.snapshot).items():
        for start in range(0, len(chosen), _ROWS):
            if sum(map(len, parts)) >= _ROWS:
                yield pa.concat_tables(parts)
                parts = []
            parts.append(_table(point, kind, Selection(bounds, chosen[start : start + _ROWS])))
    yield pa.concat_tables(parts).combine_chunks()


def _table(point: HistoryPoint, kind: str, chosen: Selection) -> pa.Table:
    snapshot, (bounds, rows) = point.snapshot, chosen
    same = {"stream": point.stream, "steps": snapshot.steps, "time": point.time, "kind": kind}
    same["guarantee"] = snapshot.guarantee
    columns = {
        name: pa.repeat(pa.scalar(v, SCHEMA.field(name).type), len(rows))
        for name, v in same.items()
    }
    columns |= {name: bounds.column(name, rows) for name in gglm.Label._fields}
    columns |= {side: getattr(bounds, side)[rows] for side in gglm.Interval._fields}
    outcomes: dict[str | None, str] = {name: str(own) for name, own in snapshot.outcomes.items()}
    outcomes[None] = snapshot.status
    columns["outcome"] = list(map(outcomes.get, columns["target"]))
    return pa.table(columns, schema=SCHEMA)


@contextmanager
def _writing(path: Path) -> Iterator[parquet.ParquetWriter]:
    with (
        atomic_files.replacing(path) as draft,
        parquet.ParquetWriter(draft, SCHEMA, compression="zstd") as writer,
    ):
        yield writer


@contextmanager
def to_file(path: Path) -> Iterator[Sink]:
    waiting: list[pa.Table] = []
    with _writing(path) as writer:

        def flush() -> None:
            writer.write_table(pa.concat_tables([SCHEMA.empty_table(), *waiting]))
            waiting.clear()

        def add(point: HistoryPoint) -> None:
            for table in pieces(point):
                waiting.append(table)
                if len(waiting) >= _POINTS or len(waiting) * len(table) >= _ROWS:
                    flush()

        yield add
        flush()


class HistoryFolder:
    """A daemon's history. Parquet is readable only once closed, so it is written in parts."""

    def __init__(self, path: Path, every: float, model: object = None) -> None:
        """`model` is plain data that differ whenever the source or the model does."""
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(
                f"--history {path}: `run` writes a folder of parts ({error.strerror})"
            ) from None
        self.failures = 0
        self._path, self._every = path, every
        self._model = hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest()[:12]
        self._waiting, self._rows = list[pa.Table](), 0
        self._added: dict[str, float] = {}
        self._flushed = time.monotonic()

    def due(self, stream: str) -> bool:
        return time.monotonic() - self._added.get(stream, -self._every) >= self._every

    def add(self, point: HistoryPoint) -> None:
        self._added[point.stream] = time.monotonic()
        tables = pieces(point._replace(time=point.time or datetime.now(UTC)))
        self._waiting.append(next(tables))
        self._rows += len(self._waiting[-1])
        if self._rows >= _ROWS:  # always so if there are more pieces, and a part has whole points
            self.flush(tables)

    def forget(self, stream: str) -> None:
        self._added.pop(stream, None)

    def parts_before(self, moment: float) -> list[Path]:
        """Those of this model, newest first. Any thread may ask."""
        end = f"{datetime.fromtimestamp(moment, UTC):{_PART_TIME}}"
        parts = self._path.glob(f"[0-9]*-{self._model}-*.parquet")
        return sorted((part for part in parts if part.name < end), reverse=True)[:_PARTS_READ]

    def tick(self) -> None:
        if time.monotonic() - self._flushed > _PART_EVERY:
            self.flush()

    def flush(self, more: Iterable[pa.Table] = ()) -> None:
        waiting, self._waiting, self._rows, self._flushed = self._waiting, [], 0, time.monotonic()
        if not waiting:
            return
        # The random part keeps apart the files of members that share the folder.
        name = f"{datetime.now(UTC):{_PART_TIME}}-{self._model}-{uuid.uuid4().hex[:8]}.parquet"
        try:
            with _writing(self._path / name) as writer:
                for table in chain([pa.concat_tables(waiting)], more):
                    writer.write_table(table)
        except (OSError, UsageError) as error:  # a replay can make this part again
            self.failures += 1
            log(ERROR, "history not written", why=str(error))
