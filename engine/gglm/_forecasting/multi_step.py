"""Means and variances several steps ahead, from many origins at once.

An origin is the last step that a forecast has seen.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gglm._arrays import Floats, Ints
from gglm._data.design import exogenous_features
from gglm._forecasting.model import ForecastModel
from gglm._kernels.base.records import Rows
from gglm._model.layout import Layout

_DENSE = 200  # targets; beyond, a graph's matrices are faster when kept sparse
# Of the negative binomial. With a smaller size, which means a larger variance, its mass would pile
# up at 0 and its intervals would shrink again.
_LEAST_SIZE = 0.1
_LARGEST = 1e17  # a forecast that runs away stops here, before its variance overflows


def next_steps(
    layout: Layout, model: ForecastModel, recent: Rows, future: Rows
) -> tuple[Floats, Floats]:
    """Means and variances (steps, L) of the `future` rows, which follow on from `recent`."""
    each = (future.part(slice(step, step + 1)) for step in range(len(future.at)))
    past = lagged_counts(layout, model, recent, origins=future.at[:1] - 1)
    means, variances = zip(*steps_ahead(layout, model, past, each), strict=True)
    return np.concatenate(means), np.concatenate(variances)


def lagged_counts(layout: Layout, model: ForecastModel, rows: Rows, origins: Ints) -> Floats:
    """(memory, n, L): the counts at the `memory` steps up to each of n origins, latest first."""
    wanted = origins - np.arange(layout.options.memory)[:, None]
    found = np.minimum(np.searchsorted(rows.at, wanted), len(rows.at) - 1)
    counts = np.where((rows.at[found] == wanted)[..., None], rows.counts[found], np.nan)
    return np.where(np.isnan(counts), model.mean, counts)


def steps_ahead(
    layout: Layout, model: ForecastModel, past: Floats, future: Iterable[Rows]
) -> Iterator[tuple[Floats, Floats]]:
    """Means and variances (n, L) for each step ahead, whose n rows `future` gives without counts.

    The mean follows the paper's recurrence. A forecast's error is the sum of the innovations since
    the origin, each times its impulse response. So its variance is the sum of theirs, each times
    the squared response.
    """
    options, family = layout.options, layout.family
    exogenous, by_range = _matrices(layout, model)
    history, responses, innovation_variances = list(past), list[Any](), list[Floats]()
    for step, rows in enumerate(future):
        features = exogenous_features(options, rows.at, rows.clock_offset, rows.covariates)
        mean: Floats = features.T @ exogenous.T
        response = 0
        for matrix, (first, last) in zip(by_range, options.ranges, strict=True):
            mean = mean + (matrix @ sum(history[first - 1 : last]).T).T  # type: ignore[union-attr]
            if earlier := responses[first - 1 : last]:
                response = response + matrix @ sum(earlier[1:], earlier[0])
            if first <= step <= last:
                response = response + matrix
        if step:
            responses.insert(0, response if np.ndim(response) else exogenous @ exogenous.T * 0)
        mean = family.valid_mean(np.clip(mean, model.floor, _LARGEST))
        pairs = zip(responses, innovation_variances, strict=True)
        carried = sum((((r * r) @ variance.T).T for r, variance in pairs), np.zeros(mean.shape))
        carried = np.minimum(carried, _LARGEST**2)
        innovation_variances.append(model.linear * mean + model.quadratic * (mean**2 + carried))
        history = [mean, *history[:-1]]
        most = mean * np.maximum(model.linear + model.quadratic * mean, 1 + mean / _LEAST_SIZE)
        as_count = np.minimum(innovation_variances[-1] + carried, most)
        yield mean, family.predictive_variance(mean, as_count)


def _matrices(layout: Layout, model: ForecastModel) -> tuple[Floats, list[Any]]:
    """The exogenous features' coefficients (L, F), and an (L, L) matrix for each range of lags."""
    width, first = len(layout.targets), layout.groups[0].coefficients.exogenous
    rows, columns = [], []
    for group in layout.groups:
        size = group.coefficients.size
        own = np.arange(size) if group.columns is None else group.columns
        rows.append(np.repeat(group.targets, size))
        columns.append(np.broadcast_to(own, (len(group.targets), size)).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    features = first + width * len(layout.options.ranges)
    whole: Any
    if width <= _DENSE:
        whole = np.zeros((width, features))
        whole[places] = model.beta
        exogenous = whole[:, :first]
    else:
        whole = sparse.csc_array((model.beta, places), (width, features))
        exogenous = whole[:, :first].toarray()
    return exogenous, [whole[:, start : start + width] for start in range(first, features, width)]
