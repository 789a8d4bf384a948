"""Counted events as blocks in which most empty bins have no row."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gglm_connectors.steps.block import Block, block_length
from gglm_connectors.tables.frame import Floats, Ints
from gglm_connectors.tables.shapes.bins import Gaps
from gglm_connectors.tables.shapes.layout import Layout


class Cells(NamedTuple):
    """Counts in the order of their steps. Those of one step and column add up."""

    at: Ints
    column: Ints
    amount: Floats

    def part(self, which: slice) -> "Cells":
        return Cells(self.at[which], self.column[which], self.amount[which])

    def then(self, more: "Cells") -> "Cells":
        return Cells._make(map(np.concatenate, zip(self, more, strict=True)))


def sparse_blocks(
    batches: Iterable[Cells], layout: Layout, gaps: Gaps, width: int
) -> Iterator[Block]:
    """A bin has a row if it has a cell, or is the last before a gap or of a run."""
    (runs,) = np.nonzero(layout.firsts <= layout.lasts)
    # A gap's last bin is a row too at first, so that no idle steps reach back into the gap.
    ends = np.union1d(layout.at(runs, layout.lasts[runs]), layout.in_every_run(gaps.edges))
    done, length = layout.first - 1, block_length(width)
    for cells, reached in _whole_steps(batches, layout.last):
        due = ends[slice(*np.searchsorted(ends, [done, reached], "right"))]
        steps = np.union1d(cells.at, due)
        for start in range(0, len(steps), length):
            at = steps[start : start + length]
            here = cells.part(slice(*np.searchsorted(cells.at, [done, at[-1]], "right")))
            counts = np.zeros((len(at), width))
            np.add.at(counts, (np.searchsorted(at, here.at), here.column), here.amount)
            runs, bins = layout.own(at)
            idle = np.minimum(np.diff(at, prepend=done) - 1, bins - layout.firsts[runs])
            block, done = Block(at, counts, np.zeros((len(at), 0)), idle), int(at[-1])
            if len(known := np.flatnonzero(~gaps.hold(bins))):
                yield block if len(known) == len(at) else block.part(known)


def _whole_steps(batches: Iterable[Cells], last: int) -> Iterator[tuple[Cells, int]]:
    """Batches that divide no step, each with the step up to which all cells have come."""
    pending = Cells(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    for batch in batches:
        if len(batch.at):
            cells = pending.then(batch)
            cut = np.searchsorted(cells.at, cells.at[-1])
            pending = cells.part(slice(cut, None))
            yield cells.part(slice(cut)), int(cells.at[-1]) - 1
    yield pending, last
