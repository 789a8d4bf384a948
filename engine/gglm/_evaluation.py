"""How good the forecasts would have been."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats, Ints
from gglm._data import validation
from gglm._data.buffer import Rows
from gglm._estimator import Estimator
from gglm._forecasting import multi_step
from gglm._forecasting.forecast import MAX_STEPS, excess
from gglm._model import negative_binomial
from gglm._options import OptionError, Options

_REFIT = 200  # a rolling fit is renewed whenever the rows have grown by one part in this many
_CELLS = 100_000
_REPLICAS = 100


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
    tallies = {name: _Tally(options_, steps, level) for name in ("model", "persistent", "seasonal")}
    phases, inputs = _Phases(period, len(layout.locations)), _filled(data.inputs)
    drawn, random = np.zeros(len(layout.locations)), np.random.default_rng(0)

    for start, end in _spans(train, len(data.at), fixed, len(layout.locations)):
        if not fixed or start == train:
            new = data.part(slice(estimator.steps, start))
            estimator._take(new)
            phases.add(new)
            model = estimator._forecasting_model(as_if_poisson)
        origins = data.at[start:end] - 1
        wanted = origins + 1 + np.arange(steps)[:, None]
        found = np.minimum(np.searchsorted(data.at, wanted), len(data.at) - 1)
        actual = np.where((data.at[found] == wanted)[..., None], data.counts[found], np.nan)
        past = multi_step.pasts(layout, model, data, origins)
        last = np.nan_to_num(data.counts[start - 1 : end - 1], nan=-1)
        laws = multi_step.ahead(layout, model, past, origins, inputs[found])
        for ahead, (mean, variance) in enumerate(laws):
            tallies["model"].add(ahead, actual[ahead], mean, mean if as_if_poisson else variance)
            naive = {
                "persistent": np.where(last < 0, model.mean, last),
                "seasonal": phases.mean(wanted[ahead]),
            }
            for name, rate in naive.items():
                rate = np.maximum(rate, model.mean / 100)
                tallies[name].add(ahead, actual[ahead], rate, rate)
            if not ahead:
                total = np.where(np.isnan(actual[0]), 0, mean).sum(axis=0)
                drawn += random.poisson(np.minimum(total * _REPLICAS, 1e18)) / _REPLICAS

    seen = np.maximum(tallies["model"].sums["seen"][0], 1)
    observed, simulated = np.nansum(data.counts[train:], axis=0) / seen, drawn / seen
    scores = {name: tally.scores(observed) for name, tally in tallies.items()}
    error = float(abs(simulated - observed).mean())
    return Evaluation(layout.locations, len(data.at) - train, observed, simulated, error, **scores)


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
    most = max(1, _CELLS // width)
    while start < length:
        end = min(length, start + (most if fixed else min(max(1, start // _REFIT), most)))
        yield start, end
        start = end


def _filled(inputs: Floats) -> Floats:
    """A missing covariate keeps its last value."""
    places = np.where(np.isnan(inputs), 0, np.arange(len(inputs))[:, None])
    return np.nan_to_num(np.take_along_axis(inputs, np.maximum.accumulate(places), axis=0))


class _Phases:
    def __init__(self, period: int, width: int) -> None:
        self._period = period
        self._sums: dict[int, Floats] = defaultdict(lambda: np.zeros((2, width)))
        self._all = np.zeros((2, width))

    def add(self, rows: Rows) -> None:
        both = np.stack([np.nan_to_num(rows.counts), ~np.isnan(rows.counts)], axis=1)
        self._all += both.sum(axis=0)
        for step, row in zip(rows.at.tolist(), both, strict=True):
            self._sums[step % self._period] += row

    def mean(self, at: Ints) -> Floats:
        sums = np.array([self._sums[step % self._period] for step in at.tolist()])
        sums = np.where(sums[:, 1:] > 0, sums, self._all)
        return np.asarray(sums[:, 0] / np.maximum(sums[:, 1], 1))


class _Tally:
    def __init__(self, options: Options, steps: int, level: float) -> None:
        self._options, self._steps, self._tail = options, steps, (1 - level) / 2
        self.sums: dict[str, Floats] = {}

    def add(self, ahead: int, actual: Floats, mean: Floats, variance: Floats) -> None:
        seen, y = ~np.isnan(actual), np.nan_to_num(actual)
        if self._options.family == "poisson":
            law = mean, excess(mean, variance)
            missed = (negative_binomial.at_most(y, *law) < self._tail) | (
                negative_binomial.at_least(y, *law) <= self._tail
            )
            scores = (
                ()
                if ahead
                else (
                    -negative_binomial.log_chance(y, *law),
                    negative_binomial.ranked_score(y, *law),
                )
            )
        else:
            missed = np.where(y > 0, mean <= self._tail, 1 - mean < self._tail)
            scores = () if ahead else _state_scores(y, mean, self._options.channels)
        values = {"seen": seen, "missed": missed, "rate": mean} | dict(
            zip(("log", "rps"), scores, strict=False)
        )
        for name, value in values.items():
            total = self.sums.setdefault(name, np.zeros((self._steps, y.shape[1])))
            total[ahead] += (value * seen).sum(axis=0)

    def scores(self, observed: Floats) -> Scores:
        sums, seen = self.sums, self.sums["seen"]
        if not seen.any():
            raise OptionError("train", "leaves no count to test")
        rates = sums["rate"][0] / np.maximum(seen[0], 1)
        log, rps = (float(sums[name].sum() / seen[0].sum()) for name in ("log", "rps"))
        missed = sums["missed"] / np.where(seen > 0, seen, np.nan)
        return Scores(log, rps, missed, rates, float(abs(rates - observed).mean()))


def _state_scores(y: Floats, chances: Floats, channels: int) -> tuple[Floats, Floats]:
    """Each location's scores, repeated for its channels. States are ranked in their given order."""
    hot, chances = (values.reshape(len(y), -1, channels) for values in (y, chances))
    chances = chances / np.maximum(chances.sum(axis=2, keepdims=True) * 1.001, 1)
    taken = np.where(hot.any(axis=2), (hot * chances).sum(axis=2), 1 - chances.sum(axis=2))
    ranked = ((chances - hot)[..., ::-1].cumsum(axis=2) ** 2).sum(axis=2)
    return np.repeat(-np.log(taken), channels, axis=1), np.repeat(ranked, channels, axis=1)
