"""An estimator's state apart from its buffer, and how a fold moves it on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gglm._arrays import Ints
from gglm._data.buffer import Rows
from gglm._data.design import panel_steps
from gglm._model.layout import FOLD_STEPS, Layout
from gglm._online import to_snapshot
from gglm._online.group_state import Sums
from gglm._online.intervals import Solved, solve
from gglm._snapshot import THRESHOLDS, Alarms, Change, Frozen, Snapshot

_MAX_BLOCK = 8192
_KEPT_CHANGES = 100


def _block_length(steps: int) -> int:
    """How long weights and policies stay fixed, for a block `steps` rows into a regime."""
    return min(max(16, steps // 4), _MAX_BLOCK)


@dataclass(frozen=True, eq=False)
class Folded:
    steps: int
    block_end: int
    regime_start: int
    sums: tuple[Sums, ...]
    changes: Ints  # (_KEPT_CHANGES, 3), oldest first: rows taken in or 0, step number, target
    change_counts: Ints  # (L,)
    previous: Solved | None  # only with restarts: the last regime's last result, if steps > 0

    @classmethod
    def empty(cls, layout: Layout) -> "Folded":
        sums = tuple(Sums.empty(panel, layout.options) for panel in layout.panels)
        changes = np.zeros((_KEPT_CHANGES, 3), np.int64)
        counts = np.zeros(len(layout.locations), np.int64)
        previous = Solved.blank(layout) if layout.options.on_change == "restart" else None
        return cls(0, _block_length(0), 0, sums, changes, counts, previous)

    @cached_property
    def room(self) -> int:
        """How many rows the next fold takes."""
        return min(FOLD_STEPS, self.block_end - self.steps)

    def with_rows(
        self, layout: Layout, rows: Rows, watching: bool = False
    ) -> tuple[tuple[Sums, ...], list[int]]:
        """The sums with more rows, which come behind their lags, and the targets that changed."""
        all_sums, changed = [], list[int]()
        for panel, sums, steps in zip(
            layout.panels, self.sums, panel_steps(layout, rows), strict=True
        ):
            sums, alarms = sums.absorb(layout, panel, steps, self.steps + 1, watching)
            all_sums.append(sums)
            changed += alarms.tolist()
        return tuple(all_sums), changed

    def fold(self, layout: Layout, rows: Rows) -> "Folded":
        steps, (sums, changed) = self.steps + self.room, self.with_rows(layout, rows, watching=True)
        start, end, panels = self.regime_start, self.block_end, layout.panels
        changes, counts, previous = self.changes, self.change_counts, self.previous
        if changed:
            found = [(steps, rows.at[-1], target) for target in sorted(changed)]
            changes = np.vstack([changes, found])[-_KEPT_CHANGES:]
            counts = counts + np.bincount(changed, minlength=len(counts))
            if previous:
                previous, start, end = solve(layout, sums, steps, start), steps, steps
                sums = tuple(
                    s.restart(p, layout.options) for s, p in zip(sums, panels, strict=True)
                )
        if steps == end:
            block = _block_length(steps - start)
            sums = tuple(s.plan(layout, p, block) for s, p in zip(sums, panels, strict=True))
            end += block
        return Folded(steps, end, start, sums, changes, counts, previous)

    def snapshot(self, layout: Layout, sums: tuple[Sums, ...], steps: int) -> Snapshot:
        names = layout.locations
        changes = tuple(Change(step, names[k], at) for step, at, k in self.changes.tolist() if step)
        found = {
            target: Alarms(
                int(self.change_counts[target]),
                dict(zip(THRESHOLDS, map(int, counts), strict=True)),
                tail,
                int(row),
            )
            for panel, one in zip(layout.panels, (s.surprises for s in sums), strict=True)
            for target, counts, (tail, row) in zip(
                panel.targets.tolist(), one.counts.tolist(), one.worst.tolist(), strict=True
            )
        }
        alarms, before = Frozen(names, (found[target] for target in range(len(names)))), None
        if self.previous and self.previous.steps:
            before = to_snapshot.snapshot(layout, self.previous, (), Frozen((), ()), None)
        return to_snapshot.snapshot(
            layout, solve(layout, sums, steps, self.regime_start), changes, alarms, before
        )
