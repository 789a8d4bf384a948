"""From rows to each location group's design matrix."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._data.buffer import LONG_AGO, Rows
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._options import Options


@dataclass(frozen=True, eq=False)
class Design:
    """Some steps' regressors and counts. Whatever is missing is 0, and its step is not `usable`."""

    x: Floats  # (G, p, n), or (1, p, n) where all targets share their regressors
    y: Floats  # (G, n)
    usable: Bools  # (G, n)


def designs(layout: Layout, rows: Rows) -> Iterator[Design]:
    """One for each group. The first `memory` rows only supply lags."""
    memory, at = layout.options.memory, rows.at
    features = _features(layout.options, rows)
    # Step numbers only rise, so the ends tell whether there is a gap.
    unbroken = at[0] > LONG_AGO and at[-1] - at[0] == len(at) - 1
    complete = unbroken and not math.isnan(rows.counts.sum() + rows.covariates.sum())
    series = np.ascontiguousarray(rows.counts[memory:].T)
    for group in layout.groups:
        x, y = _select(group, features), series.take(group.targets, axis=0)
        if complete:
            yield Design(x, y, np.ones(y.shape, bool))
        else:
            has_lags = (at[memory:] - at[: len(at) - memory] == memory) & (at[memory:] > LONG_AGO)
            usable = has_lags & ~np.isnan(x.sum(axis=1) + y)
            yield Design(np.where(np.isnan(x), 0.0, x), np.where(usable, y, 0.0), usable)


def exogenous_features(
    options: Options, at: Ints, clock_offset: Floats, covariates: Floats
) -> Floats:
    """The features that need no counts, as (F, n): the baseline or seasons, and the covariates."""
    if not options.season and not options.covariates:
        return np.ones((1, len(at)))
    parts = [] if options.season else [np.ones((1, len(at)))]
    for index, (period, count) in enumerate(options.season):
        # Where possible, reduce step numbers as integers: a float cannot hold the largest exactly.
        reduced = at % int(period) if period.is_integer() else at
        place = (reduced + clock_offset) % period * count / period  # counted in knots
        # Hat functions: each is 1 at its knot and falls to 0 at the next ones.
        distance = abs(place - np.arange(bool(index), count)[:, None])
        parts.append(np.maximum(1 - np.minimum(distance, count - distance), 0))
    return np.concatenate([*parts, covariates.T])


def _features(options: Options, rows: Rows) -> Floats:
    """All features (F, n) of the rows after the first `memory`: the exogenous, then the lags."""
    from gglm._kernels.accumulation import sum_lags

    new, ranges = slice(options.memory, None), np.array(options.ranges, np.int64).reshape(-1, 2)
    given = exogenous_features(options, rows.at[new], rows.clock_offset[new], rows.covariates[new])
    found = np.empty((len(given) + len(ranges) * rows.counts.shape[1], given.shape[1]))
    found[: len(given)] = given
    sum_lags(np.ascontiguousarray(rows.counts), ranges, found[len(given) :])
    return found


def _select(group: LocationGroup, features: Floats) -> Floats:
    """A group's regressors, (G or 1, p, n), from all features, (F, n)."""
    # Contiguous, or numba would compile each kernel again for another layout in memory.
    return np.ascontiguousarray(
        features[None] if group.columns is None else features[group.columns]
    )
