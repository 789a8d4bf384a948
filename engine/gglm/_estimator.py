"""The streaming estimator."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gglm._arrays import Floats, Ints
from gglm._data import validation
from gglm._data.buffer import Buffer, recent_steps
from gglm._data.design import designs
from gglm._forecasting.forecast import MAX_STEPS, Forecast
from gglm._forecasting.model import ForecastModel, end_to_end, fit_model, sparse_model
from gglm._forecasting.multi_step import next_steps
from gglm._forecasting.rates import RateLog, Rates
from gglm._kernels.base.records import Rows
from gglm._model.layout import lay_out
from gglm._model.scheme import MOST_OWN_CELLS
from gglm._online.footprint import footprint
from gglm._online.problems import estimates
from gglm._online.regime import Regime
from gglm._online.stream_state import StreamState
from gglm._online.to_snapshot import snapshot
from gglm._option_values import as_plain_tuples
from gglm._options import OptionError, Options
from gglm._snapshot import Snapshot
from gglm._storage import state as storage
from gglm._storage.entries import State
from gglm._storage.migrations import scheme_of
from gglm.general._recovery import Recovery, recovery

_SHOWN_STEPS = 48  # in `Forecast.latest`: enough for a small chart
_PAPER_FLOOR = 1e-6  # of the usual least rate: the paper's forecast has none, but scores need one
_OWN_ATTRIBUTES = "_layout", "_stream", "_buffer", "_lone_rows", "_counts_only", "_rates"
_LONE_ROWS = 256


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
        self._layout = lay_out(validation.locations(locations), Options(**options))
        self._stream = StreamState.empty(self._layout)
        self._buffer, self._lone_rows = Buffer(self._layout), list[list[int]]()
        self._counts_only = not (self._layout.options.states or self._layout.options.covariates)
        self._rates: RateLog | None = None

    @property
    def locations(self) -> tuple[str, ...]:
        return self._layout.locations

    @property
    def options(self) -> Options:
        return self._layout.options

    @property
    def steps(self) -> int:
        """The steps taken in."""
        return self._buffer.steps + len(self._lone_rows)

    def update(
        self,
        counts: ArrayLike,
        *,
        at: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        clock: ArrayLike | None = None,
        idle: ArrayLike | None = None,
    ) -> None:
        """Take in one step, shape (L,), or many, shape (n, L). NaN is a missing value.

        `at` gives the rows' rising step numbers, if they may have gaps; it also sets the phase of
        seasons. `clock` sets that phase instead, in steps, as for a clock with daylight saving.
        `idle` gives the number of steps with no event that come just before each row, so that they
        need not be spelt out. They have that row's covariates, and its clock's offset.
        Bad input raises ValueError and changes nothing.
        """
        plain = at is None and covariates is None and clock is None and idle is None
        width = len(self._layout.locations)
        if plain and self._counts_only and (row := validation.one_whole_row(counts, width)):
            # Array operations cost more than the rest of a step, so lone rows are taken together.
            self._lone_rows.append(row.copy())  # the caller may reuse its list
            if len(self._lone_rows) == _LONE_ROWS:
                self._take_lone_rows()
            return
        self._take_lone_rows()
        zeros = None if idle is None else validation.idle_steps(idle)
        last = self._buffer.last
        rows = validation.rows_after_zeros(self._layout, last, counts, at, covariates, clock, zeros)
        self._take(rows, zeros)

    def solve(self) -> Snapshot:
        """Estimates and bounds from every row so far. Looking costs no error probability."""
        regime = self._current()
        return snapshot(self._layout, self._stream, regime, self.steps)

    def surprise(self, counts: ArrayLike, **step: ArrayLike | None) -> Floats:
        """For each target, the chance of at least these counts in the next step. Nothing changes.

        It takes one step as `update` does. The chance is 1 where there is no forecast yet.
        """
        self._take_lone_rows()
        layout = self._layout
        new = validation.rows(layout, self._buffer.last, counts, **step)
        if len(new.at) != 1:
            raise ValueError(f"surprise takes one step, not {len(new.at)}")
        rows = self._buffer.latest_steps(self.options.memory).then(new)
        tails = np.ones(len(layout.targets))
        for group, state, design in zip(
            layout.groups, self._stream.regime.groups, designs(layout, rows), strict=True
        ):
            weight = state.pilot.weigh(design.common() if layout.scheme.shared else design).weight
            tails[group.targets] = state.bursts.tails(design.y.ravel(), weight.ravel())
        return tails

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
        self._take_lone_rows()
        layout, recent = self._layout, self._buffer.latest_steps(max(self.options.memory, 1))
        origin = -1 if self._buffer.last is None else self._buffer.last
        future = validation.future_rows(layout, recent, origin, steps, covariates, clock)
        model = reuse._model if reuse else self._forecasting_model(as_if_poisson)
        mean, variance = next_steps(layout, model, recent, future)
        if as_if_poisson:
            variance = layout.family.predictive_variance(mean, as_count=mean)
        latest = self._buffer.latest_steps(min(self.steps, _SHOWN_STEPS)).counts.copy()
        return Forecast(layout.targets, mean, variance, latest, layout.family, model)

    def keep_rates(self) -> None:
        """From now on, keep what `rates` returns. It changes no result, and is not in `state`."""
        self._rates = self._rates or RateLog.empty(self._layout, self._stream.steps)

    def rates(self) -> Rates | None:
        """The counts since `keep_rates`, and what was expected of each one step ahead."""
        self._take_lone_rows()
        log = self._rates_with_waiting_rows()
        return log.result() if log else None

    def recovery(self) -> Recovery:
        """The paper's bounds on the estimate's error in ℓ₁, ℓ₂ and ℓ∞. They share the intervals' ε.

        They need the paper's set-up: one of its methods, a horizon and unit weights.
        """
        # The paper's policies are the same in every group.
        policies = self._current().groups[0].policies
        bound = policies.field_bound(self._layout) if policies else None
        if bound is None or self.options.weights != "unit":
            raise OptionError(
                "method",
                "must be basic or advanced, with a horizon and unit weights, for recovery bounds",
            )
        return recovery(bound.gram, bound.radius, copies=len(self._layout.targets))

    def copy(self) -> "Estimator":
        """An independent estimator in the same state. It is cheap: only the buffer is copied."""
        twin, buffer = object.__new__(type(self)), copy.deepcopy(self._buffer)
        vars(twin).update(vars(self), _buffer=buffer, _lone_rows=self._lone_rows.copy())
        return twin

    __copy__ = copy

    def state(self) -> dict[str, NDArray[Any]]:
        """All that the estimator knows, as plain arrays. Every later release can read them."""
        self._take_lone_rows()
        buffer = self._buffer
        rows = buffer.latest(min(buffer.end, self._stream.rows + buffer.waiting))
        contents = storage.Contents(self._stream, rows, buffer.waiting, buffer.packing)
        return storage.save(self._layout, contents)

    @classmethod
    def from_state(cls, locations: Iterable[str], state: State, **options: Any) -> "Estimator":
        """Carry on from `state()`. The locations and options must be the same as they were."""
        estimator = cls(locations, **options)
        estimator._restore(state)
        return estimator

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds `state()`, and names no class but this one, so later releases load it."""
        return {
            "locations": self.locations,
            "options": {k: as_plain_tuples(v) for k, v in self.options.keywords().items()},
            "state": self.state(),
            "attributes": {k: v for k, v in vars(self).items() if k not in _OWN_ATTRIBUTES},
        }

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        Estimator.__init__(self, pickled["locations"], **pickled["options"])
        self._restore(pickled["state"])
        vars(self).update(pickled["attributes"])  # a subclass's, or the caller's

    @staticmethod
    def bytes_needed(locations: Iterable[str], **options: Any) -> int:
        """Roughly the memory that such an estimator takes at its peak, without building it."""
        return footprint(validation.locations(locations), Options(**options))

    def _restore(self, state: State) -> None:
        if (scheme := scheme_of(state)) != self._layout.scheme:
            self._layout = lay_out(self.locations, self.options, scheme)
            self._stream = StreamState.empty(self._layout)
        self._stream, rows, waiting, packing = storage.load(self._layout, self._stream, state)
        summed = len(rows.at) - waiting
        # Spans may have left more rows waiting, if the buffer was longer when the state was saved.
        needed = max((spans.waiting for spans in self._stream.regime.spans), default=0)
        self._buffer = Buffer(self._layout, needed)
        self._buffer.restore(rows.part(slice(summed)))
        self._buffer.packing = packing
        # Chunks may have been longer when the state was saved.
        rows = rows.part(slice(summed, None))
        closed = len(rows.at) - self._buffer.is_open
        while closed >= (chunk := self._stream.chunk_length(self._layout)):
            self._buffer.append(rows.part(slice(chunk)))
            self._finish_chunk()
            rows, closed = rows.part(slice(chunk, None)), closed - chunk
        self._buffer.append(rows)

    def _take_lone_rows(self) -> None:
        if self._lone_rows:
            counts, self._lone_rows = np.array(self._lone_rows), []
            self._take(validation.rows(self._layout, self._buffer.last, counts))

    def _take(self, rows: Rows, zeros: Ints | None = None) -> None:
        done, buffer = 0, self._buffer
        zeros = np.zeros(len(rows.at), np.int64) if zeros is None else zeros
        while done < len(rows.at):
            chunk = self._stream.chunk_length(self._layout)
            done = buffer.pack(rows, zeros, done, chunk)
            # A chunk never ends within a stretch, or an event would choose its own step's policies.
            if buffer.waiting == chunk and not buffer.is_open:
                self._finish_chunk()

    def _rates_with_waiting_rows(self) -> RateLog | None:
        if not self._rates:
            return None
        rows = self._buffer.latest(self.options.memory + self._buffer.waiting)
        return self._rates.extended(self._layout, self._stream.regime, rows)

    def _finish_chunk(self) -> None:
        self._rates = self._rates_with_waiting_rows()
        self._stream = self._stream.after_chunk(self._layout, self._buffer.latest(self._buffer.end))
        self._buffer.release()

    def _current(self) -> Regime:
        """The sums with the waiting rows added."""
        self._take_lone_rows()
        stream, rows = self._stream, self._buffer.latest(self._buffer.end)
        regime, _ = stream.regime.absorb(self._layout, rows, stream.steps, self._buffer.waiting)
        return regime

    def _forecasting_model(self, as_if_poisson: bool) -> ForecastModel:
        layout, states = self._layout, self._current().groups
        length = min(max(self.steps, 1), recent_steps(len(layout.targets)))
        recent = list(designs(layout, self._buffer.latest_steps(self.options.memory + length)))
        size = layout.groups[0].coefficients.size
        too_large = layout.scheme.shared and len(layout.targets) * size**2 > MOST_OWN_CELLS
        model = (sparse_model if too_large else fit_model)(
            layout, [state.pilot for state in states], recent
        )
        if as_if_poisson:
            beta = end_to_end(estimates(layout, states))
            return replace(model, beta=beta, floor=model.floor * _PAPER_FLOOR)
        return model
