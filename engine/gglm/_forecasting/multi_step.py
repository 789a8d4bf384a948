"""Means and variances several steps ahead, from many origins at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gglm._arrays import Floats, Ints
from gglm._data.buffer import Rows
from gglm._data.design import known
from gglm._forecasting.model import Model
from gglm._model.layout import Layout

_DENSE = 200  # locations; beyond, a graph's matrices are kept sparse
_LEAST_SIZE = 0.1  # of the negative binomial
_LARGEST = 1e17  # a forecast that runs away stops here


def pasts(layout: Layout, model: Model, rows: Rows, origins: Ints) -> Floats:
    """(memory, n, L): the counts at the `memory` steps up to each origin, latest first."""
    wanted = origins - np.arange(layout.options.memory)[:, None]
    found = np.minimum(np.searchsorted(rows.at, wanted), len(rows.at) - 1)
    counts = np.where((rows.at[found] == wanted)[..., None], rows.counts[found], np.nan)
    return np.where(np.isnan(counts), model.mean, counts)


def ahead(
    layout: Layout, model: Model, past: Floats, origins: Ints, inputs: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Means and variances (n, L) for each step ahead. `inputs` is (steps, n, 1 + covariates).

    The mean follows the paper's recurrence. The error at a step is a sum of the surprises since the
    origin, each passed on by the influences, so its variance is theirs times squared responses.
    """
    options = layout.options
    direct, by_range = _matrices(layout, model)
    history, responses, shocks = list(past), list[Any](), list[Floats]()
    for step, row in enumerate(inputs):
        mean = known(options, origins + step + 1, row).T @ direct.T
        response = 0
        for matrix, (first, last) in zip(by_range, options.ranges, strict=True):
            mean = mean + (matrix @ sum(history[first - 1 : last]).T).T  # type: ignore[union-attr]
            if earlier := responses[first - 1 : last]:
                response = response + matrix @ sum(earlier[1:], earlier[0])
            if first <= step <= last:
                response = response + matrix
        if step:
            responses.insert(0, response if np.ndim(response) else direct @ direct.T * 0)
        mean = np.clip(mean, model.floor, _LARGEST)
        if options.family != "poisson":
            total = mean.reshape(len(mean), -1, options.channels).sum(axis=2)
            mean = mean / np.repeat(np.maximum(total * 1.001, 1), options.channels, axis=1)
        pairs = zip(responses, shocks, strict=True)
        carried = sum((((r * r) @ shock.T).T for r, shock in pairs), np.zeros(mean.shape))
        carried = np.minimum(carried, _LARGEST**2)
        shocks.append(model.linear * mean + model.quadratic * (mean**2 + carried))
        history = [mean, *history[:-1]]
        # With a still larger variance the law would pile up at 0, and its intervals shrink again.
        most = mean * np.maximum(model.linear + model.quadratic * mean, 1 + mean / _LEAST_SIZE)
        counted = np.minimum(shocks[-1] + carried, most)
        yield mean, counted if options.family == "poisson" else mean * (1 - mean)


def _matrices(layout: Layout, model: Model) -> tuple[Floats, list[Any]]:
    """The known features' coefficients (L, F), and an (L, L) matrix for each range of lags."""
    width, first = len(layout.locations), layout.panels[0].forms.first
    rows, columns = [], []
    for panel, beta in zip(layout.panels, model.beta, strict=True):
        own = np.arange(beta.shape[1]) if panel.columns is None else panel.columns
        rows.append(np.repeat(panel.targets, beta.shape[1]))
        columns.append(np.broadcast_to(own, beta.shape).ravel())
    values = np.concatenate([beta.ravel() for beta in model.beta])
    places = np.concatenate(rows), np.concatenate(columns)
    shape = width, first + width * len(layout.options.ranges)
    whole: Any = np.zeros(shape) if width <= _DENSE else sparse.csc_array((values, places), shape)
    if width <= _DENSE:
        whole[places] = values
    direct = whole[:, :first] if width <= _DENSE else whole[:, :first].toarray()
    return direct, [whole[:, start : start + width] for start in range(first, shape[1], width)]
