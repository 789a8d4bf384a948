"""What a forecast returns."""

from dataclasses import dataclass, field
from typing import Any

from gglm._arrays import Floats
from gglm._forecasting.model import ForecastModel
from gglm._model.families import family_of
from gglm._model.families.protocol import Family

MAX_STEPS = 1000  # the work grows with the square of the steps ahead


@dataclass(frozen=True, eq=False)
class Forecast:
    """Row h of each array is for h + 1 steps ahead, with one column for each of `targets`.

    Unlike the bounds on parameters, forecasts come with no guarantee.
    """

    targets: tuple[str, ...]
    mean: Floats
    variance: Floats
    latest: Floats  # the counts of up to 48 rows before it, oldest first
    _family: Family = field(repr=False)
    _model: ForecastModel = field(repr=False)
    _intervals: dict[float, tuple[Floats, Floats]] = field(default_factory=dict, repr=False)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The least and greatest count of a central interval with at least this probability."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}")
        if level not in self._intervals:
            self._intervals[level] = self._family.interval(
                self.mean, self.variance, (1 - level) / 2
            )
        lower, upper = self._intervals[level]
        return lower.copy(), upper.copy()

    def __getstate__(self) -> dict[str, Any]:
        """Plain values under fixed keys, since a pickled river model holds its last forecast."""
        model = self._model
        return {
            "targets": self.targets,
            "mean": self.mean,
            "variance": self.variance,
            "latest": self.latest,
            "states": self._family.states,
            "model": {
                "beta": model.beta,
                "linear": model.linear,
                "quadratic": model.quadratic,
                "floor": model.floor,
                "mean": model.mean,
            },
        }

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        public = {key: pickled[key] for key in ("targets", "mean", "variance", "latest")}
        family, model = family_of(pickled["states"]), ForecastModel(**pickled["model"])
        Forecast.__init__(self, **public, _family=family, _model=model)
