"""An estimator's state apart from its buffer, and how each chunk of rows moves it on.

Rows are cut into blocks, for which weights and policies stay fixed, and blocks into chunks, which
are added to the sums at once. Both cuts depend on the count of rows and on restarts alone, so the
caller's batches change no bit.
"""

from dataclasses import dataclass

import numpy as np

from gglm._arrays import Ints
from gglm._kernels.base.records import Rows
from gglm._model.layout import CHUNK_STEPS, LONG_CHUNK_ROWS, Layout, block_length
from gglm._online.regime import Regime
from gglm._online.result import Result, solve
from gglm._snapshot import Change

_KEPT_CHANGES = 100  # so that memory stays constant


@dataclass(frozen=True, eq=False)
class StreamState:
    steps: int  # those in the sums
    rows: int  # the rows that hold them; the next two fields count rows too
    regime_row: int  # where the regime began
    block_end: int
    regime: Regime
    changes: tuple[Change, ...]  # the latest, oldest first
    change_counts: Ints  # (L,)
    previous: Result | None  # the last one before the latest restart

    @classmethod
    def empty(cls, layout: Layout) -> "StreamState":
        return cls(
            steps=0,
            rows=0,
            regime_row=0,
            block_end=block_length(0),
            regime=Regime.empty(layout),
            changes=(),
            change_counts=np.zeros(len(layout.targets), np.int64),
            previous=None,
        )

    def chunk_length(self, layout: Layout) -> int:
        """How many rows the next chunk has."""
        # Rare events and shared weights make rows cheap, so a chunk's fixed cost would dominate.
        cheap = layout.scheme.shared or self.steps > 2 * self.rows
        return min(LONG_CHUNK_ROWS if cheap else CHUNK_STEPS, self.block_end - self.rows)

    def after_chunk(self, layout: Layout, rows: Rows) -> "StreamState":
        """`rows` ends with the chunk, as `Regime.absorb` describes."""
        new, start, end = self.chunk_length(layout), self.regime_row, self.block_end
        steps, count = self.steps + rows.part(slice(-new, None)).steps, self.rows + new
        regime, changed = self.regime.absorb(layout, rows, self.steps, new, detect=True)
        changes, counts, previous = self.changes, self.change_counts, self.previous
        if changed:
            found = (Change(steps, layout.targets[k], int(rows.at[-1])) for k in sorted(changed))
            changes = (*changes, *found)[-_KEPT_CHANGES:]
            counts = counts + np.bincount(changed, minlength=len(counts))
            regime = regime.after_changes(layout, np.array(changed))
            if layout.options.on_change == "restart":
                previous, start, end = solve(layout, regime, steps), count, count
                regime = regime.restarted(layout, steps)
        block = block_length(count - start) if count == end else 0
        regime = regime.planned(layout, block * steps // count)
        return StreamState(steps, count, start, end + block, regime, changes, counts, previous)
