"""The streaming estimator."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gglm._arrays import Floats
from gglm._data import validation
from gglm._data.buffer import Buffer, Rows
from gglm._data.design import panel_steps
from gglm._forecasting import multi_step
from gglm._forecasting.forecast import MAX_STEPS, Forecast
from gglm._forecasting.model import Model, fit
from gglm._model.layout import footprint, lay_out, recent_steps
from gglm._online.group_state import Sums
from gglm._online.intervals import estimates
from gglm._online.stream_state import Folded
from gglm._options import OptionError, Options
from gglm._sequences.paper import Paper
from gglm._snapshot import Snapshot
from gglm._storage.stored_format import State, flatten, rebuild
from gglm.general._recovery import Recovery, recovery

_SHOWN_STEPS = 48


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
        self._folded = Folded.empty(self._layout)
        self._plain = not (self.options.states or self.options.covariates)
        width = len(self._layout.locations)
        kept = self.options.memory + recent_steps(width)
        self._buffer = Buffer(width, len(self.options.covariates), kept)

    @property
    def locations(self) -> tuple[str, ...]:
        return self._layout.places

    @property
    def options(self) -> Options:
        return self._layout.options

    @property
    def steps(self) -> int:
        """The rows taken in."""
        return self._folded.steps + self._buffer.waiting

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
        plain = at is None and covariates is None and clock is None and self._plain
        if plain and (row := validation.one_whole_row(counts, len(self._layout.places))):
            # Array operations cost more than the rest of a step, so a lone row avoids them.
            self._buffer.append_next(row)
            if self._buffer.waiting == self._folded.room:
                self._fold()
            return
        self._take(validation.rows(self._layout, self._buffer.last, counts, at, covariates, clock))

    def _take(self, rows: Rows) -> None:
        done, length = 0, len(rows.at)
        while done < length:
            end = min(length, done + self._folded.room - self._buffer.waiting)
            self._buffer.append(rows.part(slice(done, end)))
            if self._buffer.waiting == self._folded.room:
                self._fold()
            done = end

    def solve(self) -> Snapshot:
        """Estimates and bounds from every row so far. Looking costs no error probability."""
        return self._folded.snapshot(self._layout, self._current(), self.steps)

    def surprise(self, counts: ArrayLike, **step: ArrayLike | None) -> Floats:
        """For each target, the chance of at least these counts in the next step. Nothing changes.

        It takes one step as `update` does. The chance is 1 where there is no forecast yet.
        """
        layout = self._layout
        new = validation.rows(layout, self._buffer.last, counts, **step)
        if len(new.at) != 1:
            raise ValueError(f"surprise takes one step, not {len(new.at)}")
        rows = self._buffer.latest(self.options.memory).then(new)
        tails = np.ones(len(layout.locations))
        for panel, sums, steps in zip(
            layout.panels, self._folded.sums, panel_steps(layout, rows), strict=True
        ):
            weight = sums.pilot.weigh(steps).weight[:, 0]
            tails[panel.targets] = sums.surprises.tails(steps.y[:, 0], weight)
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
        layout, recent = self._layout, self._buffer.latest(max(self.options.memory, 1))
        origin = np.array([-1 if self._buffer.last is None else self._buffer.last])
        inputs = np.tile(np.nan_to_num(recent.inputs[-1]), (steps, 1))
        known = inputs[:, 1:] if covariates is None else covariates
        given = validation.inputs(layout, origin + 1 + np.arange(steps), known, clock)
        given[:, 0] = inputs[:, 0] if clock is None else given[:, 0]
        model = reuse._model if reuse else self._forecasting_model(as_if_poisson)
        past = multi_step.pasts(layout, model, recent, origin)
        laws = multi_step.ahead(
            layout, model, past, origin, np.where(np.isnan(given), inputs, given)[:, None]
        )
        mean, variance = (np.concatenate(part) for part in zip(*laws, strict=True))
        binary = bool(self.options.states)
        variance = mean if as_if_poisson and not binary else variance
        latest = self._buffer.latest(min(self.steps, _SHOWN_STEPS)).counts.copy()
        return Forecast(layout.locations, mean, variance, latest, binary, model)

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
        rows = self._buffer.latest(min(self._buffer.end, self.steps))
        named = {"folded": self._folded, "waiting": self._buffer.waiting, **rows._asdict()}
        return dict(item for name, value in named.items() for item in flatten(value, name))

    @classmethod
    def from_state(cls, locations: Iterable[str], state: State, **options: Any) -> "Estimator":
        """Carry on from `state()`. The locations and options must be the same as they were."""
        estimator = cls(locations, **options)
        estimator._folded = rebuild(estimator._folded, "folded", state)
        estimator._buffer.end += rebuild(0, "waiting", state) - len(state["at"])
        estimator._buffer.append(Rows(*(state[name] for name in Rows._fields)))
        return estimator

    @staticmethod
    def bytes_needed(locations: Iterable[str], **options: Any) -> int:
        """Roughly the memory that such an estimator takes at its peak, without building it."""
        return footprint(validation.locations(locations), Options(**options))

    def _forecasting_model(self, as_if_poisson: bool) -> Model:
        layout, sums = self._layout, self._current()
        length = min(max(self.steps, 1), recent_steps(len(layout.locations)))
        recent = list(panel_steps(layout, self._buffer.latest(self.options.memory + length)))
        model = fit(layout, [one.pilot for one in sums], recent)
        if as_if_poisson:
            return replace(model, beta=tuple(estimates(layout, sums)), floor=model.floor * 1e-6)
        return model

    def _waiting(self) -> Rows:
        return self._buffer.latest(self.options.memory + self._buffer.waiting)

    def _current(self) -> tuple[Sums, ...]:
        """The sums with the waiting rows folded in."""
        if not self._buffer.waiting:
            return self._folded.sums
        return self._folded.with_rows(self._layout, self._waiting())[0]

    def _fold(self) -> None:
        self._folded = self._folded.fold(self._layout, self._waiting())
        self._buffer.release()
