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
from gglm._data.design import designs
from gglm._model.layout import CHUNK_STEPS, Layout
from gglm._online.group_state import GroupState
from gglm._online.intervals import Intervals, solve
from gglm._snapshot import Change

# A block is a quarter as long as its regime so far, so the pilot fit always has four fifths of the
# data. Shorter blocks would spend more time on planning, and longer ones steer policies too late.
_SHORTEST_BLOCK, _LONGEST_BLOCK, _ROWS_PER_BLOCK_ROW = 16, 8192, 4
_KEPT_CHANGES = 100  # so that memory stays constant


def _block_length(rows_in_regime: int) -> int:
    return min(max(_SHORTEST_BLOCK, rows_in_regime // _ROWS_PER_BLOCK_ROW), _LONGEST_BLOCK)


@dataclass(frozen=True, eq=False)
class StreamState:
    steps: int  # the rows that are in the sums; the next two count rows likewise
    block_end: int
    regime_start: int
    groups: tuple[GroupState, ...]
    changes: tuple[Change, ...]  # the latest, oldest first
    change_counts: Ints  # (L,)
    previous: Intervals | None  # the last result before the latest restart

    @classmethod
    def empty(cls, layout: Layout) -> "StreamState":
        return cls(
            steps=0,
            block_end=_block_length(0),
            regime_start=0,
            groups=tuple(GroupState.empty(layout, group) for group in layout.groups),
            changes=(),
            change_counts=np.zeros(len(layout.targets), np.int64),
            previous=None,
        )

    @cached_property
    def chunk_length(self) -> int:
        """How many rows the next chunk has."""
        return min(CHUNK_STEPS, self.block_end - self.steps)

    def groups_with(
        self, layout: Layout, rows: Rows, detect: bool = False
    ) -> tuple[tuple[GroupState, ...], list[int]]:
        """The groups' states with more rows, and with `detect` the targets found to have changed.

        `rows` begins with the `memory` rows that supply the first lags.
        """
        states, changed = [], list[int]()
        for group, state, design in zip(
            layout.groups, self.groups, designs(layout, rows), strict=True
        ):
            state, alarms = state.absorb(layout, group, design, self.steps + 1, detect)
            states.append(state)
            changed += alarms
        return tuple(states), changed

    def after_chunk(self, layout: Layout, rows: Rows) -> "StreamState":
        steps, start, end = self.steps + self.chunk_length, self.regime_start, self.block_end
        states, changed = self.groups_with(layout, rows, detect=True)
        changes, counts, previous = self.changes, self.change_counts, self.previous
        if changed:
            found = (Change(steps, layout.targets[k], int(rows.at[-1])) for k in sorted(changed))
            changes = (*changes, *found)[-_KEPT_CHANGES:]
            counts = counts + np.bincount(changed, minlength=len(counts))
            if layout.options.on_change == "restart":
                previous, start, end = solve(layout, states, steps, start), steps, steps
                pairs = zip(states, layout.groups, strict=True)
                states = tuple(state.restarted(layout, group) for state, group in pairs)
        if steps == end:
            block, pairs = _block_length(steps - start), zip(states, layout.groups, strict=True)
            states = tuple(state.plan(layout, group, block) for state, group in pairs)
            end += block
        return StreamState(steps, end, start, states, changes, counts, previous)
