"""A snapshot's bounds by kind, and which of them to keep when there is no room for all."""

import numpy as np
from numpy.typing import NDArray

import gglm

Rows = NDArray[np.int64]


def bounds_by_kind(snapshot: gglm.Snapshot) -> dict[str, tuple[gglm.Bounds, Rows]]:
    """For each kind of bound, the table that holds it and its rows there."""
    is_link = np.array([label.lag for label in snapshot.parameters.labels]) > 0
    radius = gglm.Bounds((gglm.Label(None),), *np.array(snapshot.spectral_radius)[:, None])

    def whole(bounds: gglm.Bounds) -> tuple[gglm.Bounds, Rows]:
        return bounds, np.arange(len(bounds))

    return {
        "spectral_radius": whole(radius),
        "contrast": whole(snapshot.contrasts),
        "branching": whole(snapshot.branching),
        "baseline": (snapshot.parameters, (~is_link).nonzero()[0]),
        "influence": (snapshot.parameters, is_link.nonzero()[0]),
        "total_influence": whole(snapshot.totals),
        "covariate": whole(snapshot.covariates),
        "season": whole(snapshot.seasons),
    }


def lag_text(label: gglm.Label) -> str:
    return f"{label.lag}-{label.last_lag}" if label.last_lag else str(label.lag)


def strongest(bounds: gglm.Bounds, rows: Rows, count: int) -> Rows:
    """Furthest from zero for certain, and then by estimate."""
    certain = np.maximum(np.maximum(bounds.lower[rows], -bounds.upper[rows]), 0)
    return rows[np.lexsort((-abs(bounds.estimate[rows]), -certain))[:count]]
