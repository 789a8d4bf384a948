"""An estimator's state apart from its buffer, and how each chunk of rows moves it on.

Rows are cut into blocks, for which weights and policies stay fixed, and blocks into chunks, which
are added to the sums at once. Both cuts depend on the count of rows and on restarts alone, so the
caller's batches change no bit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gglm._arrays import Ints
from gglm._data.buffer import Rows
from gglm._model.layout import CHUNK_STEPS, Layout, block_length
from gglm._online.regime import Regime
from gglm._online.result import Result, solve
from gglm._snapshot import Change

_KEPT_CHANGES = 100  # so that memory stays constant


@dataclass(frozen=True, eq=False)
class StreamState:
    steps: int  # the rows that are in the sums; the next field counts rows likewise
    block_end: int
    regime: Regime
    changes: tuple[Change, ...]  # the latest, oldest first
    change_counts: Ints  # (L,)
    previous: Result | None  # the last one before the latest restart

    @classmethod
    def empty(cls, layout: Layout) -> "StreamState":
        return cls(
            steps=0,
            block_end=block_length(0),
            regime=Regime.empty(layout),
            changes=(),
            change_counts=np.zeros(len(layout.targets), np.int64),
            previous=None,
        )

    @cached_property
    def chunk_length(self) -> int:
        """How many rows the next chunk has."""
        return min(CHUNK_STEPS, self.block_end - self.steps)

    def after_chunk(self, layout: Layout, rows: Rows) -> "StreamState":
        """`rows` ends with the chunk, as `Regime.absorb` describes."""
        steps, end = self.steps + self.chunk_length, self.block_end
        regime, changed = self.regime.absorb(layout, rows, self.steps, steps, detect=True)
        changes, counts, previous = self.changes, self.change_counts, self.previous
        if changed:
            found = (Change(steps, layout.targets[k], int(rows.at[-1])) for k in sorted(changed))
            changes = (*changes, *found)[-_KEPT_CHANGES:]
            counts = counts + np.bincount(changed, minlength=len(counts))
            regime = regime.after_changes(layout, np.array(changed))
            if layout.options.on_change == "restart":
                previous, end = solve(layout, regime, steps), steps
                regime = regime.restarted(layout, steps)
        block = block_length(steps - regime.start) if steps == end else 0
        regime = regime.planned(layout, block)
        return StreamState(steps, end + block, regime, changes, counts, previous)
