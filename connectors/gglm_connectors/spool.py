"""Sorting on disk, so that memory stays the same however long a file is."""

import sqlite3
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gglm_connectors.errors import Failure

_BATCH = 20_000  # rows fetched at once; more would save calls and cost memory


class Spool:
    """One SQLite table, `rows`, in the scratch folder."""

    def __init__(self, scratch: Path, columns: str) -> None:
        self._scratch, self._marks = scratch, ",".join("?" for _ in columns.split(","))
        self._database = sqlite3.connect(scratch / uuid.uuid4().hex)
        # The file is thrown away afterwards, so it need not survive a crash.
        self._database.executescript(
            f"PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; CREATE TABLE rows({columns})"
        )

    def add(self, rows: Iterable[tuple[Any, ...]]) -> None:
        with self._explained():
            self._database.executemany(f"INSERT INTO rows VALUES ({self._marks})", rows)

    def select(self, query: str, size: int = _BATCH) -> Iterator[list[tuple[Any, ...]]]:
        with self._explained():
            cursor = self._database.execute(query)
            while rows := cursor.fetchmany(size):
                yield rows

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise Failure(f"sorting in {self._scratch} failed: {error}. Set TMPDIR") from None
