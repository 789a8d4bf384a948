"""What a solve returns."""

from collections.abc import Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple, TypeVar

from gglm._arrays import Floats

T = TypeVar("T")
# Of the tail probabilities that are counted. Metric labels and stored states depend on them.
THRESHOLDS = 1e-3, 1e-6, 1e-9


class Frozen(Mapping[str, T]):
    """A read-only mapping that, unlike a mapping proxy, can be pickled."""

    def __init__(self, keys: Iterable[str], values: Iterable[T]) -> None:
        self._items = dict(zip(keys, values, strict=True))

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def values(self) -> ValuesView[T]:
        return self._items.values()  # several times faster than the inherited one

    def __repr__(self) -> str:
        return repr(self._items)


class Outcome(StrEnum):
    """How the solve of one location ended."""

    WARMING_UP = "warming_up"  # too few usable steps: the intervals are the constraint set's
    OK = "ok"
    UNBOUNDED = "unbounded"  # valid, with an infinite side, as for a source that never fired
    REJECTED = "rejected"  # nothing in the constraint set fits: the intervals ignore that set


class Label(NamedTuple):
    """What a bound is about. A baseline has no source and lag 0; a sum over lags has lag 0."""

    target: str | None  # None for a contrast
    source: str | None = None
    lag: int = 0
    last_lag: int | None = None  # if each lag from `lag` to this one has the same influence
    name: str | None = None  # of a covariate or a contrast; for a season's knot, "phase/period"


class Interval(NamedTuple):
    """An unbounded side is infinite."""

    estimate: float
    lower: float
    upper: float


class Change(NamedTuple):
    """An alarm that a target's parameters changed at some time before."""

    step: int  # the rows taken in by then
    target: str
    at: int  # the last of those rows' step number


class Alarms(NamedTuple):
    """One target's alarms since the stream began."""

    changes: int
    surprises: Mapping[float, int]  # how many counts had a tail probability below each threshold
    least_tail: float  # 1 if none was below a threshold
    least_tail_step: int  # counted in rows taken in


@dataclass(frozen=True, eq=False)
class Bounds:
    """Intervals as read-only arrays, in the order of `labels`. Iterates as (label, interval)."""

    labels: tuple[Label, ...]
    estimate: Floats
    lower: Floats
    upper: Floats

    def __post_init__(self) -> None:
        for array in (self.estimate, self.lower, self.upper):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[tuple[Label, Interval]]:
        intervals = map(Interval, self.estimate.tolist(), self.lower.tolist(), self.upper.tolist())
        return zip(self.labels, intervals, strict=True)

    def __getitem__(self, label: Label) -> Interval:
        try:
            index = self.labels.index(label)
        except ValueError:
            raise KeyError(f"the model has no {label}") from None
        return Interval(*(float(a[index]) for a in (self.estimate, self.lower, self.upper)))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Estimates and bounds after `steps` rows. It never changes, and is safe to share."""

    locations: tuple[str, ...]
    steps: int
    epsilon: float
    guarantee: Literal["exact", "approximate"]
    outcomes: Mapping[str, Outcome]  # by target: a location, or for many states "location=state"
    dispersion: Mapping[str, float]  # the observed Pearson ratio; 0 until there is one
    usable_steps: Mapping[str, int]  # those with a count and all their regressors
    warnings: tuple[str, ...]
    parameters: Bounds  # by target: the baseline, then lag 1 from each source, lag 2, …
    totals: Bounds  # each source's influence on each target, summed over lags
    branching: Bounds  # each target's influences, summed over sources and lags
    seasons: Bounds  # the baseline at each knot; `parameters` has its average
    covariates: Bounds
    contrasts: Bounds
    spectral_radius: Interval  # of the matrix of `totals`
    changes: tuple[Change, ...]  # the last 100
    alarms: Mapping[str, Alarms]
    regime_start: int  # the rows before the last restart, which the bounds leave out
    previous: "Snapshot | None"  # the last result before that restart

    @property
    def certified(self) -> tuple[Label, ...]:
        """The links whose total influence is not zero, as surely as the bounds hold."""
        sure = (self.totals.lower > 0) | (self.totals.upper < 0)
        return tuple(self.totals.labels[row] for row in sure.nonzero()[0])

    @property
    def status(self) -> Literal["warming_up", "ok", "rejected"]:
        """`rejected` if any location is, `warming_up` if all are, and otherwise `ok`."""
        outcomes = set(self.outcomes.values())
        if Outcome.REJECTED in outcomes:
            return "rejected"
        return "warming_up" if outcomes == {Outcome.WARMING_UP} else "ok"

    def baseline(self, target: str) -> Interval:
        return self.parameters[Label(target)]

    def influence(self, *, target: str, source: str, lag: int | None = None) -> Interval:
        """The extra events at `target` per event at `source`: at one lag, or over all of them."""
        if lag is None:
            return self.totals[Label(target, source)]
        for label in self.parameters.labels:
            in_range = label.lag <= lag <= (label.last_lag or label.lag)
            if in_range and label.target == target and label.source == source:
                return self.parameters[label]
        raise KeyError(f"the model has no {Label(target, source, lag)}")

    def contrast(self, name: str) -> Interval:
        return self.contrasts[Label(None, name=name)]

    def branching_ratio(self, target: str) -> Interval:
        return self.branching[Label(target)]
