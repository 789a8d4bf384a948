"""Location groups to and from stored parts.

Both cut the targets of one shape into consecutive runs. The size of a group is tuned for speed, and
that of a part is fixed by the format, so arrays are joined and cut again on the way.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gglm._model.layout import Layout, shares_policies
from gglm._online.group_state import GroupState
from gglm._storage import entries, stored_format
from gglm._storage.entries import State


class _Shape(NamedTuple):
    """The targets of one shape."""

    states: list[GroupState]
    group_sizes: list[int]
    part_sizes: list[int]
    prefixes: list[str]  # of each part's keys


def save(layout: Layout, states: Sequence[GroupState]) -> dict[str, NDArray[Any]]:
    saved = {}
    for shape in _shapes(layout, states):
        for entry in stored_format.part_entries(shape.states[0]):
            by_field = [
                _recut([entries.field(state, path) for state in shape.states], shape.part_sizes)
                for path in entry.fields
            ]
            for prefix, *arrays in zip(shape.prefixes, *by_field, strict=True):
                saved[prefix + entry.key] = entry.packed(arrays)
        for prefix in shape.prefixes if shape.states[0].changes else ():
            saved[prefix + stored_format.SINGULAR_KEY] = np.array(
                saved[prefix + "watch.blind"].any()
            )
    return saved


def load(layout: Layout, templates: Sequence[GroupState], state: State) -> tuple[GroupState, ...]:
    loaded = list[GroupState]()
    for shape in _shapes(layout, templates):
        by_group: list[dict[str, NDArray[Any]]] = [{} for _ in shape.states]
        for entry in stored_format.part_entries(shape.states[0]):
            empty = [entries.field(template, entry.fields[0]) for template in shape.states]
            by_part = [
                entry.unpacked(state, prefix, np.shape(expected))
                for prefix, expected in zip(
                    shape.prefixes, _recut(empty, shape.part_sizes), strict=True
                )
            ]
            for path, *arrays in zip(entry.fields, *by_part, strict=True):
                for fields, array in zip(by_group, _recut(arrays, shape.group_sizes), strict=True):
                    fields[path] = array
        loaded += map(entries.with_fields, shape.states, by_group)
    return tuple(loaded)


def _shapes(layout: Layout, states: Sequence[GroupState]) -> Iterator[_Shape]:
    remaining, first_part = iter(states), 0
    for groups in layout.groups_by_shape:
        group_sizes = [len(group.targets) for group in groups]
        total, most = sum(group_sizes), stored_format.part_size(groups[0].coefficients.size)
        most = total if layout.scheme.shared or shares_policies(layout.options) else most
        part_sizes = [min(most, total - start) for start in range(0, total, most)]
        numbers = range(first_part, first_part + len(part_sizes))
        prefixes = [stored_format.PART_PREFIX.format(number) for number in numbers]
        yield _Shape([next(remaining) for _ in groups], group_sizes, part_sizes, prefixes)
        first_part = numbers.stop


def _recut(arrays: list[Any], sizes: list[int]) -> list[Any]:
    """Arrays whose first axis is the targets', cut into runs of these sizes.

    Shared policies have no such axis. They always come as one group and one part, and so pass as
    they are.
    """
    if len(arrays) == len(sizes) == 1 or list(map(len, arrays)) == sizes:
        return arrays
    return np.split(np.concatenate(arrays), np.cumsum(sizes[:-1], dtype=int))
