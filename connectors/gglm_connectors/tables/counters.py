"""Running totals into counts, for --cumulative."""

import numpy as np

from gglm_connectors.steps.block import Block


class Differences:
    """What a counter gained in each step. After a reset or a gap, the gain counts as missing."""

    def __init__(self) -> None:
        self._before: Block | None = None
        self._resets = 0

    def of(self, block: Block) -> Block:
        before, self._before = self._before, block.part(slice(-1, None))
        if before is None:
            before, block = block.part(slice(1)), block.part(slice(1, None))
        gains = np.diff(np.concatenate([before.counts, block.counts]), axis=0)
        self._resets += int((gains < 0).sum())
        follows = np.diff(np.r_[before.at, block.at]) == 1
        return block._replace(counts=np.where((gains >= 0) & follows[:, None], gains, np.nan))

    def notes(self) -> list[str]:
        return [f"{self._resets:,} counter reset(s) became missing counts."] * bool(self._resets)
