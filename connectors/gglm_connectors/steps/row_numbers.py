"""The step number of each row that an estimator took in. The two part at every gap."""

from array import array
from bisect import bisect_left

import numpy as np

from gglm_connectors.steps.block import Block


class RowNumbers:
    """It holds two numbers for each gap."""

    def __init__(self) -> None:
        self._rows = 0
        # From each of these counts of earlier rows on, a step's number is so far ahead of it.
        self._starts, self._ahead = array("q"), array("q")

    def add(self, block: Block) -> None:
        if not len(block.at):
            return
        rows = self._rows + block.positions - (block.at - block.starts)
        ahead = block.starts - rows
        is_new = np.diff(ahead, prepend=self._ahead[-1] if self._ahead else ahead[0] - 1) != 0
        self._starts.extend(rows[is_new].tolist())
        self._ahead.extend(ahead[is_new].tolist())
        self._rows += block.steps

    def step(self, row: int) -> int | None:
        """Rows count from 1, as in a snapshot."""
        if not 1 <= row <= self._rows:
            return None
        return row - 1 + self._ahead[bisect_left(self._starts, row) - 1]
