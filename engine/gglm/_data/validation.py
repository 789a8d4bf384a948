"""The caller's rows, checked before they touch any state."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats, Ints
from gglm._data.buffer import LONG_AGO
from gglm._kernels.base.records import Rows
from gglm._model.families.poisson import MAX_COUNT
from gglm._model.layout import Layout

MAX_STEP = 2**60  # stays clear of LONG_AGO, and differences of steps still fit in 64 bits
MAX_IDLE = 1e15  # counts of steps are exact in a float up to here


def locations(given: Iterable[str]) -> tuple[str, ...]:
    names = () if isinstance(given, str) else tuple(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError("locations must be a list of one or more names")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"locations must differ, but {name!r} appears {count} times")
    return tuple(map(str, names))


def one_whole_row(counts: object, width: int) -> list[int] | None:
    """The counts as a list, if they are one row of valid numbers. Anything else is for `rows`."""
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
    return rows_after_zeros(layout, last, counts, at, covariates, clock, zeros=None)


def rows_after_zeros(
    layout: Layout,
    last: int | None,
    counts: ArrayLike,
    at: ArrayLike | None,
    covariates: ArrayLike | None,
    clock: ArrayLike | None,
    zeros: Ints | None,
) -> Rows:
    """`zeros` comes from `idle_steps`."""
    family, most = layout.family, layout.family.max_value
    values = matrix("counts", family.numbered(counts), len(layout.locations))
    bad = (values < 0) | (values > most)
    if not (isinstance(counts, np.ndarray) and counts.dtype.kind in "iu"):
        bad |= values > np.floor(values)
    _refuse(bad, values, layout.locations, f"counts must be whole numbers from 0 to {most:g}")
    steps = _steps(at, len(values), last, zeros)
    known = _covariates(layout, len(steps), covariates)
    # Contiguous and writable, or numba would compile its kernels again for this kind of array.
    arrays: tuple[Any, ...] = family.encode(values), steps, _clock_offset(steps, clock), known
    return Rows.of_steps(*(a if a.flags.carray else np.array(a, order="C") for a in arrays))


def idle_steps(idle: ArrayLike) -> Ints:
    """As a new array."""
    given = np.atleast_1d(idle)
    if given.ndim > 1 or (len(given) and (given.dtype.kind not in "iu" or given.min() < 0)):
        raise ValueError("idle must hold one whole number from 0 for each row")
    if given.sum(dtype=float) > MAX_IDLE:
        raise ValueError(f"idle must add up to at most {MAX_IDLE:g}")
    return given.astype(np.int64)


def future_rows(
    layout: Layout,
    recent: Rows,
    origin: int,
    length: int,
    covariates: ArrayLike | None,
    clock: ArrayLike | None,
) -> Rows:
    """The steps after `origin`, with no counts. What is not given stays as in the last row."""
    steps = origin + 1 + np.arange(length)
    usual = np.tile(np.nan_to_num(recent.covariates[-1]), (length, 1))
    given = usual if covariates is None else _covariates(layout, length, covariates)
    offset = (
        np.full(length, recent.clock_offset[-1]) if clock is None else _clock_offset(steps, clock)
    )
    known = np.where(np.isnan(given), usual, given)
    return Rows.of_steps(np.empty((length, 0)), steps, offset, known)


def _covariates(layout: Layout, length: int, covariates: ArrayLike | None) -> Floats:
    names = layout.options.covariates
    if covariates is None:
        if names:
            raise ValueError(f"covariates must be given for each step: {', '.join(names)}")
        return np.zeros((length, 0))
    # One covariate over many steps may come as a plain list.
    flat = len(names) == 1 and np.ndim(covariates) < 2
    values = matrix(
        "covariates", np.reshape(covariates, (-1, 1)) if flat else covariates, len(names)
    )
    if len(values) != length:
        raise ValueError(f"covariates must have {length} row(s), not {len(values)}")
    _refuse(abs(values) > MAX_COUNT, values, names, "covariates must lie within ±1e15")
    return values


def _clock_offset(steps: Ints, clock: ArrayLike | None) -> Floats:
    if clock is None:
        return np.zeros(len(steps))
    times = np.atleast_1d(np.asarray(clock, dtype=float))
    if times.shape != steps.shape or not np.isfinite(times).all():
        raise ValueError(f"clock must hold a finite number for each of {len(steps)} row(s)")
    return np.asarray(times - steps)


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


def _refuse(bad: ArrayLike, values: Floats, names: tuple[str, ...], rule: str) -> None:
    if np.any(bad):
        row, column = np.argwhere(bad)[0]
        raise ValueError(f"{rule}, but row {row} has {values[row, column]:g} for {names[column]!r}")


def _steps(at: ArrayLike | None, length: int, last: int | None, zeros: Ints | None) -> Ints:
    """The rows' step numbers, which by default follow on from `last`."""
    if zeros is not None and len(zeros) != length:
        raise ValueError(f"idle must hold one number for each of the {length} row(s)")
    if at is None:
        first = 0 if last is None else last + 1
        return np.arange(first, first + length) + (0 if zeros is None else zeros.cumsum())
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
    if zeros is not None and (crowded := steps - zeros <= before).any():
        row = int(crowded.argmax())
        raise ValueError(
            f"idle must fit between rows, but row {row} has {zeros[row]} between steps "
            f"{before[row]} and {steps[row]}"
        )
    return steps
