"""Copies fields to and from stored arrays, as a table of `Entry` says."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

State = Mapping[str, NDArray[Any]]
T = TypeVar("T")


class Entry(NamedTuple):
    """One stored array. A field is a dotted path of attributes, in which a number is an index."""

    key: str
    fields: tuple[str, ...]  # several are stacked, along `axis`
    dtype: DTypeLike = np.float64
    axis: int = 0

    def packed(self, arrays: list[NDArray[Any]]) -> NDArray[Any]:
        """A new array, from one for each field."""
        if len(arrays) == 1:
            return np.array(arrays[0], self.dtype)
        return np.ascontiguousarray(np.array(arrays, self.dtype).swapaxes(0, self.axis))

    def unpacked(self, state: State, prefix: str, shape: tuple[int, ...]) -> list[NDArray[Any]]:
        """One array for each field, which must have this shape."""
        if len(self.fields) == 1:
            return [read(state, prefix + self.key, shape)]
        stacked = (*shape[: self.axis], len(self.fields), *shape[self.axis :])
        return list(read(state, prefix + self.key, stacked).swapaxes(0, self.axis))


def misfit(key: str) -> ValueError:
    return ValueError(f"the state does not fit this model: {key} is missing or misshapen")


def read(state: State, key: str, shape: tuple[int, ...]) -> NDArray[Any]:
    if key not in state or (array := np.asarray(state[key])).shape != shape:
        raise misfit(key)
    return array


def field(value: Any, path: str) -> Any:
    for name in path.split("."):
        if isinstance(value, np.ndarray):  # of records
            value = value[name]
        else:
            value = value[int(name)] if name.isdigit() else getattr(value, name)
    return value


def with_fields(template: T, arrays: Mapping[str, NDArray[Any]]) -> T:
    """A copy of nested dataclasses, tuples and records with these fields set, in their types."""
    value: Any = template
    if "" in arrays:
        array = np.array(arrays[""], np.asarray(value).dtype, order="C")
        value = array if isinstance(value, np.ndarray) else array.item()
    else:
        below: dict[str, dict[str, NDArray[Any]]] = defaultdict(dict)
        for path, array in arrays.items():
            name, _, rest = path.partition(".")
            below[name][rest] = array
        parts = {name: with_fields(field(value, name), rest) for name, rest in below.items()}
        if isinstance(value, np.ndarray):
            value = value.copy()
            for name, part in parts.items():
                value[name] = part
        elif type(value) is tuple:
            value = tuple(parts.get(str(index), item) for index, item in enumerate(value))
        elif hasattr(value, "_replace"):
            value = value._replace(**parts)
        else:
            value = replace(value, **parts)
    rebuilt: T = value
    return rebuilt


def save(value: object, entries: Iterable[Entry], prefix: str) -> dict[str, NDArray[Any]]:
    return {prefix + e.key: e.packed([field(value, path) for path in e.fields]) for e in entries}


def load(template: T, entries: Iterable[Entry], prefix: str, state: State) -> T:
    """The opposite of `save`. The template gives the shapes, and all that is not stored."""
    arrays: dict[str, NDArray[Any]] = {}
    for entry in entries:
        shape = np.shape(field(template, entry.fields[0]))
        arrays.update(zip(entry.fields, entry.unpacked(state, prefix, shape), strict=True))
    return with_fields(template, arrays)
