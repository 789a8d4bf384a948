"""Rows that wait to be folded in, behind the rows that they need as lags."""

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats, Ints
from gglm._layout import FOLD_STEPS

MAX_COUNT = 1e15  # whole numbers are exact in a float up to here
MAX_STEP = 2**60
_LONG_AGO = -(2**61)  # the step number of rows before the first, which makes them a gap


class Buffer:
    def __init__(self, width: int, memory: int) -> None:
        self.lags = max(memory, 1)  # one row is always kept, for its step number
        self.counts: Floats = np.zeros((self.lags + FOLD_STEPS, width))
        self.at: Ints = np.full(self.lags + FOLD_STEPS, _LONG_AGO)
        self.end = self.lags

    @property
    def last(self) -> int | None:
        step = int(self.at[self.end - 1])
        return None if step == _LONG_AGO else step

    def append(self, counts: Floats, at: Ints) -> None:
        start, self.end = self.end, self.end + len(counts)
        self.counts[start : self.end], self.at[start : self.end] = counts, at

    def rows(self) -> tuple[Floats, Ints]:
        return self.counts[: self.end], self.at[: self.end]

    def keep_lags(self) -> None:
        lags = slice(self.end - self.lags, self.end)
        self.counts[: self.lags], self.at[: self.lags] = self.counts[lags], self.at[lags]
        self.end = self.lags


def checked_counts(counts: ArrayLike, locations: tuple[str, ...]) -> Floats:
    """The counts as (n, L), or a ValueError that names the first bad one."""
    try:
        given = np.asarray(counts)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"found {given.dtype}")
        rows = given.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"counts must be an array of numbers: {error}") from None
    if rows.ndim not in (1, 2) or rows.shape[-1] != len(locations):
        width = len(locations)
        raise ValueError(f"counts must have shape ({width},) or (n, {width}), not {rows.shape}")
    rows = rows.reshape(-1, len(locations))
    good = (rows >= 0) & (rows <= MAX_COUNT) & (rows == np.floor(rows))
    if not good.all():
        row, column = np.argwhere(~good)[0]
        raise ValueError(
            f"counts must be whole numbers from 0 to 1e15, but row {row} has "
            f"{rows[row, column]:g} for {locations[column]!r}"
        )
    return rows


def checked_steps(at: ArrayLike | None, length: int, last: int | None) -> Ints:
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
    before = np.r_[_LONG_AGO if last is None else last, steps][:-1]
    if (repeated := steps <= before).any():
        row = int(repeated.argmax())
        raise ValueError(f"at must rise, but row {row} has step {steps[row]} after {before[row]}")
    return steps
