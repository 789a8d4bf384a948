"""The streaming estimator."""

import copy
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from gglm import _checks
from gglm._buffer import Buffer, Rows
from gglm._layout import FOLD_STEPS, footprint, lay_out
from gglm._options import Options
from gglm._regressors import panel_steps
from gglm._snapshot import Snapshot
from gglm._solve import solve
from gglm._state import State, flatten, rebuild
from gglm._sums import Sums

_MAX_BLOCK = 8192


def _block_length(steps: int) -> int:
    """How long weights and policies stay fixed, for a block that begins after `steps` rows."""
    return min(max(16, steps // 4), _MAX_BLOCK)


@dataclass(frozen=True)
class _Clock:
    steps: int
    block_end: int
    fold_at: int


class Estimator:
    """Learns who drives whom from a stream of count vectors, in constant memory.

    Its state depends on the rows alone: how they are batched, and when `solve` is called, changes
    no bit. The keyword arguments are the fields of `Options`.

    >>> import gglm
    >>> counts = gglm.Simulator([[1.0, 0.0, 0.0], [0.5, 0.4, 0.0]], seed=1).draw(20_000)
    >>> estimator = gglm.Estimator(["api", "db"], memory=1)
    >>> estimator.update(counts)
    >>> link = estimator.solve().influence(source="api", target="db", lag=1)
    >>> 0.3 < link.lower < 0.4 < link.upper < 0.5
    True
    """

    def __init__(self, locations: Iterable[str], **options: Any) -> None:
        self._layout = lay_out(_checks.locations(locations), Options(**options))
        self._sums = tuple(Sums.empty(panel, self.options) for panel in self._layout.panels)
        self._buffer = Buffer(
            len(self.locations), len(self.options.covariates), max(self.options.memory, 1)
        )
        self._steps = 0
        self._block_end = self._fold_at = _block_length(0)

    @property
    def locations(self) -> tuple[str, ...]:
        return self._layout.locations

    @property
    def options(self) -> Options:
        return self._layout.options

    @property
    def steps(self) -> int:
        """The rows taken in."""
        return self._steps

    def update(
        self,
        counts: ArrayLike,
        *,
        at: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        clock: ArrayLike | None = None,
    ) -> None:
        """Take in one step, shape (L,), or many, shape (n, L). NaN is a missing value.

        `at` gives the rows' rising step numbers, if they may have gaps; it also sets the phase of
        seasons. `clock` sets that phase instead, in steps, as for a clock with daylight saving.
        Bad input raises ValueError and changes nothing.
        """
        rows = _checks.rows(self._layout, self._buffer.last, counts, at, covariates, clock)
        done, length = 0, len(rows.at)
        while done < length:
            end = min(length, done + self._fold_at - self._steps)
            self._buffer.append(rows.part(slice(done, end)))
            self._steps, done = self._steps + end - done, end
            if self._steps == self._fold_at:
                self._fold()

    def solve(self) -> Snapshot:
        """Estimates and bounds from every row so far. Looking costs no error probability."""
        return solve(self._layout, self._current(), self._steps)

    def copy(self) -> "Estimator":
        """An independent estimator in the same state. It is cheap: only the buffer is copied."""
        twin = copy.copy(self)
        twin._buffer = copy.deepcopy(self._buffer)
        return twin

    def state(self) -> dict[str, NDArray[Any]]:
        """All that the estimator knows, as plain arrays under names that mean nothing outside."""
        clock = _Clock(self._steps, self._block_end, self._fold_at)
        named = {
            "sums": self._sums,
            "clock": clock,
            **self._buffer.latest(self._buffer.end)._asdict(),
        }
        return dict(item for name, value in named.items() for item in flatten(value, name))

    @classmethod
    def from_state(cls, locations: Iterable[str], state: State, **options: Any) -> "Estimator":
        """Carry on from `state()`. The locations and options must be the same as they were."""
        estimator = cls(locations, **options)
        estimator._sums = rebuild(estimator._sums, "sums", state)
        clock = rebuild(_Clock(0, 0, 0), "clock", state)
        estimator._steps, estimator._block_end, estimator._fold_at = astuple(clock)
        estimator._buffer.end = 0
        estimator._buffer.append(Rows(*(state[name] for name in Rows._fields)))
        return estimator

    @staticmethod
    def bytes_needed(locations: Iterable[str], **options: Any) -> int:
        """Roughly the memory that such an estimator takes at its peak, without building it."""
        return footprint(_checks.locations(locations), Options(**options))

    def _current(self) -> tuple[Sums, ...]:
        """The sums with the buffered rows folded in."""
        if not self._buffer.waiting:
            return self._sums
        steps = panel_steps(
            self._layout, self._buffer.latest(self.options.memory + self._buffer.waiting)
        )
        return tuple(s.absorb(t, self.options) for s, t in zip(self._sums, steps, strict=True))

    def _fold(self) -> None:
        sums = self._current()
        if self._steps == self._block_end:
            block = _block_length(self._steps)
            sums = tuple(s.plan(p, block) for s, p in zip(sums, self._layout.panels, strict=True))
            self._block_end += block
        self._sums = sums
        self._buffer.release()
        self._fold_at = min(self._steps + FOLD_STEPS, self._block_end)
