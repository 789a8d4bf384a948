"""A stream's steps on disk, from which each location can be read at a time of its own."""

import zlib
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gglm_connectors.spool import Spool
from gglm_connectors.steps.block import Block

# Each block is stored as a page: these parts, and then each further location's counts.
_AT, _IDLE, _COVARIATES, _COUNTS = range(4)
_FASTEST = 1  # zlib's level. Counts are mostly small or zero, so even this shrinks them a lot.
_GAP = 4096  # steps of a gap that are listed at once


class StoredSteps:
    """In memory are only two numbers for each block. Idle steps are numbered as rows too."""

    def __init__(self, scratch: Path, width: int) -> None:
        self.width, self.rows, self.last = width, 0, 0
        self.has_idle = False
        self._spool = Spool(scratch, "key INTEGER PRIMARY KEY, data")
        self._first_steps, self._first_rows = array("q"), array("q")

    @property
    def first(self) -> int:
        return self._first_steps[0]

    def add(self, block: Block) -> None:
        page = len(self._first_steps)
        parts = [block.at, block.at - block.starts, block.covariates, *block.counts.T]
        self._spool.add(
            (self._key(page, part), zlib.compress(values.tobytes(), _FASTEST))
            for part, values in enumerate(parts)
        )
        self._first_steps.append(block.starts[0])
        self._first_rows.append(self.rows)
        self.rows, self.last = self.rows + block.steps, int(block.at[-1])
        self.has_idle |= block.idle is not None

    def without_counts(self) -> Iterator[Block]:
        """The blocks as they came, but with no column of counts."""
        for page in range(len(self._first_steps)):
            block = self._steps(page)
            covariates = np.frombuffer(self._read(page, _COVARIATES)).reshape(len(block.at), -1)
            yield block._replace(covariates=covariates)

    def in_rows(self, location: int, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        """A location's counts in these rows, which are numbered from 0."""
        counts = np.empty(len(rows))
        for page, here in _by_page(self._first_rows, rows):
            wanted, found = rows[here] - self._first_rows[page], self._counts(page, location)
            if self.has_idle:
                positions = self._steps(page).positions
                nearest = np.searchsorted(positions, wanted)
                counts[here] = np.where(positions[nearest] == wanted, found[nearest], 0)
            else:
                counts[here] = found[wanted]
        return counts

    def at_steps(self, location: int, steps: NDArray[np.int64]) -> NDArray[np.float64]:
        """A location's counts at these steps, none before `first`. In a gap they are NaN."""
        counts = np.empty(len(steps))
        for page, here in _by_page(self._first_steps, steps):
            block, wanted = self._steps(page), steps[here]
            nearest = np.searchsorted(block.at[:-1], wanted)
            at, found = block.at[nearest], self._counts(page, location)[nearest]
            is_idle = (block.starts[nearest] <= wanted) & (wanted < at)
            counts[here] = np.where(at == wanted, found, np.where(is_idle, 0, np.nan))
        return counts

    def not_zero(
        self, location: int, start: int, end: int, by_step: bool
    ) -> Iterator[NDArray[np.int64]]:
        """The rows, or steps, from `start` and before `end` where a location has no 0."""
        firsts = self._first_steps if by_step else self._first_rows
        for page in range(bisect_right(firsts, start) - 1, bisect_left(firsts, end)):
            block = self._steps(page)
            places = block.at if by_step else firsts[page] + block.positions
            found = places[self._counts(page, location) != 0]
            found = found[(start <= found) & (found < end)]
            if by_step:
                following = firsts[page + 1] if page + 1 < len(firsts) else self.last + 1
                resumed = np.r_[block.starts[1:], following]
                for row in np.flatnonzero(block.at + 1 < resumed):
                    before, found = np.split(found, [np.searchsorted(found, resumed[row])])
                    yield before
                    low, high = max(block.at[row] + 1, start), min(resumed[row], end)
                    yield from (np.arange(k, min(k + _GAP, high)) for k in range(low, high, _GAP))
            yield found

    def close(self) -> None:
        self._spool.close()

    def _steps(self, page: int) -> Block:
        at = np.frombuffer(self._read(page, _AT), np.int64)
        idle = np.frombuffer(self._read(page, _IDLE), np.int64) if self.has_idle else None
        return Block(at, np.empty((len(at), 0)), np.empty((len(at), 0)), idle)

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
