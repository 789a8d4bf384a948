"""What a bound is about, and a table of such labels that builds each only when it is asked for."""

import operator
import sys
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, SupportsIndex, overload

import numpy as np
from numpy.typing import NDArray

from gglm._arrays import Ints

MOST_BUILT = 10_000  # labels at once, which take about a megabyte


class Label(NamedTuple):
    """What a bound is about. A baseline has no source and lag 0; a sum over lags has lag 0."""

    target: str | None  # None for a contrast
    source: str | None = None
    lag: int = 0
    last_lag: int | None = None  # if each lag from `lag` to this one has the same influence
    name: str | None = None  # of a covariate or a contrast; for a season's knot, "phase/period"


class Detail(NamedTuple):
    """A label without its two ends."""

    lag: int = 0
    last_lag: int | None = None
    name: str | None = None


class Code(NamedTuple):
    """Spells a label as one number. These sort by target, then by detail, and then by source."""

    targets: tuple[str, ...]
    details: tuple[Detail, ...]

    def keys(self, targets: Ints | int, details: Ints | int, sources: Ints | int) -> Ints:
        """From places in `targets` and `details`. The source −1 is none."""
        leading = (targets * len(self.details) + details) * (len(self.targets) + 1) + 1
        return np.asarray(leading + sources)

    def labels(self, keys: Ints) -> Sequence[Label]:
        """Of rising keys. A few are a plain tuple, which is the quickest to use."""
        lazy = LazyLabels(self, keys)
        return lazy if len(keys) > MOST_BUILT else tuple(lazy)


def as_column(field: str, values: Sequence[object]) -> NDArray[Any]:
    """Values of one field of labels. All but the lag may be None."""
    return np.array(values, np.int64 if field == "lag" else object)


class LazyLabels(Sequence[Label]):
    """Behaves as the tuple of its labels, in 8 bytes for each, and finds one by bisection."""

    def __init__(self, code: Code, keys: Ints) -> None:
        self._code, self._keys = code, keys

    def column(self, field: str, rows: Ints | slice) -> NDArray[Any]:
        """One field of the labels in these rows."""
        (targets, details), keys = self._code, self._keys[rows]
        if field == "source":
            return as_column(field, (None, *targets))[keys % (len(targets) + 1)]
        keys = keys // (len(targets) + 1)
        if field == "target":
            return as_column(field, targets)[keys // len(details)]
        return as_column(field, [getattr(detail, field) for detail in details])[keys % len(details)]

    def between(self, target: str, source: str) -> Iterator[Label]:
        """The labels with these two ends."""
        return filter(self.__contains__, (Label(target, source, *t) for t in self._code.details))

    def __len__(self) -> int:
        return len(self._keys)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Label: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Label]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> Label | Sequence[Label]:
        if not isinstance(index, slice):
            return self._label(self._keys.item(operator.index(index)))
        keys = self._keys[index]
        rising = (index.step or 1) > 0
        return self._code.labels(keys) if rising else tuple(map(self._label, keys.tolist()))

    def __iter__(self) -> Iterator[Label]:
        for start in range(0, len(self), MOST_BUILT):
            yield from map(self._label, self._keys[start : start + MOST_BUILT].tolist())

    def __contains__(self, value: object) -> bool:
        return self._row(value) is not None

    def index(self, value: object, start: int = 0, stop: int = sys.maxsize) -> int:
        row = self._row(value)
        if row is None or row not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not among the labels")
        return row

    def count(self, value: object) -> int:
        return int(value in self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, LazyLabels) and other._code == self._code:
            return np.array_equal(self._keys, other._keys)
        if not isinstance(other, LazyLabels | tuple):
            return NotImplemented
        return len(self) == len(other) and all(map(operator.eq, self, other))

    def __hash__(self) -> int:
        return self._hash

    def __add__(self, other: Sequence[Label]) -> tuple[Label, ...]:
        return (*self, *other) if isinstance(other, LazyLabels | tuple) else NotImplemented

    def __radd__(self, other: tuple[Label, ...]) -> tuple[Label, ...]:
        return (*other, *self) if isinstance(other, tuple) else NotImplemented

    def __reduce__(self) -> tuple[type["LazyLabels"], tuple[Code, Ints]]:
        return LazyLabels, (self._code, self._keys)  # without the hash, which varies by process

    def __repr__(self) -> str:
        return f"({self[0]}, … {len(self) - 2:,} more …, {self[-1]})"

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(self))  # equal things must hash alike, so this one builds them all

    @cached_property
    def _places(self) -> tuple[dict[str | None, int], dict[tuple[object, ...], int]]:
        targets, details = self._code
        names = {name: place for place, name in enumerate((None, *targets), -1)}
        return names, {detail: place for place, detail in enumerate(details)}

    def _label(self, key: int) -> Label:
        targets, details = self._code
        rest, source = divmod(key, len(targets) + 1)
        target, detail = divmod(rest, len(details))
        return Label(targets[target], targets[source - 1] if source else None, *details[detail])

    def _row(self, value: object) -> int | None:
        if not isinstance(value, tuple):
            return None
        targets, details = self._places
        try:
            key = self._code.keys(targets[value[0]], details[value[2:]], targets[value[1]])
        except (LookupError, TypeError):  # not of this table, or not a label at all
            return None
        row = int(self._keys.searchsorted(key))
        return row if row < len(self) and self._keys[row] == key else None
