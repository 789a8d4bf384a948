"""What wide tables, long tables and events all become."""

from collections.abc import Callable, Iterator
from typing import Protocol

from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid

OnProgress = Callable[[float], None]
CELLS = 200_000  # in one block


class TableShape(Protocol):
    """Made by one pass that checks every cell, before any step is handed on."""

    totals: dict[str, float]  # of each location, in the order of the blocks' columns
    grid: TimeGrid
    first: int
    last: int

    def blocks(self, on_progress: OnProgress) -> Iterator[Block]: ...
