"""The latest rows: those kept as lags and for forecasts, then those that wait to be folded in."""

from typing import NamedTuple

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._model.layout import FOLD_STEPS

LONG_AGO = -(2**61)  # the step number of rows before the first, which makes them a gap


class Rows(NamedTuple):
    counts: Floats  # (n, L); NaN is missing
    at: Ints  # (n,): step numbers
    inputs: Floats  # (n, 1 + covariates): how far the seasons' clock is ahead, then the covariates

    def part(self, which: slice) -> "Rows":
        return Rows(self.counts[which], self.at[which], self.inputs[which])

    def then(self, later: "Rows") -> "Rows":
        pairs = zip(self, later, strict=True)
        return Rows._make(np.concatenate(pair) for pair in pairs)


class Buffer:
    def __init__(self, width: int, covariates: int, kept: int) -> None:
        """`kept` rows stay after a fold."""
        size = kept + FOLD_STEPS
        self.store = Rows(
            np.zeros((size, width)), np.full(size, LONG_AGO), np.zeros((size, 1 + covariates))
        )
        self.kept = self.end = kept

    @property
    def last(self) -> int | None:
        step = self.store.at.item(self.end - 1)
        return None if step == LONG_AGO else step

    @property
    def waiting(self) -> int:
        return self.end - self.kept

    def append(self, rows: Rows) -> None:
        new, self.end = slice(self.end, self.end + len(rows.at)), self.end + len(rows.at)
        self.store.counts[new], self.store.at[new], self.store.inputs[new] = rows

    def append_next(self, counts: list[int]) -> None:
        """One row with no inputs, at the step after the last."""
        store, end, last = self.store, self.end, self.last
        store.counts[end] = counts
        store.at[end] = 0 if last is None else last + 1
        store.inputs[end, 0] = 0
        self.end = end + 1

    def latest(self, count: int) -> Rows:
        return self.store.part(slice(self.end - count, self.end))

    def release(self) -> None:
        """The waiting rows have been folded in."""
        rows, self.end = self.latest(self.kept), 0
        self.append(rows)
