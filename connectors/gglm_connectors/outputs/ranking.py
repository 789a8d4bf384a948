"""A snapshot's bounds by kind, and which of them to keep when there is no room for all."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import gglm

Rows = NDArray[np.int64]


class Verdicts:
    """Finds the verdict that covers an influence, whether that is a total or one of its lags."""

    def __init__(self, snapshot: gglm.Snapshot) -> None:
        self._links: Mapping[tuple[str | None, str | None], gglm.Link] = {
            (link.target, link.source): link for link in snapshot.links
        }

    def of(self, bounds: gglm.Bounds, row: int) -> gglm.Link | None:
        """The link that the row is part of, if the row's own bounds exclude 0 too."""
        if bounds.lower.item(row) <= 0 <= bounds.upper.item(row):
            return None
        label = bounds.labels[row]
        return self._links.get((label.target, label.source))


class Selection(NamedTuple):
    """Some rows of a table of bounds."""

    bounds: gglm.Bounds
    rows: Rows

    def strongest(self, count: int, verdicts: Verdicts) -> "Selection":
        """Certified links first, and then the intervals furthest from zero.

        Ties, as when they hold zero, go by the estimate.
        """
        bounds, rows = self
        distance = np.maximum(np.maximum(bounds.lower[rows], -bounds.upper[rows]), 0)
        certified = np.zeros(len(rows), bool)
        for place in distance.nonzero()[0].tolist():
            link = verdicts.of(bounds, rows.item(place))
            certified[place] = link is not None and link.verdict == "certified"
        order = np.lexsort((-abs(bounds.estimate[rows]), -distance, ~certified))
        return Selection(bounds, rows[order[:count]])


def bounds_by_kind(snapshot: gglm.Snapshot) -> dict[str, Selection]:
    """The kinds are named as in the metrics and the history."""
    is_link = np.array([label.lag for label in snapshot.parameters.labels]) > 0
    radius = gglm.Bounds((gglm.Label(None),), *np.array(snapshot.spectral_radius)[:, None])

    def whole(bounds: gglm.Bounds) -> Selection:
        return Selection(bounds, np.arange(len(bounds)))

    return {
        "spectral_radius": whole(radius),
        "contrast": whole(snapshot.contrasts),
        "branching": whole(snapshot.branching),
        "baseline": Selection(snapshot.parameters, (~is_link).nonzero()[0]),
        "influence": Selection(snapshot.parameters, is_link.nonzero()[0]),
        "total_influence": whole(snapshot.totals),
        "covariate": whole(snapshot.covariates),
        "season": whole(snapshot.seasons),
    }


def lag_text(label: gglm.Label) -> str:
    return f"{label.lag}-{label.last_lag}" if label.last_lag else str(label.lag)
