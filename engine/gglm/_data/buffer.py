"""The latest rows: those kept for lags, spans and forecasts, then those that wait for a chunk."""

import numpy as np

from gglm import _kernels
from gglm._arrays import Ints
from gglm._kernels.base.records import PACKING, PackingRules, Rows
from gglm._model.layout import Layout, default_span, spans_of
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


class Buffer:
    """The first `kept` rows are already in the sums. Those from there to `end` are waiting."""

    def __init__(self, layout: Layout, at_least: int = 0) -> None:
        """It keeps `at_least` so many rows, and their lags."""
        options, width = layout.options, len(layout.targets)
        self.kept = self.end = max(kept_rows(options, width), options.memory + at_least)
        self.store = Rows(
            counts=np.zeros((self.kept, width)),
            at=np.full(self.kept, LONG_AGO),
            clock_offset=np.zeros(self.kept),
            covariates=np.zeros((self.kept, len(options.covariates))),
            stretch=np.zeros(self.kept, np.int64),
        )
        self.packing = np.zeros(1, PACKING)
        self.packing["last_ordinary"] = LONG_AGO
        self._rules = PackingRules(layout.has_stretches, options.memory, default_span(options), 0)

    @property
    def last(self) -> int | None:
        """The latest step's number."""
        step = self.store.at.item(self.end - 1)
        return None if step == LONG_AGO else step

    @property
    def waiting(self) -> int:
        return self.end - self.kept

    @property
    def steps(self) -> int:
        """All that have been taken in."""
        return int(self.packing["steps"].item())

    @property
    def is_open(self) -> bool:
        """Whether the last row is a stretch that the next step may still join."""
        return bool(self.packing["room"].item())

    def pack(self, rows: Rows, zeros: Ints, done: int, chunk: int) -> int:
        """Take steps as `_kernels.stretches.pack` does, until `chunk` rows wait."""
        self._make_room(chunk)
        rules = self._rules._replace(full=self.kept + chunk)
        done, self.end = _kernels.stretches.pack(
            rows, zeros, done, rules, self.packing, self.store, self.end
        )
        return done

    def append(self, rows: Rows) -> None:
        """Rows that have been packed before."""
        self._make_room(self.waiting + len(rows.at))
        for array, new in zip(self.store, rows, strict=True):
            array[self.end : self.end + len(new)] = new
        self.end += len(rows.at)

    def latest(self, count: int) -> Rows:
        return self.store.part(slice(self.end - count, self.end))

    def latest_steps(self, count: int) -> Rows:
        """With a row for each step."""
        rows = self.latest(count)
        if not rows.stretch.any():
            return rows
        ends = np.cumsum(np.maximum(rows.stretch, 1)) - 1
        places = np.arange(ends[-1] + 1 - count, ends[-1] + 1)
        which = ends.searchsorted(places)
        early = ends[which] - places  # the steps from there to its row's last
        counts = np.where(early[:, None] > 0, 0.0, rows.counts[which])
        at, clock_offset = rows.at[which] - early, rows.clock_offset[which]
        return Rows(counts, at, clock_offset, rows.covariates[which], np.zeros_like(at))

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

    def _make_room(self, waiting: int) -> None:
        if (more := self.kept + waiting - len(self.store.at)) > 0:
            spare = (np.zeros((more, *array.shape[1:]), array.dtype) for array in self.store)
            self.store = self.store.then(Rows._make(spare))
