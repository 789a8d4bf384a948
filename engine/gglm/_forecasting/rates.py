"""Counts beside the rates that were expected for them, in a bounded number of buckets.

It only reads the stream's state, and is no part of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._data.design import designs
from gglm._kernels.base.records import Rows
from gglm._model.layout import Layout
from gglm._online.regime import Regime

# A wide model gets fewer buckets, so that its three tables stay within about 3 MB.
_CELLS, _FEWEST_BUCKETS, _MOST_BUCKETS = 2**17, 32, 256
_STEPS, _EVENTS, _RATES = range(3)  # along the first axis of the sums


@dataclass(frozen=True, eq=False)
class Rates:
    """Sums over buckets of steps. The tables have a row a bucket, and a column a target.

    A step's rate is the pilot fit's mean for it, which rests on earlier steps only.
    """

    edges: Ints  # the steps taken in before each bucket, and then all of them
    at: Ints  # the number of each bucket's first step, and then the last step's plus 1
    steps: Floats  # the usable ones
    events: Floats  # in those steps
    expected: Floats  # their rates; NaN if one had none, as while warming up
    # Over all targets, and all steps that had a rate.
    total_events: float
    total_expected: float


@dataclass(frozen=True, eq=False)
class RateLog:
    """When the buckets run out, neighbours merge. Values never change."""

    start: int  # the steps taken in before it began
    length: int  # the steps since
    width: int  # of a bucket, in steps
    at: Ints  # (B,): the number of each bucket's first step
    next_at: int
    sums: Floats  # (3, L, B): usable steps, events and rates
    totals: Floats  # (2,): events and rates, where there was a rate

    @classmethod
    def empty(cls, layout: Layout, start: int) -> "RateLog":
        sums = np.zeros((3, len(layout.targets), 0))
        return cls(start, 0, 1, np.zeros(0, np.int64), 0, sums, np.zeros(2))

    def extended(self, layout: Layout, regime: Regime, rows: Rows) -> "RateLog":
        """`regime` has not seen these rows. The first `memory` of them only supply lags."""
        new = rows.part(slice(layout.options.memory, None))
        if not len(new.at):
            return self
        lengths = np.maximum(new.stretch, 1)
        ends = self.length + lengths.cumsum()
        log, length = self, ends.item(-1)
        while length > log.width * _most_buckets(layout):
            log = log._merged()
        by_row, ready = _by_row(layout, regime, rows)
        first, at = self.length // log.width, log.at
        if length <= len(at) * log.width:  # the last bucket has room, as it mostly has
            added, sums = (by_row @ lengths.astype(float))[..., None], log.sums.copy()
            added[_EVENTS, :, 0] = by_row[_EVENTS].sum(axis=1)
        else:
            edges = np.arange(first, -(-length // log.width) + 1) * log.width
            added, opened = _by_bucket(by_row, lengths, ends, edges), edges[len(at) - first : -1]
            row = ends.searchsorted(opened, "right")
            at = np.concatenate([at, new.at[row] - (ends[row] - 1 - opened)])
            sums = np.concatenate([log.sums, np.zeros((*added.shape[:2], len(opened)))], axis=2)
        totals = self.totals + added[_EVENTS:].sum(axis=2) @ ready
        if not ready.all():
            added[_RATES, (added[_STEPS] > 0) & (ready[:, None] == 0)] = np.nan
        sums[..., first:] += added
        return RateLog(self.start, length, log.width, at, new.at.item(-1) + 1, sums, totals)

    def _merged(self) -> "RateLog":
        sums = self.sums[..., ::2].copy()
        sums[..., : len(self.at) // 2] += self.sums[..., 1::2]
        return replace(self, width=2 * self.width, at=self.at[::2], sums=sums)

    def result(self) -> Rates:
        edges = np.minimum(np.arange(len(self.at) + 1) * self.width, self.length)
        steps, events, expected = self.sums.mT.copy()
        total_events, total_expected = self.totals.tolist()
        at = np.append(self.at, self.next_at)
        return Rates(self.start + edges, at, steps, events, expected, total_events, total_expected)


def _most_buckets(layout: Layout) -> int:
    return min(max(_CELLS // len(layout.targets), _FEWEST_BUCKETS), _MOST_BUCKETS)


def _by_row(layout: Layout, regime: Regime, rows: Rows) -> tuple[Floats, Floats]:
    """(3, L, n): whether a row is usable, its count, and its rate. Also 1 where there are rates."""
    found = np.empty((3, len(layout.targets), len(rows.at) - layout.options.memory))
    ready = np.empty(len(layout.targets))
    for group, state, design in zip(
        layout.groups, regime.groups, designs(layout, rows), strict=True
    ):
        beta, x, own = state.pilot.beta, design.x, group.targets
        linear = beta @ x[0] if len(x) == 1 else (beta[:, None] @ x)[:, 0]
        found[:, own] = design.usable, design.y, np.maximum(linear, 0) * design.usable
        ready[own] = state.pilot.ready
    return found, ready


def _by_bucket(by_row: Floats, lengths: Ints, ends: Ints, edges: Ints) -> Floats:
    """A stretch of idle steps may reach over several buckets. Its events are in its last step."""
    if lengths.sum() == len(lengths):
        return np.add.reduceat(by_row, np.maximum(edges[:-1] - (ends[0] - 1), 0), axis=2)
    reached = (edges - (ends - lengths)[:, None]).clip(0, lengths[:, None])
    found: Floats = by_row @ np.diff(reached).astype(float)
    found[_EVENTS] = by_row[_EVENTS] @ ((edges[:-1] < ends[:, None]) & (ends[:, None] <= edges[1:]))
    return found
