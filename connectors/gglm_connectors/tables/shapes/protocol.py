"""What wide tables, long tables and events all become."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.shapes.layout import Layout

OnProgress = Callable[[float], None]  # is told the share done, from 0 to 1


class TableShape(Protocol):
    """Building one reads and checks every cell, so that an error comes before any estimation."""

    totals: dict[str, float]  # of each location; NaN if it has no value at all
    grid: TimeGrid
    layout: Layout

    def blocks(
        self, names: Sequence[str], notes: Notes, on_progress: OnProgress
    ) -> Iterator[Block]:
        """The counts of these locations. An absent one is NaN, and a marked one is WITHHELD.

        Only events have idle steps.
        """
