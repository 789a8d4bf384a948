"""All that the span policies of a stream remember. Values never change: steps make new ones.

Only a span that is over is added to the sums, and its rows wait in the stream's buffer until then.
Plans use whole spans alone, so no policy has seen the rows that it is applied to.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gglm._alarms.changes import ChangeDetector
from gglm._alarms.shared_changes import SharedDetector
from gglm._arrays import Bools, Floats, Ints
from gglm._checks.regressors import CheckRegressors, Context
from gglm._checks.together import with_steps
from gglm._data.buffer import recent_steps
from gglm._data.design import all_features, has_lags, is_complete
from gglm._drift.innovations import Innovations
from gglm._drift.scores import Scores, group_scores
from gglm._drift.span_group import SpanGroup, span_groups
from gglm._drift.span_policies import SpanPolicies, as_policy_sums
from gglm._kernels.base.records import Rows, SameStepSums, SpanSteps
from gglm._model.layout import Layout, block_length

# Bounds that only serve the verdicts take blocks this many times as long, since planning is most
# of a young stream's cost.
_LAZY_BLOCKS = 3
_NO_REGRESSORS: Floats = np.empty((0, 0, 0))


@dataclass(frozen=True, eq=False)
class SpanGroupState:
    policies: SpanPolicies
    # These two exist only where the bounds are published.
    regressors: CheckRegressors | None
    changes: ChangeDetector | SharedDetector | None

    @classmethod
    def empty(cls, layout: Layout, group: SpanGroup) -> "SpanGroupState":
        if not group.published:
            return cls(SpanPolicies.empty(group), None, None)
        regressors = CheckRegressors.empty(layout, len(group.columns))
        detector = SharedDetector if group.scheme.shared else ChangeDetector
        return cls(SpanPolicies.empty(group), regressors, detector.empty(group.model))


@dataclass(frozen=True, eq=False)
class SpanState:
    span: int  # this and `published` follow from the options
    published: bool
    steps: int  # the rows that are in the sums
    waiting: int  # the later rows, which the stream's buffer keeps
    block_end: int
    innovations: Innovations
    groups: tuple[SpanGroupState, ...]
    same_step: SameStepSums
    at_change: Scores  # each link's, as it was at its target's last change alarm
    at_rhythm: Scores  # and as it was when a rhythm was found in its source

    @classmethod
    def empty(cls, layout: Layout, span: int, published: bool) -> "SpanState":
        groups = tuple(SpanGroupState.empty(layout, one) for one in span_groups(layout, published))
        zeros = np.zeros(len(layout.edges.targets))
        same_step = SameStepSums.zeros(len(zeros))
        innovations, scores = Innovations.empty(layout), Scores(zeros, zeros, zeros)
        return cls(span, published, 0, 0, 0, innovations, groups, same_step, scores, scores)

    def paired(self, layout: Layout) -> list[tuple[SpanGroup, SpanGroupState]]:
        return list(zip(span_groups(layout, self.published), self.groups, strict=True))

    def absorb(
        self, layout: Layout, rows: Rows, new: int, detect: bool, flush: bool
    ) -> tuple["SpanState", list[int]]:
        """The state after the last `new` rows. With `detect`, also the targets that have changed.

        `rows` must reach back over the waiting rows and their lags. Unless told to `flush`, it lets
        whole spans wait too, since several chunks at once are much faster.
        """
        state = self._with_waiting(self.waiting + new)
        if layout.has_stretches:
            # A span's own counts decide where a chunk ends, so they must not decide its plan. A
            # batch therefore ends with the span of its last row, whatever the chunks.
            while state.waiting >= (batch := state._batch(layout)):
                end = (rows.at.item(batch - 1 - state.waiting) // self.span + 1) * self.span
                if rows.at.item(-1) + 1 < end:
                    break
                state = state._with_spans(layout, rows, end, detect)[0].planned(layout)
        elif state.waiting >= state._batch(layout):
            flush = True
        if not flush:
            return state, []
        return state._with_spans(
            layout, rows, (rows.at.item(-1) + 1) // self.span * self.span, detect
        )

    def _batch(self, layout: Layout) -> int:
        """How many rows are worth adding at once."""
        return max(min(recent_steps(len(layout.targets)), self.block_end - self.steps), 1)

    def _with_spans(
        self, layout: Layout, rows: Rows, end: int, detect: bool
    ) -> tuple["SpanState", list[int]]:
        """The state after the waiting rows before step `end`, at which a span begins."""
        memory, first = layout.options.memory, len(rows.at) - self.waiting
        if not (count := int(rows.at[first:].searchsorted(end))):
            return self, []
        rows = rows.part(slice(first - memory, first + count))
        own = rows.part(slice(memory, None))
        innovations, instruments = self.innovations.over(layout, own)
        steps = SpanSteps(
            self.span,
            layout.groups[0].coefficients.knots,
            is_complete(rows),
            own.at,
            own.stretch,
            has_lags(rows, memory),
            own.counts,
            all_features(layout, rows),
            instruments.values,
            instruments.variance,
            self.innovations.usual_rate,
        )
        residuals, weights = np.zeros((2, len(layout.targets), count))
        context = Context.of(layout.options, rows) if self.published else None
        groups, changed = [], list[int]()
        for group, state in self.paired(layout):
            regressors, changes, extra = state.regressors, state.changes, _NO_REGRESSORS
            if regressors and context:
                # A design that serves several targets is checked with their mean count.
                y = np.ascontiguousarray(own.counts.T[group.targets].mean(axis=1))
                regressors, extra = regressors.over(context, y, ~np.isnan(y))
            sums = state.policies.sums_over(group, steps, extra, residuals, weights)
            if regressors and context:
                regressors = regressors.with_residuals(
                    context, residuals[group.targets].mean(axis=1)
                )
            if detect and changes:
                watched = slice(len(group.model.quantities))
                own_sums = as_policy_sums(sums, watched)
                # Capped by whole spans, an alarm would need dozens of them, however long they are.
                by_steps = as_policy_sums(sums, watched, by_spans=False)
                changes, alarms = changes.absorb(layout, group.model, own_sums, by_steps)
                changed += group.model.targets[alarms].tolist()
            policies = SpanPolicies(state.policies.sums.then(sums), state.policies.fixed)
            groups.append(SpanGroupState(policies, regressors, changes))
        same_step = with_steps(layout, self.same_step, residuals, weights)
        if idle := own.steps - count:  # their residuals are nearly 0
            same_step = same_step._replace(steps=same_step.steps + idle)
        after = SpanState(
            self.span,
            self.published,
            self.steps + count,
            self.waiting - count,
            self.block_end,
            innovations,
            tuple(groups),
            same_step,
            self.at_change,
            self.at_rhythm,
        )
        if (rhythms := innovations.rhythmic & ~self.innovations.rhythmic).any():
            after = after._after_rhythms(layout, rhythms)
        return after, changed

    def _with_waiting(self, waiting: int) -> "SpanState":
        """Several times faster than `replace`."""
        fields: dict[str, Any] = vars(self) | {"waiting": waiting}
        return SpanState(**fields)

    def planned(self, layout: Layout) -> "SpanState":
        """With new policies, if the block is over."""
        if not self.steps or self.steps < self.block_end:
            return self
        block = block_length(self.steps) * (1 if self.published else _LAZY_BLOCKS)
        block = -(-block // self.span) * self.span
        groups = []
        for group, state in self.paired(layout):
            steps_in_a_row = max(state.policies.steps.max() / self.steps, 1)
            policies = state.policies.plan(group, round(block * steps_in_a_row))
            past = partial(as_policy_sums, policies.sums, slice(len(group.model.quantities)))
            changes = state.changes and state.changes.plan(layout, policies.scatter, past)
            groups.append(SpanGroupState(policies, state.regressors, changes))
        return replace(
            self,
            block_end=self.steps + block,
            innovations=self.innovations.refit(),
            groups=tuple(groups),
        )

    def scores(self, layout: Layout) -> Scores:
        """Of all groups' quantities."""
        found = [group_scores(group, state.policies) for group, state in self.paired(layout)]
        return Scores._make(map(np.concatenate, zip(*found, strict=True)))

    def after_changes(self, layout: Layout, targets: Ints) -> "SpanState":
        now = self.scores(layout).at(layout.tables["totals"].positions)
        changed = np.isin(layout.edges.targets, targets)
        return replace(self, at_change=now.where(changed, self.at_change))

    def _after_rhythms(self, layout: Layout, found: Bools) -> "SpanState":
        now = self.scores(layout).at(layout.tables["totals"].positions)
        return replace(self, at_rhythm=now.where(found[layout.edges.sources], self.at_rhythm))
