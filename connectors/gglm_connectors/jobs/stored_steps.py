"""A stream's steps on disk, from which each location can be read at a time of its own."""

import zlib
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gglm_connectors.spool import Spool
from gglm_connectors.steps.block import Block

# Each block is stored as a page: its step numbers, its covariates, and then each location's counts.
_AT, _COVARIATES, _COUNTS = range(3)
_FASTEST = 1  # zlib's level. Counts are mostly small or zero, so even this shrinks them a lot.


class StoredSteps:
    """In memory are only two numbers for each block."""

    def __init__(self, scratch: Path, width: int) -> None:
        self.width, self.rows, self.last = width, 0, 0
        self._spool = Spool(scratch, "key INTEGER PRIMARY KEY, data")
        self._first_steps, self._first_rows = array("q"), array("q")

    @property
    def first(self) -> int:
        return self._first_steps[0]

    def add(self, block: Block) -> None:
        page = len(self._first_steps)
        parts = [block.at, block.covariates, *block.counts.T]
        self._spool.add(
            (self._key(page, part), zlib.compress(values.tobytes(), _FASTEST))
            for part, values in enumerate(parts)
        )
        self._first_steps.append(block.at[0])
        self._first_rows.append(self.rows)
        self.rows, self.last = self.rows + len(block.at), int(block.at[-1])

    def without_counts(self) -> Iterator[Block]:
        """The blocks as they came, but with no column of counts."""
        for page in range(len(self._first_steps)):
            at = self._steps(page)
            covariates = np.frombuffer(self._read(page, _COVARIATES)).reshape(len(at), -1)
            yield Block(at, np.empty((len(at), 0)), covariates)

    def in_rows(self, location: int, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        """A location's counts in these rows, which are numbered from 0."""
        counts = np.empty(len(rows))
        for page, here in _by_page(self._first_rows, rows):
            counts[here] = self._counts(page, location)[rows[here] - self._first_rows[page]]
        return counts

    def at_steps(self, location: int, steps: NDArray[np.int64]) -> NDArray[np.float64]:
        """A location's counts at these steps, none before `first`. In a gap they are NaN."""
        counts = np.empty(len(steps))
        for page, here in _by_page(self._first_steps, steps):
            at = self._steps(page)
            nearest = np.searchsorted(at, steps[here], side="right") - 1
            found = self._counts(page, location)[nearest]
            counts[here] = np.where(at[nearest] == steps[here], found, np.nan)
        return counts

    def close(self) -> None:
        self._spool.close()

    def _steps(self, page: int) -> NDArray[np.int64]:
        return np.frombuffer(self._read(page, _AT), np.int64)

    def _counts(self, page: int, location: int) -> NDArray[np.float64]:
        return np.frombuffer(self._read(page, _COUNTS + location))

    def _read(self, page: int, part: int) -> bytes:
        query = f"SELECT data FROM rows WHERE key = {self._key(page, part)}"
        [[(data,)]] = self._spool.select(query)  # one batch of one row
        return zlib.decompress(data)

    def _key(self, page: int, part: int) -> int:
        return page * (_COUNTS + self.width) + part


def _by_page(
    starts: "array[int]", wanted: NDArray[np.int64]
) -> Iterator[tuple[int, NDArray[np.bool_]]]:
    """Each page that holds some of the wanted places, and which of them."""
    pages = np.searchsorted(starts, wanted, side="right") - 1
    for page in np.unique(pages).tolist():
        yield page, pages == page
