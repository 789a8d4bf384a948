"""The first part of a stream, in memory: as a table, or as single events."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gglm_connectors.steps.block import Block, block_length
from gglm_connectors.steps.time_grid import TimeGrid

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# With these, a choice costs about as much as a replay of the sample, however long the stream is.
MOST_CELLS, MOST_ROWS, MOST_EVENTS = 2_000_000, 400_000, 200_000


def most_rows(width: int) -> int:
    return min(max(MOST_CELLS // width, 1000), MOST_ROWS)


class Sample(NamedTuple):
    locations: tuple[str, ...]
    grid: TimeGrid
    block: Block  # with no idle steps

    @classmethod
    def of(cls, locations: tuple[str, ...], grid: TimeGrid, blocks: Iterable[Block]) -> "Sample":
        kept, room = [], most_rows(len(locations))
        for block in blocks:
            kept.append(block.part(slice(room)))
            if (room := room - len(block.at)) <= 0:
                break
        if not kept:
            kept = [Block(np.zeros(0, np.int64), np.zeros((0, len(locations))), np.zeros((0, 0)))]
        return cls(locations, grid, Block.joined(kept))

    @property
    def clock(self) -> Floats:
        """What sets each row's place in a season."""
        found = self.grid.clock(self.block.at)
        return self.block.at.astype(float) if found is None else found


@dataclass(frozen=True)
class EventSample:
    """One entry for each step and location with events, in order. A gap passes for a silence."""

    locations: tuple[str, ...]
    grid: TimeGrid
    at: Ints
    place: Ints
    amount: Floats
    most: float = np.inf  # in one bin; 1 if the model only asks whether there was an event

    @classmethod
    def of(
        cls, locations: tuple[str, ...], grid: TimeGrid, blocks: Iterable[Block]
    ) -> "EventSample":
        at, places, amounts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
        for block in blocks:
            rows, columns = np.nonzero(block.counts > 0)
            at.append(block.at[rows])
            places.append(columns)
            amounts.append(block.counts[rows, columns])
            if sum(map(len, at)) >= MOST_EVENTS:
                break
        return cls(
            locations, grid, np.concatenate(at), np.concatenate(places), np.concatenate(amounts)
        )

    @property
    def span(self) -> int:
        """In the grid's ticks."""
        return int(self.at[-1] - self.at[0] + 1) * self.grid.stride if len(self.at) else 0

    def rate(self, ticks: int) -> float:
        """A location's mean count in a time of this length."""
        return float(self.amount.sum()) / len(self.locations) * ticks / self.span

    def grid_of(self, stride: int) -> TimeGrid:
        return TimeGrid(self.grid.unit, stride, self.grid.phase, self.grid.zone)

    def steps(self, stride: int) -> Ints:
        """Each entry's step in bins of that many ticks."""
        return self.at * self.grid.stride // stride

    def sparse_blocks(self, stride: int) -> Iterable[Block]:
        at, row = np.unique(self.steps(stride), return_inverse=True)
        idle, length = np.diff(at, prepend=at[0] - 1) - 1, block_length(len(self.locations))
        for start in range(0, len(at), length):
            rows, here = (
                slice(start, start + length),
                slice(*row.searchsorted([start, start + length])),
            )
            counts = np.zeros((len(at[rows]), len(self.locations)))
            np.add.at(counts, (row[here] - start, self.place[here]), self.amount[here])
            yield Block(
                at[rows], counts.clip(max=self.most), np.zeros((len(counts), 0)), idle[rows]
            )

    def table(self, stride: int) -> Sample:
        steps = self.steps(stride)
        rows = steps - steps[0]
        length = min(int(rows[-1]) + 1, most_rows(len(self.locations)))
        counts, here = np.zeros((length, len(self.locations))), rows < length
        np.add.at(counts, (rows[here], self.place[here]), self.amount[here])
        block = Block(
            steps[0] + np.arange(length), counts.clip(max=self.most), np.zeros((length, 0))
        )
        return Sample(self.locations, self.grid_of(stride), block)
