"""Nested frozen dataclasses as flat named arrays, and back.

The names are part of the checkpoint format: renaming a field needs a migration.
"""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

State = Mapping[str, NDArray[Any]]
T = TypeVar("T")


def flatten(value: Any, path: str) -> Iterator[tuple[str, NDArray[Any]]]:
    if is_dataclass(value):
        for field in fields(value):
            yield from flatten(getattr(value, field.name), f"{path}.{field.name}")
    elif isinstance(value, tuple):
        for index, item in enumerate(value):
            yield from flatten(item, f"{path}.{index}")
    elif value is not None:
        yield path, np.array(value)


def rebuild(template: T, path: str, state: State) -> T:
    """A value shaped like `template`, with every leaf taken from `state`."""
    value: Any = template
    if is_dataclass(value) and not isinstance(value, type):
        names = [field.name for field in fields(value)]
        parts = {name: rebuild(getattr(value, name), f"{path}.{name}", state) for name in names}
        value = replace(value, **parts)
    elif isinstance(value, tuple):
        value = tuple(rebuild(item, f"{path}.{i}", state) for i, item in enumerate(value))
    elif value is not None:
        if path not in state or state[path].shape != np.shape(value):
            raise ValueError(f"the state does not fit this model: {path} is missing or misshapen")
        leaf = np.array(state[path], dtype=np.asarray(value).dtype)
        value = leaf if isinstance(value, np.ndarray) else leaf.item()
    rebuilt: T = value
    return rebuilt
