"""Steps on their way from a file or a stream into an estimator."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Below 2⁵³, so that every count is exact as a float.
MAX_COUNT = 10**15
CELLS = 200_000  # in one block; more would save calls and cost memory


class Block(NamedTuple):
    """Some steps of one stream. Each has a row, unless it is idle."""

    at: NDArray[np.int64]  # rising step numbers
    counts: NDArray[np.float64]  # NaN is missing
    covariates: NDArray[np.float64]
    # How many steps with counts of 0 come directly before each row. They have its covariates.
    idle: NDArray[np.int64] | None = None

    @classmethod
    def joined(cls, blocks: Iterable["Block"]) -> "Block":
        """One or more blocks, of which all have `idle` or none has."""
        parts = list(blocks)
        idle = [part.idle for part in parts if part.idle is not None]
        return cls(
            np.concatenate([part.at for part in parts]),
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.covariates for part in parts]),
            np.concatenate(idle) if idle else None,
        )

    @property
    def starts(self) -> NDArray[np.int64]:
        """The first step that each row stands for."""
        return self.at if self.idle is None else self.at - self.idle

    @property
    def steps(self) -> int:
        return len(self.at) + (0 if self.idle is None else int(self.idle.sum()))

    @property
    def positions(self) -> NDArray[np.int64]:
        """How many of the block's steps come before each row."""
        return np.asarray(np.cumsum(self.at - self.starts + 1) - 1)

    def part(self, which: slice | NDArray[np.int64]) -> "Block":
        """These rows, with their idle steps."""
        idle = None if self.idle is None else self.idle[which]
        return Block(self.at[which], self.counts[which], self.covariates[which], idle)

    def with_rows_at(self, steps: NDArray[np.int64]) -> "Block":
        """The same steps, with a row for each of these that is idle. They must rise."""
        if self.idle is None or not len(self.at):
            return self
        steps = steps[: np.searchsorted(steps, self.at[-1])]
        starts, rows = self.starts, np.searchsorted(self.at, steps)
        is_idle = (starts[rows] <= steps) & (steps < self.at[rows])
        if not is_idle.any():
            return self
        steps, rows = steps[is_idle], rows[is_idle]
        at, starts = np.insert(self.at, rows, steps), np.insert(starts, rows, starts[rows])
        starts[1:] = np.maximum(starts[1:], at[:-1] + 1)
        return Block(
            at,
            np.insert(self.counts, rows, 0, axis=0),
            np.insert(self.covariates, rows, self.covariates[rows], axis=0),
            at - starts,
        )

    def split(self, steps: int) -> tuple["Block", "Block"]:
        """The first so many steps, which must be one or more, and the rest."""
        block, rows = self, steps
        if self.idle is not None and steps < self.steps:
            positions = self.positions
            row = int(np.searchsorted(positions, steps - 1))
            block = self.with_rows_at(self.at[row : row + 1] - (positions[row] - (steps - 1)))
            rows = row + 1
        return block.part(slice(rows)), block.part(slice(rows, None))


def block_length(width: int) -> int:
    """The most rows in a block of so many locations."""
    return max(1, CELLS // width)
