"""What a model is, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal

from gglm import _option_values

MAX_MEMORY = 100_000  # steps; that many rows are kept, so it limits the buffer
# Steps in a span of `drift`. A line takes two of them, so shorter spans would leave too little. The
# rows of an unfinished span are kept, which sets the upper limit.
_SHORTEST_SPAN, LONGEST_SPAN = 8, 100_000


class OptionError(ValueError):
    """An option has a value that cannot be used. `option` is its name."""

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option, self.problem = option, problem

    def __str__(self) -> str:
        return f"{self.option} {self.problem}"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `Estimator`; docs/options.md describes each."""

    memory: int = 1
    epsilon: float = 0.05
    method: Literal["efficient", "advanced", "basic"] = "efficient"
    horizon: int | None = None
    dispersion: float | Literal["auto"] = "auto"
    weights: Literal["variance", "unit"] | None = None
    max_baseline: float | None = None
    max_branching: float | None = None
    family: Literal["poisson", "bernoulli", "categorical"] = "poisson"
    states: tuple[str, ...] = ()
    on_change: Literal["alarm", "restart"] = "alarm"
    signed: bool = False
    lags: tuple[tuple[int, int], ...] | None = None
    neighbours: tuple[tuple[str, str], ...] | None = None
    season: tuple[_option_values.Season, ...] = ()
    covariates: tuple[str, ...] = ()
    contrasts: tuple[tuple[str, tuple[_option_values.Term, ...]], ...] = ()
    drift: int | None = None
    steps_per_day: float | None = None  # for the rhythm check; the command line knows it from times
    shared_weights: Literal["auto", "always", "never"] = "auto"
    candidates: float = 1.0  # the models that this one was picked from, which share ε

    def __post_init__(self) -> None:
        self._whole("memory", 0, MAX_MEMORY)
        self._number("epsilon", 1e-100, 1 - 1e-9, "a number between 0 and 1")
        self._number("candidates", 1, 1e100, "a number from 1 to 1e100")
        self._choice("method", "efficient", "advanced", "basic")
        if self.horizon is not None:
            self._whole("horizon", 1, 10**15)
        if self.dispersion != "auto":
            self._number("dispersion", 1, 1e12, "'auto' or a number of at least 1")
        if self.weights is None:
            self._set("weights", "variance" if self.method == "efficient" else "unit")
        self._choice("weights", "variance", "unit")
        for name in ("max_baseline", "max_branching"):
            if getattr(self, name) is not None:
                self._number(name, 0, 1e15, "a number from 0 to 1e15")
        self._choice("family", "poisson", "bernoulli", "categorical")
        self._structured("states", _option_values.states, ())
        self._check_states()
        self._choice("on_change", "alarm", "restart")
        self._choice("signed", False, True)
        self._structured("lags", _option_values.lag_ranges, None)
        self._structured("neighbours", _option_values.edges, None)
        self._structured("season", _option_values.seasons, ())
        self._structured("covariates", _option_values.names, ())
        self._structured("contrasts", _option_values.contrasts, ())
        if self.drift is not None:
            self._whole("drift", _SHORTEST_SPAN, LONGEST_SPAN)
            if self.method == "efficient" and self.weights == "unit":
                raise OptionError("weights", "must be variance with drift")
        if self.steps_per_day is not None:
            self._number("steps_per_day", 1e-6, 1e12, "a number from 1e-6 to 1e12")
        if self.lags:
            self._check_lags(max(last for _, last in self.lags))
        if self.method != "efficient":
            self._check_paper_method()
        self._choice("shared_weights", "auto", "always", "never")
        if self.shared_weights == "always" and (obstacles := self._obstacles_to_sharing):
            raise OptionError("shared_weights", f"cannot be always with {obstacles[0]}")

    @property
    def _obstacles_to_sharing(self) -> list[str]:
        """What keeps the targets from having one weight and one design matrix."""
        present = {
            f"the {self.method} method": self.method != "efficient",
            "a graph of neighbours": self.neighbours is not None,
            "unit weights": self.weights == "unit",
            f"the {self.family} family": self.family != "poisson",
        }
        return [name for name, found in present.items() if found]

    @cached_property
    def ranges(self) -> tuple[tuple[int, int], ...]:
        """The first and last lag of each influence."""
        return self.lags or tuple((lag, lag) for lag in range(1, self.memory + 1))

    @property
    def _own_epsilon(self) -> float:
        """The part of ε that this model's bounds may spend. Checks and alarms are not cut so."""
        return self.epsilon / self.candidates

    @property
    def channels(self) -> int:
        """How many targets stand for one location: one, or one for each state but the first."""
        return max(len(self.states) - 1, 1)

    def keywords(self) -> dict[str, Any]:
        """These options as keyword arguments."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _check_states(self) -> None:
        if self.family == "poisson":
            if self.states:
                raise OptionError("states", "belong to the bernoulli and categorical families")
            return
        if self.dispersion not in ("auto", 1):
            raise OptionError("dispersion", f"has no meaning for the {self.family} family")
        self._set("dispersion", 1.0)
        if self.family == "bernoulli":
            self._set("states", self.states or ("0", "1"))
        if len(self.states) < 2 or (self.family == "bernoulli" and len(self.states) > 2):
            wanted = "two" if self.family == "bernoulli" else "two or more"
            raise OptionError("states", f"must name {wanted} states, the ground state first")

    def _check_lags(self, last: int) -> None:
        if last > MAX_MEMORY:
            raise OptionError("lags", f"must end by {MAX_MEMORY:,}")
        if self.memory not in (1, last):
            raise OptionError("lags", f"end at {last}, but memory is {self.memory}: leave it out")
        self._set("memory", last)

    def _check_paper_method(self) -> None:
        counts = self.family == "poisson"
        unsupported = ["on_change", "lags", "neighbours", "season", "covariates", "drift"]
        if counts:  # χ, their ceiling on the variance, relies on the sign limits
            unsupported.append("signed")
        for name in unsupported:
            if getattr(self, name) != getattr(Options, name):
                raise OptionError(name, f"needs the efficient method, not {self.method}")
        for name in ("max_baseline", "max_branching"):
            if counts and getattr(self, name) is None:
                raise OptionError(name, f"is needed by the {self.method} method: set it")
        if self.dispersion not in ("auto", 1):
            raise OptionError(
                "dispersion", f"must be 1 for the {self.method} method; 'efficient' takes any"
            )

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _whole(self, name: str, least: int, most: int) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise OptionError(name, f"must be a whole number, not {value!r}")
        if not least <= int(value) <= most:
            raise OptionError(name, f"must be from {least} to {most:,}, not {value!r}")
        self._set(name, int(value))

    def _number(self, name: str, least: float, most: float, wanted: str) -> None:
        value = getattr(self, name)
        real = isinstance(value, Real) and not isinstance(value, bool)
        if not least <= (float(value) if real else math.nan) <= most:
            raise OptionError(name, f"must be {wanted}, not {value!r}")
        self._set(name, float(value))

    def _structured(self, name: str, normal: Callable[[Any], object], default: object) -> None:
        try:
            value = getattr(self, name)
            self._set(name, default if value is None else normal(value))
        except TypeError as error:
            raise OptionError(name, f"has the wrong form: {error}") from None
        except ValueError as error:
            raise OptionError(name, str(error)) from None

    def _choice(self, name: str, *choices: object) -> None:
        if (value := getattr(self, name)) not in choices:
            raise OptionError(name, f"must be one of {', '.join(map(str, choices))}, not {value!r}")
