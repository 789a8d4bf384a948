"""The streaming estimator."""

import copy
from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gglm import _checks
from gglm._buffer import Buffer, Rows
from gglm._forecasting import recurrence
from gglm._forecasting.fit import Model, fit
from gglm._forecasting.forecast import MAX_STEPS, Forecast
from gglm._layout import FOLD_STEPS, footprint, lay_out, recent_steps
from gglm._options import OptionError, Options
from gglm._paper import Paper
from gglm._regressors import panel_steps
from gglm._snapshot import Snapshot
from gglm._solve import estimates, solve
from gglm._state import State, flatten, rebuild
from gglm._sums import Sums
from gglm.general._recovery import Recovery, recovery

_MAX_BLOCK = 8192


def _block_length(steps: int) -> int:
    """How long weights and policies stay fixed, for a block that begins after `steps` rows."""
    return min(max(16, steps // 4), _MAX_BLOCK)


@dataclass(frozen=True)
class _Clock:
    steps: int
    block_end: int
    fold_at: int
    waiting: int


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
        width = len(self._layout.locations)
        kept = self.options.memory + recent_steps(width)
        self._buffer = Buffer(width, len(self.options.covariates), kept)
        self._steps = 0
        self._block_end = self._fold_at = _block_length(0)

    @property
    def locations(self) -> tuple[str, ...]:
        return self._layout.places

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
        self._take(_checks.rows(self._layout, self._buffer.last, counts, at, covariates, clock))

    def _take(self, rows: Rows) -> None:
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

    def forecast(
        self,
        steps: int = 1,
        *,
        covariates: ArrayLike | None = None,
        clock: ArrayLike | None = None,
        as_if_poisson: bool = False,
        reuse: Forecast | None = None,
    ) -> Forecast:
        """The counts of the next `steps` steps. Covariates that are not given stay as they were.

        `as_if_poisson` gives the paper's forecast: from the published estimate, with a variance
        equal to the mean. `reuse` takes the fit of an earlier forecast, which is much faster.
        """
        if not 1 <= steps <= MAX_STEPS:
            raise ValueError(f"steps must be from 1 to {MAX_STEPS}, not {steps}")
        layout, recent = self._layout, self._buffer.latest(max(self.options.memory, 1))
        origin = np.array([-1 if self._buffer.last is None else self._buffer.last])
        inputs = np.tile(np.nan_to_num(recent.inputs[-1]), (steps, 1))
        known = inputs[:, 1:] if covariates is None else covariates
        given = _checks.inputs(layout, origin + 1 + np.arange(steps), known, clock)
        given[:, 0] = inputs[:, 0] if clock is None else given[:, 0]
        model = reuse._model if reuse else self._forecasting_model(as_if_poisson)
        past = recurrence.pasts(layout, model, recent, origin)
        laws = recurrence.ahead(
            layout, model, past, origin, np.where(np.isnan(given), inputs, given)[:, None]
        )
        mean, variance = (np.concatenate(part) for part in zip(*laws, strict=True))
        binary = bool(self.options.states)
        variance = mean if as_if_poisson and not binary else variance
        return Forecast(layout.locations, mean, variance, binary, model)

    def recovery(self) -> Recovery:
        """The paper's bounds on the estimate's error in ℓ₁, ℓ₂ and ℓ∞. They share the intervals' ε.

        They need the paper's set-up: one of its methods, a horizon and unit weights.
        """
        sums, options, width = self._current()[0], self.options, len(self._layout.locations)
        if not isinstance(sums.policies, Paper) or not options.horizon or options.weights != "unit":
            raise OptionError(
                "method",
                "must be basic or advanced, with a horizon and unit weights, for recovery bounds",
            )
        (epoch,), size = sums.policies.epochs, sums.field.cross.shape[1]
        steps, radius = max(epoch.steps, 1), epoch.radius(options, size * width)[:size].max()
        return recovery(epoch.slope[:size] / steps, float(radius) / steps, copies=width)

    def copy(self) -> "Estimator":
        """An independent estimator in the same state. It is cheap: only the buffer is copied."""
        twin = copy.copy(self)
        twin._buffer = copy.deepcopy(self._buffer)
        return twin

    def state(self) -> dict[str, NDArray[Any]]:
        """All that the estimator knows, as plain arrays under names that mean nothing outside."""
        clock = _Clock(self._steps, self._block_end, self._fold_at, self._buffer.waiting)
        named = {
            "sums": self._sums,
            "clock": clock,
            **self._buffer.latest(min(self._buffer.end, self._steps))._asdict(),
        }
        return dict(item for name, value in named.items() for item in flatten(value, name))

    @classmethod
    def from_state(cls, locations: Iterable[str], state: State, **options: Any) -> "Estimator":
        """Carry on from `state()`. The locations and options must be the same as they were."""
        estimator = cls(locations, **options)
        estimator._sums = rebuild(estimator._sums, "sums", state)
        clock = rebuild(_Clock(0, 0, 0, 0), "clock", state)
        estimator._steps, estimator._block_end, estimator._fold_at, waiting = astuple(clock)
        estimator._buffer.end += waiting - len(state["at"])
        estimator._buffer.append(Rows(*(state[name] for name in Rows._fields)))
        return estimator

    @staticmethod
    def bytes_needed(locations: Iterable[str], **options: Any) -> int:
        """Roughly the memory that such an estimator takes at its peak, without building it."""
        return footprint(_checks.locations(locations), Options(**options))

    def _forecasting_model(self, as_if_poisson: bool) -> Model:
        layout, sums = self._layout, self._current()
        length = min(max(self._steps, 1), recent_steps(len(layout.locations)))
        recent = list(panel_steps(layout, self._buffer.latest(self.options.memory + length)))
        model = fit(layout, [one.pilot for one in sums], recent)
        if as_if_poisson:
            return replace(model, beta=tuple(estimates(layout, sums)), floor=model.floor * 1e-6)
        return model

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
