"""An estimator's whole state as named arrays, and back."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gglm._checks.regressors import regressor_count
from gglm._kernels.base.records import PACKING, Packing, Rows
from gglm._model.layout import Layout
from gglm._online.intervals import Intervals
from gglm._online.result import Result
from gglm._online.stream_state import StreamState
from gglm._online.verdicts.rules import Reasons
from gglm._snapshot import Change, Outcome
from gglm._storage import entries, migrations, parts, stored_format
from gglm._storage.entries import State


class Contents(NamedTuple):
    stream: StreamState
    rows: Rows  # the latest
    waiting: int  # how many of them, at the end, are not yet in the sums
    packing: Packing


def save(layout: Layout, contents: Contents) -> dict[str, NDArray[Any]]:
    stream, rows, waiting, packing = contents
    return {
        "version": np.array(migrations.VERSION, np.int64),
        stored_format.SCHEME_KEY: np.array(layout.scheme, np.int64),
        **_save_stream(layout, stream),
        "waiting": np.array(waiting, np.int64),
        "counts": rows.counts.copy(),
        "at": rows.at.copy(),
        "stretch": rows.stretch.copy(),
        "packing": np.array([packing[name].item() for name in stored_format.PACKING], np.int64),
        "inputs": np.column_stack([rows.clock_offset, rows.covariates]),
    }


def _save_stream(layout: Layout, stream: StreamState) -> dict[str, NDArray[Any]]:
    return {
        **entries.save(stream, stored_format.stream_entries(stream), stored_format.STREAM_PREFIX),
        **parts.save(layout, stream.regime.groups),
        **_save_changes(layout, stream.changes),
        **_save_previous(layout, stream.previous),
    }


def load(layout: Layout, empty: StreamState, state: State) -> Contents:
    """Raises ValueError unless the state is of this model, and of a version that is known."""
    state = migrations.upgraded(state, layout, lambda: _save_stream(layout, empty))
    own = stored_format.stream_entries(empty)
    stream = entries.load(empty, own, stored_format.STREAM_PREFIX, state)
    stream = replace(
        stream,
        regime=replace(stream.regime, groups=parts.load(layout, empty.regime.groups, state)),
        changes=_load_changes(layout, state),
        previous=_load_previous(layout, state),
    )
    length, waiting = np.size(state.get("at", ())), int(entries.read(state, "waiting", ()))
    inputs = entries.read(state, "inputs", (length, 1 + len(layout.options.covariates)))
    rows = Rows(
        counts=entries.read(state, "counts", (length, len(layout.targets))),
        at=entries.read(state, "at", (length,)),
        clock_offset=inputs[:, 0],
        covariates=inputs[:, 1:],
        stretch=entries.read(state, "stretch", (length,)),
    )
    packing = np.zeros(1, PACKING)
    stored = entries.read(state, "packing", (len(stored_format.PACKING),))
    for name, value in zip(stored_format.PACKING, stored.tolist(), strict=True):
        packing[name] = value
    spans_fit = all(0 <= spans.waiting <= length - waiting for spans in stream.regime.spans)
    rows_fit = 0 <= waiting <= length and 0 <= stream.regime_row <= stream.rows < stream.block_end
    steps_fit = packing["steps"] == stream.steps + rows.part(slice(length - waiting, None)).steps
    stretches_fit = rows.stretch.min(initial=0) >= 0 and 0 <= packing["room"] <= waiting * 2.0**62
    if not (spans_fit and rows_fit and steps_fit and stretches_fit):
        raise ValueError("the state is damaged: its counts of rows contradict each other")
    return Contents(stream, rows, waiting, packing)


def _save_changes(layout: Layout, changes: tuple[Change, ...]) -> dict[str, NDArray[Any]]:
    """The latest changes, after rows of zeros."""
    table = np.zeros((stored_format.CHANGES_ROWS, 3), np.int64)
    for row, change in zip(table[::-1], reversed(changes), strict=False):
        row[:] = change.step, change.at, layout.targets.index(change.target)
    return {stored_format.CHANGES_KEY: table}


def _load_changes(layout: Layout, state: State) -> tuple[Change, ...]:
    table = entries.read(state, stored_format.CHANGES_KEY, (stored_format.CHANGES_ROWS, 3))
    if not all(0 <= target < len(layout.targets) for _, _, target in table.tolist()):
        raise entries.misfit(stored_format.CHANGES_KEY)
    return tuple(Change(step, layout.targets[k], at) for step, at, k in table.tolist() if step)


def _save_previous(layout: Layout, previous: Result | None) -> dict[str, NDArray[Any]]:
    if layout.options.on_change != "restart":
        return {}
    previous = previous or _no_result(layout)
    outcomes = previous.intervals.outcomes
    codes = np.array(list(map(stored_format.OUTCOME_CODES.index, outcomes)), np.int64)
    saved = entries.save(previous, stored_format.PREVIOUS, stored_format.PREVIOUS_PREFIX)
    return saved | {stored_format.OUTCOMES_KEY: codes}


def _load_previous(layout: Layout, state: State) -> Result | None:
    if layout.options.on_change != "restart":
        return None
    template = _no_result(layout)
    previous = entries.load(template, stored_format.PREVIOUS, stored_format.PREVIOUS_PREFIX, state)
    codes = entries.read(state, stored_format.OUTCOMES_KEY, (len(layout.targets),))
    if not set(codes.tolist()) <= set(range(len(stored_format.OUTCOME_CODES))):
        raise entries.misfit(stored_format.OUTCOMES_KEY)
    if previous.partner.max() >= len(layout.targets):
        raise entries.misfit(stored_format.PREVIOUS_PREFIX + "partner")
    outcomes = tuple(stored_format.OUTCOME_CODES[code] for code in codes.tolist())
    intervals = replace(previous.intervals, outcomes=outcomes)
    return replace(previous, intervals=intervals) if previous.steps else None


def _no_result(layout: Layout) -> Result:
    """What is stored as the previous result until the first restart: all zeros."""
    quantities = np.zeros(sum(len(g.targets) * len(g.quantities) for g in layout.groups))
    targets = np.zeros(len(layout.targets))
    intervals = Intervals(
        estimate=quantities,
        lower=quantities,
        upper=quantities,
        outcomes=(Outcome.WARMING_UP,) * len(targets),
        pearson_ratio=targets,
        events=targets,
        usable_steps=targets,
        evidence=np.zeros(len(layout.edges.targets)),
    )
    return Result(
        steps=0,
        regime_start=0,
        checked_from=0,
        intervals=intervals,
        failed=np.zeros((len(targets), regressor_count(layout.options)), bool),
        partner=np.zeros(len(targets), np.int64),
        likely=np.zeros(len(layout.edges.targets), bool),
        reasons=np.zeros((len(layout.edges.targets), len(Reasons._fields)), bool),
    )
