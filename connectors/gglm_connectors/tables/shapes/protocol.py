"""What wide tables, long tables and events all become."""

from collections.abc import Callable, Iterator
from typing import Protocol

from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid

OnProgress = Callable[[float], None]  # is told the share done, from 0 to 1
CELLS = 200_000  # in one block; more would save calls and cost memory


class TableShape(Protocol):
    """Building one reads and checks every cell, so that an error comes before any estimation."""

    totals: dict[str, float]  # of each location, in the order of the blocks' columns
    grid: TimeGrid
    first: int
    last: int

    def blocks(self, on_progress: OnProgress) -> Iterator[Block]: ...
