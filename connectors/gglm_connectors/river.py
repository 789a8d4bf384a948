"""gglm's forecasts as estimators of the `river` library. This module is public."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from river import base
from river.time_series.base import Forecaster

import gglm

__all__ = ["CountForecaster", "CountRegressor", "MultiCountRegressor"]

Features = Mapping[Any, Any]
# A fit costs far more than a step, and a few new rows hardly move it. So it is renewed once the
# rows have grown by one part in _REFIT, and after _LONGEST_REUSE rows at the latest.
_REFIT = 50
_LONGEST_REUSE = 500


class _Counts:
    def __init__(
        self,
        memory: int = 1,
        covariates: Sequence[str] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.memory, self.covariates, self.options = memory, covariates, options
        self.estimator: gglm.Estimator | None = None
        self._features: list[Any] = []
        self._fitted: gglm.Forecast | None = None
        self._refit_at = 1

    def _learn(self, x: Features | None, counts: Mapping[Any, float]) -> None:
        if self.estimator is None:
            chosen = self.covariates
            self._features = sorted(x or (), key=str) if chosen is None else list(chosen)
            options = {
                "memory": self.memory,
                "covariates": map(str, self._features),
                **(self.options or {}),
            }
            self._targets = list(counts)
            self.estimator = gglm.Estimator(map(str, counts), **options)
        if unknown := counts.keys() - set(self._targets):
            raise ValueError(f"the first step had no location {unknown.pop()!r}")
        row = [counts.get(target, math.nan) for target in self._targets]
        self.estimator.update(row, covariates=self._inputs([x]))
        if (steps := self.estimator.steps) >= self._refit_at:
            self._fitted = self.estimator.forecast()
            self._refit_at = steps + min(steps // _REFIT + 1, _LONGEST_REUSE)

    def _inputs(self, xs: Sequence[Features | None]) -> Any:
        rows = [[(x or {}).get(name, math.nan) for name in self._features] for x in xs]
        return np.array(rows, dtype=float) if self._features else None

    def _means(self, xs: Sequence[Features | None]) -> list[dict[Any, float]]:
        if self.estimator is None:
            return [{} for _ in xs]
        found = self.estimator.forecast(len(xs), covariates=self._inputs(xs), reuse=self._fitted)
        return [dict(zip(self._targets, row, strict=True)) for row in found.mean.tolist()]

    def _ahead(self, horizon: int, xs: Sequence[Features] | None) -> list[dict[Any, float]]:
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs must have {horizon} entries, one for each step")
        return self._means(xs or [None] * horizon)


class CountRegressor(_Counts, base.Regressor):
    """Predicts the next count of one series from its own past and from features.

    Parameters
    ----------
    memory
        How many past counts matter.
    covariates
        The features to use. By default those of the first step; later ones are ignored.
    options
        More options of `gglm.Estimator`. Its bounds are at hand in `estimator`.

    Examples
    --------
    >>> model = CountRegressor()
    >>> for count in [4, 6, 5, 5] * 50:
    ...     model.learn_one({}, count)
    >>> round(model.predict_one({}))
    5
    """

    def learn_one(self, x: Features, y: Any) -> None:
        self._learn(x, {"y": y})

    def predict_one(self, x: Features) -> float:
        return self._means([x])[0].get("y", 0.0)

    def forecast(self, horizon: int, xs: Sequence[Features] | None = None) -> list[float]:
        return [step.get("y", 0.0) for step in self._ahead(horizon, xs)]


class MultiCountRegressor(_Counts, base.MultiTargetRegressor):
    """Like `CountRegressor`, for counts by location that excite each other."""

    def learn_one(self, x: Features, y: Mapping[Any, Any], **kwargs: Any) -> None:
        self._learn(x, y)

    def predict_one(self, x: Features) -> dict[Any, Any]:
        return self._means([x])[0]

    def forecast(
        self, horizon: int, xs: Sequence[Features] | None = None
    ) -> list[dict[Any, float]]:
        return self._ahead(horizon, xs)


class CountForecaster(_Counts, Forecaster):
    """Like `CountRegressor`, with the order of arguments of `river.time_series`."""

    def learn_one(self, y: float, x: Features | None = None) -> None:
        self._learn(x, {"y": y})

    def forecast(self, horizon: int, xs: Sequence[Features] | None = None) -> list[float]:
        return [step.get("y", 0.0) for step in self._ahead(horizon, xs)]
