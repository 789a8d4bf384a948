"""From rows to each panel's regressors."""

import math
from collections.abc import Iterator

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._data.buffer import LONG_AGO, Rows
from gglm._model.layout import Layout, Panel
from gglm._options import Options
from gglm._sequences.pilot import Steps


def panel_steps(layout: Layout, rows: Rows) -> Iterator[Steps]:
    """One `Steps` for each panel. The first `memory` rows only supply lags."""
    memory, at = layout.options.memory, rows.at
    found = _features(layout.options, at[memory:], rows.inputs[memory:], rows.counts)
    # Step numbers only rise, so the ends tell whether there is a gap.
    complete = at[-1] - at[0] == len(at) - 1 and not math.isnan(
        rows.counts.sum() + rows.inputs.sum()
    )
    series = np.ascontiguousarray(rows.counts[memory:].T)
    for panel in layout.panels:
        x, y = _select(panel, found), series.take(panel.targets, axis=0)
        if complete and at[0] > LONG_AGO:
            yield Steps(x, y, np.ones(y.shape, bool))
        else:
            unbroken = (at[memory:] - at[: len(at) - memory] == memory) & (at[memory:] > LONG_AGO)
            usable = unbroken & ~np.isnan(x.sum(axis=1) + y)
            yield Steps(np.where(np.isnan(x), 0.0, x), np.where(usable, y, 0.0), usable)


def _select(panel: Panel, features: Floats) -> Floats:
    """A panel's regressors, (G or 1, p, n), from all features, (F, n)."""
    # The compiled loops are built for one layout in memory.
    return np.ascontiguousarray(
        features[None] if panel.columns is None else features[panel.columns]
    )


def known(options: Options, at: Ints, inputs: Floats) -> Floats:
    """The features that need no counts, as (F, n): the baseline or seasons, and the covariates."""
    if not options.season and not options.covariates:
        return np.ones((1, len(at)))
    parts = [] if options.season else [np.ones((1, len(at)))]
    for index, (period, count) in enumerate(options.season):
        # Hat functions: each is 1 at its knot and falls to 0 at the next ones.
        whole = at % int(period) if period.is_integer() else at
        place = (whole + inputs[:, 0]) % period * count / period
        distance = abs(place - np.arange(bool(index), count)[:, None])
        parts.append(np.maximum(1 - np.minimum(distance, count - distance), 0))
    return np.concatenate([*parts, inputs[:, 1:].T])


def _features(options: Options, at: Ints, inputs: Floats, counts: Floats) -> Floats:
    """All features (F, n) of the last n rows of `counts`: the known ones, then the lags."""
    from gglm._kernels.accumulation import sum_lags

    given, ranges = known(options, at, inputs), np.array(options.ranges, np.int64).reshape(-1, 2)
    found = np.empty((len(given) + len(ranges) * counts.shape[1], len(at)))
    found[: len(given)] = given
    sum_lags(np.ascontiguousarray(counts), ranges, found[len(given) :])
    return found
