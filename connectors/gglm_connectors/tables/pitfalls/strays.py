"""Finds the long silence that a single mistyped time leaves among events."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gglm_connectors.tables.frame import Ints

# Among so few bins with events, or if it is so short, a silence may be chance.
_FEW_BINS, _SHORT = 20, 100


class Silence(NamedTuple):
    start: int  # the bins with events on either side
    end: int
    most_come_after: bool


def long_silence(batches: Iterable[Ints], length: int) -> Silence | None:
    """One that takes up most of `length` bins. `batches` hold the events' bins in order."""
    last, seen, found = np.zeros(0, np.int64), 0, None
    for batch in batches:
        bins, seen = np.union1d(last, batch), seen - len(last)
        for row in np.flatnonzero(np.diff(bins) > max((length - 1) // 2, _SHORT)).tolist():
            found = int(bins[row]), int(bins[row + 1]), seen + row + 1
        last, seen = bins[-1:], seen + len(bins)
    if not found or seen <= _FEW_BINS:
        return None
    start, end, before = found
    return Silence(start, end, most_come_after=2 * before < seen)
