"""Blocks with idle steps, regrouped for those who need windows of time or every row."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from gglm_connectors.steps.block import Block


def by_window(blocks: Iterable[Block], origin: int, length: int) -> Iterator[Block]:
    """One block for each window of `length` steps. Windows that are all idle share one."""
    pending: list[Block] = []
    for new in blocks:
        block = Block.joined([*pending, new])
        starts = block.at - (block.at - origin) % length
        block = block.with_rows_at(np.union1d(starts - 1, starts + length - 1))
        bounds = [0, *(np.flatnonzero(np.diff((block.at - origin) // length)) + 1).tolist()]
        yield from (block.part(slice(*rows)) for rows in pairwise(bounds))
        # The last window may go on in the next block.
        pending = [block.part(slice(bounds[-1], None))]
    yield from pending


def spelt_out(blocks: Iterable[Block], origin: int, length: int) -> Iterator[Block]:
    """A row for every step, in one block for each window of `length` steps."""
    for rest in by_window(blocks, origin, length):
        while len(rest.at):
            end = rest.starts[0] - (rest.starts[0] - origin) % length + length
            # Only a single row can reach over several windows, and it has no gap.
            window, rest = rest.split(int(end - rest.starts[0]))
            yield _every_row(window)


def _every_row(block: Block) -> Block:
    positions, lengths = block.positions, block.at - block.starts + 1
    counts = np.zeros((block.steps, block.counts.shape[1]))
    counts[positions] = block.counts
    at = np.repeat(block.at - positions, lengths) + np.arange(len(counts))
    return Block(at, counts, np.repeat(block.covariates, lengths, axis=0))
