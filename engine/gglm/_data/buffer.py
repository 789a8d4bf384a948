"""The latest rows: those kept for lags, spans and forecasts, then those that wait for a chunk."""

from typing import NamedTuple

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._model.layout import CHUNK_STEPS, Layout, spans_of
from gglm._options import Options

LONG_AGO = -(2**61)  # the step number of rows before the first, which makes them a gap
_RECENT_CELLS = 2**17  # 1 MB of counts
_FEWEST_RECENT, _MOST_RECENT = 64, 1024  # more rows give better forecasts, and a slower fit


def recent_steps(width: int) -> int:
    """How many rows of this width are kept for the forecasting model."""
    return min(max(_RECENT_CELLS // width, _FEWEST_RECENT), _MOST_RECENT)


def kept_rows(options: Options, width: int) -> int:
    """Enough for the forecasting model, for the rows that spans leave waiting, and for lags."""
    longest = max((span.steps for span in spans_of(options)), default=0)
    return options.memory + recent_steps(width) + longest


class Rows(NamedTuple):
    counts: Floats  # (n, L); NaN is missing
    at: Ints  # (n,): step numbers
    clock_offset: Floats  # (n,): how many steps the seasons' clock is ahead of `at`
    covariates: Floats  # (n, covariates); NaN is missing

    def part(self, which: slice) -> "Rows":
        counts, at, clock_offset, covariates = self
        return Rows(counts[which], at[which], clock_offset[which], covariates[which])

    def then(self, later: "Rows") -> "Rows":
        pairs = zip(self, later, strict=True)
        return Rows._make(np.concatenate(pair) for pair in pairs)


class Buffer:
    """The first `kept` rows are already in the sums. Those from there to `end` are waiting."""

    def __init__(self, layout: Layout) -> None:
        width = len(layout.targets)
        self.kept = self.end = kept_rows(layout.options, width)
        size = self.kept + CHUNK_STEPS
        self.store = Rows(
            counts=np.zeros((size, width)),
            at=np.full(size, LONG_AGO),
            clock_offset=np.zeros(size),
            covariates=np.zeros((size, len(layout.options.covariates))),
        )

    @property
    def last(self) -> int | None:
        """The latest row's step number."""
        step = self.store.at.item(self.end - 1)
        return None if step == LONG_AGO else step

    @property
    def waiting(self) -> int:
        return self.end - self.kept

    def append(self, rows: Rows) -> None:
        store, new = self.store, slice(self.end, self.end + len(rows.at))
        store.counts[new], store.at[new] = rows.counts, rows.at
        store.clock_offset[new], store.covariates[new] = rows.clock_offset, rows.covariates
        self.end = new.stop

    def append_next(self, counts: list[int]) -> None:
        """One row with no covariates or clock, at the step after the last."""
        store, end, last = self.store, self.end, self.last
        store.counts[end] = counts
        store.at[end] = 0 if last is None else last + 1
        store.clock_offset[end] = 0
        self.end = end + 1

    def latest(self, count: int) -> Rows:
        return self.store.part(slice(self.end - count, self.end))

    def release(self) -> None:
        """The waiting rows are now in the sums, so as many of the oldest rows can go."""
        for array in self.store:
            array[: self.kept] = array[self.waiting : self.end]
        self.end = self.kept

    def restore(self, rows: Rows) -> None:
        """Fill a new buffer with the last of these rows, which are all in the sums."""
        count = min(len(rows.at), self.kept)
        self.end = self.kept - count
        self.append(rows.part(slice(len(rows.at) - count, None)))
