"""What a forecast returns."""

from dataclasses import dataclass, field

import numpy as np

from gglm._arrays import Floats
from gglm._forecasting.model import Model
from gglm._model import negative_binomial

MAX_STEPS = 1000


@dataclass(frozen=True, eq=False)
class Forecast:
    """Row h of each array is for h + 1 steps ahead, with one column for each of `targets`.

    Unlike the bounds on parameters, forecasts come with no guarantee.
    """

    targets: tuple[str, ...]
    mean: Floats
    variance: Floats
    latest: Floats  # the counts of up to 48 rows before it, oldest first
    _binary: bool = field(repr=False)
    _model: Model = field(repr=False)
    _intervals: dict[float, tuple[Floats, Floats]] = field(default_factory=dict, repr=False)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The least and greatest count of a central interval with at least this probability."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}")
        tail = (1 - level) / 2
        if self._binary:
            return (1 - self.mean < tail).astype(float), (self.mean > tail).astype(float)
        if level not in self._intervals:
            law = self.mean, excess(self.mean, self.variance)
            self._intervals[level] = (
                negative_binomial.quantile(tail, *law),
                negative_binomial.quantile(1 - tail, *law),
            )
        lower, upper = self._intervals[level]
        return lower.copy(), upper.copy()


def excess(mean: Floats, variance: Floats) -> Floats:
    return np.maximum(variance / mean - 1, negative_binomial.POISSON)
