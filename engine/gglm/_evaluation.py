"""How good the forecasts would have been."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats, Ints
from gglm._data import validation
from gglm._estimator import Estimator
from gglm._forecasting import multi_step
from gglm._forecasting.forecast import MAX_STEPS
from gglm._kernels.base.records import Rows
from gglm._model.layout import Layout
from gglm._options import OptionError

_REFIT = 200  # a rolling fit is renewed whenever the rows have grown by one part in this many
_CELLS = 100_000  # of the counts that are forecast at once; it limits the memory
_REPLICAS = 100  # as in the paper's wildfire study
_MAX_POISSON = 1e18  # numpy cannot draw from a much larger mean
_NAIVE_FLOOR = 100  # a naive forecast is at least the mean over this, so its log score is finite


@dataclass(frozen=True, eq=False)
class Scores:
    """Means over the test rows. Lower is better throughout."""

    log_score: float  # of one step ahead, as is `rps`
    rps: float
    non_coverage: Floats  # (steps ahead, targets): how often the interval missed
    rates: Floats  # (targets,): the mean forecast
    mae: float  # between `rates` and the observed rates


@dataclass(frozen=True, eq=False)
class Evaluation:
    targets: tuple[str, ...]
    rows: int
    observed_rates: Floats  # the paper's r_k
    simulated_rates: Floats  # the mean of 100 draws from each of the model's forecasts
    simulated_mae: float
    model: Scores
    persistent: Scores  # Poisson around the last count
    seasonal: Scores  # Poisson around the earlier mean at the same phase


def evaluate(
    locations: Iterable[str],
    counts: ArrayLike,
    *,
    train: int,
    steps: int = 1,
    level: float = 0.95,
    fixed: bool = False,
    as_if_poisson: bool = False,
    period: int | None = None,
    rows: Mapping[str, ArrayLike | None] | None = None,
    **options: Any,
) -> Evaluation:
    """Forecast each row after the first `train` from those before it, up to `steps` ahead.

    With `fixed`, the model is fitted once, to the first `train` rows. `period` is that of the
    seasonal baseline, by default the longest season's. `rows` holds other arguments of `update`.
    """
    estimator = Estimator(locations, **options)
    layout, options_ = estimator._layout, estimator.options
    data = validation.rows(layout, None, counts, **rows or {})
    _check(train, len(data.at), steps, level, period)
    period = period or (round(options_.season[-1].period) if options_.season else 1)
    sums = {name: _ScoreSums(layout, steps, level) for name in ("model", "persistent", "seasonal")}
    phases, covariates = _PhaseMeans(period, len(layout.targets)), _filled(data.covariates)
    drawn, random = np.zeros(len(layout.targets)), np.random.default_rng(0)

    for start, end in _spans(train, len(data.at), fixed, len(layout.targets)):
        if not fixed or start == train:
            new = data.part(slice(estimator.steps, start))
            estimator._take(new)
            phases.add(new)
            model = estimator._forecasting_model(as_if_poisson)
        origins = data.at[start:end] - 1
        wanted = origins + 1 + np.arange(steps)[:, None]
        found = np.minimum(np.searchsorted(data.at, wanted), len(data.at) - 1)
        actual = np.where((data.at[found] == wanted)[..., None], data.counts[found], np.nan)
        past = multi_step.lagged_counts(layout, model, data, origins)
        last = np.nan_to_num(data.counts[start - 1 : end - 1], nan=-1)
        future = (
            Rows.of_steps(np.empty((len(at), 0)), at, data.clock_offset[rows], covariates[rows])
            for at, rows in zip(wanted, found, strict=True)
        )
        for ahead, (mean, variance) in enumerate(
            multi_step.steps_ahead(layout, model, past, future)
        ):
            sums["model"].add(ahead, actual[ahead], mean, mean if as_if_poisson else variance)
            naive = {
                "persistent": np.where(last < 0, model.mean, last),
                "seasonal": phases.mean(wanted[ahead]),
            }
            for name, rate in naive.items():
                rate = np.maximum(rate, model.mean / _NAIVE_FLOOR)
                sums[name].add(ahead, actual[ahead], rate, rate)
            if not ahead:
                total = np.where(np.isnan(actual[0]), 0, mean).sum(axis=0)
                drawn += random.poisson(np.minimum(total * _REPLICAS, _MAX_POISSON)) / _REPLICAS

    seen = np.maximum(sums["model"].seen[0], 1)
    observed, simulated = np.nansum(data.counts[train:], axis=0) / seen, drawn / seen
    scores = {name: own.scores(observed) for name, own in sums.items()}
    error = float(abs(simulated - observed).mean())
    return Evaluation(layout.targets, len(data.at) - train, observed, simulated, error, **scores)


def _check(train: int, length: int, steps: int, level: float, period: int | None) -> None:
    if not 1 <= train < length:
        raise OptionError("train", f"must leave rows both to fit and to test, of {length:,}")
    if not 1 <= steps <= MAX_STEPS:
        raise OptionError("steps", f"must be from 1 to {MAX_STEPS}")
    if not 0 < level < 1:
        raise OptionError("level", "must lie between 0 and 1")
    if period is not None and period < 1:
        raise OptionError("period", "must be at least 1")


def _spans(start: int, length: int, fixed: bool, width: int) -> Iterator[tuple[int, int]]:
    """The runs of test rows that share one fit and are forecast together."""
    most = max(1, _CELLS // width)
    while start < length:
        end = min(length, start + (most if fixed else min(max(1, start // _REFIT), most)))
        yield start, end
        start = end


def _filled(covariates: Floats) -> Floats:
    """A missing covariate keeps its last value."""
    places = np.where(np.isnan(covariates), 0, np.arange(len(covariates))[:, None])
    return np.nan_to_num(np.take_along_axis(covariates, np.maximum.accumulate(places), axis=0))


class _PhaseMeans:
    """Each target's mean count at each phase of a period, or overall at a phase not yet seen."""

    def __init__(self, period: int, width: int) -> None:
        self._period = period
        self._events: dict[int, Floats] = defaultdict(lambda: np.zeros(width))
        self._steps: dict[int, Floats] = defaultdict(lambda: np.zeros(width))
        self._all_events, self._all_steps = np.zeros(width), np.zeros(width)

    def add(self, rows: Rows) -> None:
        counts, seen = np.nan_to_num(rows.counts), ~np.isnan(rows.counts)
        self._all_events += counts.sum(axis=0)
        self._all_steps += seen.sum(axis=0)
        for row, phase in enumerate((rows.at % self._period).tolist()):
            self._events[phase] += counts[row]
            self._steps[phase] += seen[row]

    def mean(self, at: Ints) -> Floats:
        phases = (at % self._period).tolist()
        events = np.array([self._events[phase] for phase in phases])
        steps = np.array([self._steps[phase] for phase in phases])
        overall = self._all_events / np.maximum(self._all_steps, 1)
        return np.where(steps > 0, events / np.maximum(steps, 1), overall)


class _ScoreSums:
    """One forecaster's sums over the test counts that are not missing, (steps ahead, targets)."""

    def __init__(self, layout: Layout, steps: int, level: float) -> None:
        self._family, self._tail = layout.family, (1 - level) / 2
        shape = steps, len(layout.targets)
        self.seen, self._missed, self._means = (np.zeros(shape) for _ in range(3))
        self._log, self._ranked = np.zeros(shape), np.zeros(shape)  # only one step ahead is scored

    def add(self, ahead: int, actual: Floats, mean: Floats, variance: Floats) -> None:
        seen, y = ~np.isnan(actual), np.nan_to_num(actual)
        self.seen[ahead] += seen.sum(axis=0)
        self._missed[ahead] += (self._family.missed(y, mean, variance, self._tail) & seen).sum(0)
        self._means[ahead] += (mean * seen).sum(axis=0)
        if not ahead:
            scores = self._family.scores(y, mean, variance)
            self._log[ahead] += (scores.log * seen).sum(axis=0)
            self._ranked[ahead] += (scores.ranked * seen).sum(axis=0)

    def scores(self, observed: Floats) -> Scores:
        if not self.seen.any():
            raise OptionError("train", "leaves no count to test")
        scored = self.seen[0]
        rates = self._means[0] / np.maximum(scored, 1)
        return Scores(
            log_score=float(self._log.sum() / scored.sum()),
            rps=float(self._ranked.sum() / scored.sum()),
            non_coverage=self._missed / np.where(self.seen > 0, self.seen, np.nan),
            rates=rates,
            mae=float(abs(rates - observed).mean()),
        )
