"""All the sums since the stream began, or last began again. Values never change."""

from dataclasses import dataclass, replace

import numpy as np

from gglm._arrays import Bools, Ints
from gglm._checks.regressors import Context
from gglm._checks.together import with_idle_steps, with_steps
from gglm._data.design import designs
from gglm._drift.span_state import SpanState
from gglm._kernels.base.records import Rows, SameStepSums
from gglm._model.layout import Layout, spans_of
from gglm._online.group_state import Chunk, GroupState


@dataclass(frozen=True, eq=False)
class Regime:
    start: int  # the steps before it
    checked_from: int  # the steps before its checks began; more only after a migration
    changed: Bools  # (L,): the targets with a change alarm, whose sums mix old and new
    groups: tuple[GroupState, ...]
    # First that of `drift`, if it is set. The last, with the shortest spans, serves the verdicts.
    spans: tuple[SpanState, ...]
    same_step: SameStepSums | None  # of the pilot's residuals; None for a method without checks

    @classmethod
    def empty(cls, layout: Layout, start: int = 0) -> "Regime":
        spans = tuple(SpanState.empty(layout, *span) for span in spans_of(layout.options))
        return cls(
            start=start,
            checked_from=start,
            changed=np.zeros(len(layout.targets), bool),
            groups=tuple(GroupState.empty(layout, group) for group in layout.groups),
            spans=spans,
            same_step=SameStepSums.zeros(len(layout.edges.targets)) if spans else None,
        )

    def absorb(
        self, layout: Layout, rows: Rows, before: int, new: int, detect: bool = False
    ) -> tuple["Regime", list[int]]:
        """The regime with `new` more rows, and with `detect` the targets found to have changed.

        `before` counts the stream's earlier steps. `rows` ends with the new ones, and reaches back
        over any unfinished span and its lags.
        """
        spans = []
        regime, changed = self._with_chunk(layout, rows, before, new, detect) if new else (self, [])
        for span in self.spans:
            # A solve needs every whole span, and an alarm must know which ones came before it.
            span, alarms = span.absorb(layout, rows, new, detect, flush=bool(changed) or not detect)
            spans.append(span)
            changed += alarms
        return regime._with(regime.groups, tuple(spans), regime.same_step), changed

    def _with_chunk(
        self, layout: Layout, rows: Rows, before: int, new: int, detect: bool
    ) -> tuple["Regime", list[int]]:
        states, changed = [], list[int]()
        lagged = rows.part(slice(len(rows.at) - new - layout.options.memory, None))
        context = Context.of(layout.options, lagged) if self.same_step else None
        chunk = Chunk(before + 1, detect, context, *np.empty((2, len(layout.targets), new)))
        for group, state, design in zip(
            layout.groups, self.groups, designs(layout, lagged), strict=True
        ):
            state, alarms = state.absorb(layout, group, design, chunk)
            states.append(state)
            changed += alarms
        same_step = self.same_step and with_steps(
            layout, self.same_step, chunk.residuals, chunk.weights
        )
        if same_step and context and len(context.lengths):
            # All idle steps are alike, so any stretch gives their residuals.
            row, idle = context.lengths.argmax(), context.lengths.sum() - new
            residuals = chunk.residuals[:, row] - rows.counts[row - new]
            same_step = with_idle_steps(layout, same_step, residuals, chunk.weights[:, row], idle)
        return self._with(tuple(states), self.spans, same_step), changed

    def _with(
        self,
        groups: tuple[GroupState, ...],
        spans: tuple[SpanState, ...],
        same_step: SameStepSums | None,
    ) -> "Regime":
        """Several times faster than `replace`."""
        return Regime(self.start, self.checked_from, self.changed, groups, spans, same_step)

    def planned(self, layout: Layout, block: int) -> "Regime":
        """With new policies for the next `block` steps, if any. Spans have their own blocks."""
        states = self.groups
        if block:
            pairs = zip(states, layout.groups, strict=True)
            states = tuple(state.plan(layout, group, block) for state, group in pairs)
        spans = tuple(span.planned(layout) for span in self.spans)
        return self._with(states, spans, self.same_step)

    def after_changes(self, layout: Layout, targets: Ints) -> "Regime":
        changed = self.changed.copy()
        changed[targets] = True
        spans = tuple(span.after_changes(layout, targets) for span in self.spans)
        return replace(self, changed=changed, spans=spans)

    def restarted(self, layout: Layout, start: int) -> "Regime":
        empty = self.empty(layout, start)
        pairs = zip(empty.groups, self.groups, strict=True)
        return replace(
            empty, groups=tuple(replace(new, bursts=old.bursts.restarted()) for new, old in pairs)
        )
