"""The caller's rows, checked before they touch any state."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats, Ints
from gglm._data.buffer import LONG_AGO, Rows
from gglm._model.families import one_hot
from gglm._model.layout import Layout

MAX_COUNT = 1e15  # whole numbers are exact in a float up to here
MAX_STEP = 2**60


def locations(given: Iterable[str]) -> tuple[str, ...]:
    names = () if isinstance(given, str) else tuple(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("locations must be a list of one or more names")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"locations must differ, but {name!r} appears {count} times")
    return tuple(map(str, names))


def one_whole_row(counts: object, width: int) -> list[int] | None:
    """The row, if it is plainly a good one. Otherwise `rows` decides."""
    row = counts.tolist() if type(counts) is np.ndarray and counts.ndim == 1 else counts
    if type(row) is not list or len(row) != width:
        return None
    for count in row:
        if type(count) not in (int, float) or not 0 <= count <= MAX_COUNT or count % 1:
            return None
    return row


def rows(
    layout: Layout,
    last: int | None,
    counts: ArrayLike,
    at: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    clock: ArrayLike | None = None,
) -> Rows:
    states = layout.options.states
    values = matrix("counts", _numbered(counts, states) if states else counts, len(layout.places))
    most = len(states) - 1 if states else MAX_COUNT
    bad = (values < 0) | (values > most) | (values > np.floor(values))
    _refuse(bad, values, layout.places, f"counts must be whole numbers from 0 to {most:g}")
    values = one_hot(values, layout.options)
    steps = _steps(at, len(values), last)
    return Rows(values, steps, inputs(layout, steps, covariates, clock))


def inputs(
    layout: Layout, steps: Ints, covariates: ArrayLike | None, clock: ArrayLike | None
) -> Floats:
    names = layout.options.covariates
    found = np.zeros((len(steps), 1 + len(names)))
    if names or covariates is not None:
        if covariates is None:
            raise ValueError(f"covariates must be given for each step: {', '.join(names)}")
        # One covariate over many steps may come as a plain list.
        flat = len(names) == 1 and np.ndim(covariates) < 2
        values = matrix(
            "covariates", np.reshape(covariates, (-1, 1)) if flat else covariates, len(names)
        )
        if len(values) != len(steps):
            raise ValueError(f"covariates must have {len(steps)} row(s), not {len(values)}")
        _refuse(abs(values) > MAX_COUNT, values, names, "covariates must lie within ±1e15")
        found[:, 1:] = values
    if clock is not None:
        times = np.atleast_1d(np.asarray(clock, dtype=float))
        if times.shape != steps.shape or not np.isfinite(times).all():
            raise ValueError(f"clock must hold a finite number for each of {len(steps)} row(s)")
        found[:, 0] = times - steps
    return found


def matrix(name: str, given: ArrayLike, width: int) -> Floats:
    """One row or many, as floats of shape (n, width)."""
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found {array.dtype}")
        values = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if isinstance(given, np.ma.MaskedArray):
        values = np.where(given.mask, np.nan, values)
    if values.ndim not in (1, 2) or values.shape[-1] != width:
        raise ValueError(f"{name} must have shape ({width},) or (n, {width}), not {values.shape}")
    return np.atleast_2d(values)


def _numbered(counts: ArrayLike, states: tuple[str, ...]) -> ArrayLike:
    """States' names as their numbers."""
    if np.asarray(counts).dtype.kind not in "UO":
        return counts
    cells, numbers = np.array(counts, dtype=object), {name: i for i, name in enumerate(states)}
    for place, cell in np.ndenumerate(cells):
        if isinstance(cell, str):
            if cell not in numbers:
                raise ValueError(f"counts has {cell!r} at {place}, but the states are {states}")
            cells[place] = numbers[cell]
    return cells


def _refuse(bad: ArrayLike, values: Floats, names: tuple[str, ...], rule: str) -> None:
    if np.any(bad):
        row, column = np.argwhere(bad)[0]
        raise ValueError(f"{rule}, but row {row} has {values[row, column]:g} for {names[column]!r}")


def _steps(at: ArrayLike | None, length: int, last: int | None) -> Ints:
    """The rows' step numbers, which by default follow on from `last`."""
    if at is None:
        first = 0 if last is None else last + 1
        return np.arange(first, first + length)
    steps = np.atleast_1d(at)
    if steps.shape != (length,) or (length and steps.dtype.kind not in "iu"):
        raise ValueError(f"at must hold one whole step number for each of the {length} row(s)")
    if length and not -MAX_STEP <= int(steps.min()) <= int(steps.max()) <= MAX_STEP:
        raise ValueError("at must lie within ±2^60")
    steps = steps.astype(np.int64, copy=False)
    before = np.concatenate([[LONG_AGO if last is None else last], steps])[:-1]
    if (repeated := steps <= before).any():
        row = int(repeated.argmax())
        raise ValueError(f"at must rise, but row {row} has step {steps[row]} after {before[row]}")
    return steps
