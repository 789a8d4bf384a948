"""What a solve returns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from itertools import chain
from typing import Any, Literal, NamedTuple, TypeVar

from numpy.typing import NDArray

from gglm._arrays import Floats, Ints
from gglm._labels import MOST_BUILT, LazyLabels, as_column
from gglm._labels import Label as Label  # released pickles look for it here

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


CheckName = Literal["moving_baseline", "rhythm", "together"]
Reason = CheckName | Literal["mixed_regimes", "rejected", "unchecked"]
Verdict = Literal["certified", "likely", "doubtful"]


class Check(NamedTuple):
    """A check of the model that failed at a target."""

    check: CheckName
    target: str
    advice: str  # what was found, and its cure


class Link(NamedTuple):
    """A total influence that the data speak for, and whether to believe it.

    Only `certified` has a guarantee. `likely` has none: its evidence is strong, but not yet proof.
    """

    source: str
    target: str
    estimate: float
    lower: float
    upper: float
    verdict: Verdict
    reasons: tuple[Reason, ...]  # the rival explanations; a certified link may be "unchecked"


@dataclass(frozen=True, eq=False)
class Bounds:
    """Intervals as read-only arrays, in the order of `labels`. Iterates as (label, interval)."""

    labels: Sequence[Label]  # a tuple, or in a large table its like, which builds them on demand
    estimate: Floats
    lower: Floats
    upper: Floats

    def __post_init__(self) -> None:
        for array in (self.estimate, self.lower, self.upper):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[tuple[Label, Interval]]:
        sides = self.estimate, self.lower, self.upper
        pieces = (
            map(Interval, *(side[start : start + MOST_BUILT].tolist() for side in sides))
            for start in range(0, len(self.estimate), MOST_BUILT)
        )
        return zip(self.labels, chain.from_iterable(pieces), strict=True)

    def column(self, field: str, rows: Ints | slice | None = None) -> NDArray[Any]:
        """One field of the labels, such as "source", as an array. It builds no label."""
        if field not in Label._fields:
            raise KeyError(f"a label has no {field!r}, only {', '.join(Label._fields)}")
        rows = slice(None) if rows is None else rows
        if isinstance(self.labels, LazyLabels):
            return self.labels.column(field, rows)
        place = Label._fields.index(field)
        return as_column(field, [label[place] for label in self.labels])[rows]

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
    seasons: Bounds  # the baseline at each knot, with `drift` less the first; `parameters` averages
    covariates: Bounds
    contrasts: Bounds
    spectral_radius: Interval  # of the matrix of `totals`
    changes: tuple[Change, ...]  # the last 100
    alarms: Mapping[str, Alarms]
    regime_start: int  # the rows before the last restart, which the bounds leave out
    previous: "Snapshot | None"  # the last result before that restart
    checks: tuple[Check, ...] = ()  # those that have failed
    # The rows before the checks began, and None if there are no checks. It exceeds `regime_start`
    # only in a stream that was begun by a release without checks.
    checked_from: int | None = None
    drift: int | None = None  # the option; with it, a baseline is the average of one that moves
    _reasons: Mapping[int, tuple[Reason, ...]] = field(default_factory=dict)  # by row of `totals`
    _likely: frozenset[int] = frozenset()  # rows of `totals`
    _evidence: Floats | None = None  # for each row of `totals`
    shared_weights: bool = False  # whether the stream has them, by its option or by its size
    events: Mapping[str, float] = field(default_factory=dict)  # by target, in its usable steps

    @cached_property
    def links(self) -> tuple[Link, ...]:
        """Each total influence whose bounds exclude 0 or that is likely, by falling `evidence`."""
        return tuple(self._links_by_row[row] for row in self.link_rows)

    @cached_property
    def link_rows(self) -> tuple[int, ...]:
        """For each of the `links`, its row in `totals`."""
        return tuple(sorted(self._links_by_row, key=lambda row: -self._evidence_at(row)))

    @cached_property
    def evidence(self) -> Mapping[Label, float]:
        """For each of the `links` in turn, about the log of a likelihood ratio against no link.

        It takes the other coefficients at their estimates, so it ranks links and proves nothing.
        """
        return {self.totals.labels[row]: self._evidence_at(row) for row in self.link_rows}

    @property
    def certified(self) -> tuple[Label, ...]:
        """The links whose bounds exclude 0, and which have no rival explanation."""
        sure = (link for link in self._links_by_row.values() if link.verdict == "certified")
        return tuple(Label(link.target, link.source) for link in sure)

    @cached_property
    def _links_by_row(self) -> dict[int, Link]:
        totals, found = self.totals, {}
        excluding_zero = ((totals.lower > 0) | (totals.upper < 0)).nonzero()[0].tolist()
        for row in sorted(self._likely.union(excluding_zero)):
            label, reasons = totals.labels[row], self._reasons.get(row, ())
            interval = totals.estimate.item(row), totals.lower.item(row), totals.upper.item(row)
            verdict: Verdict = "doubtful" if set(reasons) - {"unchecked"} else "certified"
            if row in self._likely:
                verdict, reasons = "likely", ()
            found[row] = Link(str(label.source), str(label.target), *interval, verdict, reasons)
        return found

    def _evidence_at(self, row: int) -> float:
        return 0.0 if self._evidence is None else self._evidence.item(row)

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
        labels = self.parameters.labels
        for label in labels.between(target, source) if isinstance(labels, LazyLabels) else labels:
            in_range = label.lag <= lag <= (label.last_lag or label.lag)
            if in_range and label.target == target and label.source == source:
                return self.parameters[label]
        raise KeyError(f"the model has no {Label(target, source, lag)}")

    def contrast(self, name: str) -> Interval:
        return self.contrasts[Label(None, name=name)]

    def branching_ratio(self, target: str) -> Interval:
        return self.branching[Label(target)]
