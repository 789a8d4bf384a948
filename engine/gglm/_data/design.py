"""From rows to each location group's design matrix."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, Ints
from gglm._data.buffer import LONG_AGO
from gglm._kernels.base.records import SINGLE_STEPS, Rows
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._options import Options


@dataclass(frozen=True, eq=False)
class Design:
    """Some steps' regressors and counts. Whatever is missing is 0, and its step is not `usable`."""

    x: Floats  # (G, p, n), or (1, p, n) where all targets share their regressors
    y: Floats  # (G, n)
    usable: Bools  # (G, n)
    # (n,): the steps that each column stands for. They have the same regressors, and `y` adds up
    # their counts.
    lengths: Floats = field(default_factory=lambda: SINGLE_STEPS)

    @property
    def row_steps(self) -> Floats | float:
        return self.lengths if len(self.lengths) else 1.0

    @property
    def steps(self) -> Floats:
        """(G, n): the usable steps in each column."""
        return self.usable * self.row_steps

    def common(self) -> "Design":
        """For targets that share their policies: a step is used by all of them or by none."""
        if self.usable.all():
            return self
        usable = np.tile(self.usable.all(axis=0), (len(self.y), 1))
        return Design(self.x, self.y * usable, usable, self.lengths)


def designs(layout: Layout, rows: Rows) -> Iterator[Design]:
    """One for each group. The first `memory` rows only supply lags."""
    memory = layout.options.memory
    features, complete = all_features(layout, rows), is_complete(rows)
    own = rows.part(slice(memory, None))
    lengths = own.lengths()
    for group in layout.groups:
        x, y = _select(group, features), own.counts.take(group.targets, axis=1).T.copy()
        if complete:
            yield Design(x, y, _all_usable(y.shape), lengths)
        else:
            usable = has_lags(rows, memory) & ~np.isnan(x.sum(axis=1) + y)
            yield Design(np.where(np.isnan(x), 0.0, x), np.where(usable, y, 0.0), usable, lengths)


def is_complete(rows: Rows) -> bool:
    """Whether the rows have no gap and no missing value."""
    # Step numbers only rise, so the ends tell whether there is a gap.
    first = rows.at.item(0) - max(rows.stretch.item(0) - 1, 0)
    unbroken = first > LONG_AGO and rows.at.item(-1) - first == rows.steps - 1
    return unbroken and not (_has_nan(rows.counts) or _has_nan(rows.covariates))


def has_lags(rows: Rows, memory: int) -> Bools:
    """For each row after the first `memory`, whether the rows before it are the steps before it."""
    skipped = rows.at - np.maximum(rows.stretch, 1).cumsum()  # it rises only at a gap
    unbroken = skipped[memory:] == skipped[: len(skipped) - memory]
    earliest = rows.at[: len(skipped) - memory]
    return np.asarray(unbroken & (earliest > LONG_AGO))


def exogenous_features(
    options: Options, at: Ints, clock_offset: Floats, covariates: Floats
) -> Floats:
    """The features that need no counts, as (F, n): the baseline or seasons, and the covariates."""
    parts = [] if options.season else [np.ones((1, len(at)))]
    for index, (period, count) in enumerate(options.season):
        # Where possible, reduce step numbers as integers: a float cannot hold the largest exactly.
        reduced = at % int(period) if period.is_integer() else at
        place = (reduced + clock_offset) % period * count / period  # counted in knots
        # Hat functions: each is 1 at its knot and falls to 0 at the next ones.
        distance = abs(place - np.arange(bool(index), count)[:, None])
        parts.append(np.maximum(1 - np.minimum(distance, count - distance), 0))
    return np.concatenate([*parts, covariates.T])


def all_features(layout: Layout, rows: Rows) -> Floats:
    """All features (F, n) of the rows after the first `memory`: the exogenous, then the lags."""
    options, first = layout.options, layout.groups[0].coefficients.exogenous
    lagged = len(layout.lag_ranges) * len(layout.targets)
    found = np.empty((first + lagged, len(rows.at) - options.memory))
    if options.season or options.covariates:
        new = rows.part(slice(options.memory, None))
        found[:first] = exogenous_features(options, new.at, new.clock_offset, new.covariates)
    else:
        found[0] = 1
    _kernels.accumulation.sum_lags(
        np.ascontiguousarray(rows.counts), layout.lag_ranges, found[first:]
    )
    return found


@lru_cache(maxsize=16)
def _all_usable(shape: tuple[int, ...]) -> Bools:
    """Shared between designs, since nothing writes to one."""
    return np.ones(shape, bool)


def _has_nan(values: Floats) -> bool:
    flat = values.ravel()
    return math.isnan(flat.dot(flat))  # several times faster than isnan and any


def _select(group: LocationGroup, features: Floats) -> Floats:
    """A group's regressors, (G or 1, p, n), from all features, (F, n)."""
    # Contiguous, or numba would compile each kernel again for another layout in memory.
    return np.ascontiguousarray(
        features[None] if group.columns is None else features[group.columns]
    )
