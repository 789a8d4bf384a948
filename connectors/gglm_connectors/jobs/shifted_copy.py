"""A stored stream, with each location turned round a circle by an offset of its own."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from gglm_connectors.jobs import shifts
from gglm_connectors.jobs.stored_steps import StoredSteps
from gglm_connectors.steps.block import Block, block_length


def shifted(stored: StoredSteps, chosen: shifts.Shifts, offsets: list[int]) -> Iterator[Block]:
    """One copy. Its step numbers and covariates are the stream's own."""
    read, origin = (stored.at_steps, stored.first) if chosen.period else (stored.in_rows, 0)
    for block, places in _to_fill(stored, chosen, offsets):
        columns = [
            read(location, origin + (places + offset) % chosen.length)
            for location, offset in enumerate(offsets)
        ]
        yield block._replace(counts=np.column_stack(columns))


def _to_fill(
    stored: StoredSteps, chosen: shifts.Shifts, offsets: list[int]
) -> Iterator[tuple[Block, NDArray[np.int64]]]:
    """The copy's blocks, with a row wherever a count may land, and those rows' places."""
    # Without idle steps, every place has a row already.
    shifting = enumerate(offsets) if stored.has_idle else ()
    landings = [_landings(stored, chosen, location, offset) for location, offset in shifting]
    batches = _merged(
        [*landings, iter([np.array([chosen.length - 1])])], block_length(stored.width)
    )
    due, rows = next(batches), 0

    def places_of(block: Block) -> NDArray[np.int64]:
        return block.at - stored.first if chosen.period else rows + block.positions

    for rest in stored.without_counts():
        while len(rest.at):
            places = places_of(rest)
            reached = min(due[-1], places[-1])
            now, due = np.split(due, [np.searchsorted(due, reached, "right")])
            rest = rest.with_rows_at(now + (rest.at - places)[np.searchsorted(places, now)])
            places = places_of(rest)
            if cut := int(np.searchsorted(places, reached, "right")):
                block, rest = rest.part(slice(cut)), rest.part(slice(cut, None))
                rows += block.steps
                yield block, places[:cut]
            if reached == chosen.length - 1:
                return
            due = due if len(due) else next(batches)


def _landings(
    stored: StoredSteps, chosen: shifts.Shifts, location: int, offset: int
) -> Iterator[NDArray[np.int64]]:
    """The rising places in a copy at which a location's count is not 0."""
    origin = stored.first if chosen.period else 0
    for start, end in (offset, chosen.length), (0, offset):
        for found in stored.not_zero(location, origin + start, origin + end, bool(chosen.period)):
            if len(found):
                yield (found - origin - offset) % chosen.length


def _merged(
    sources: Sequence[Iterator[NDArray[np.int64]]], size: int
) -> Iterator[NDArray[np.int64]]:
    """Each number of several rising series once, in order, and at most `size` at a time."""
    heads = {source: head for source in sources if (head := next(source, None)) is not None}
    while heads:
        reached = min(head[-1] for head in heads.values())
        found = np.unique(np.concatenate([head[head <= reached] for head in heads.values()]))
        for source, head in list(heads.items()):
            rest = head[head > reached] if head[-1] > reached else next(source, None)
            if rest is None:
                del heads[source]
            else:
                heads[source] = rest
        yield from (found[start : start + size] for start in range(0, len(found), size))
