"""A snapshot's bounds by kind, and which of them to keep when there is no room for all."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import gglm

Rows = NDArray[np.int64]
_STANDING = {"certified": 0, "likely": 1, "doubtful": 2}


class RankedLink(NamedTuple):
    link: gglm.Link
    evidence: float
    row: int  # in the totals


def ranked_links(snapshot: gglm.Snapshot) -> list[RankedLink]:
    """Certified links, then likely ones, then doubtful ones, each by falling evidence.

    Ties, as with a method that weighs no evidence, go by the distance from zero.
    """
    found = map(RankedLink, snapshot.links, snapshot.evidence.values(), snapshot.link_rows)

    def order(one: RankedLink) -> tuple[int, float, float]:
        return _STANDING[one.link.verdict], -one.evidence, -max(one.link.lower, -one.link.upper)

    return sorted(found, key=order)


class Verdicts:
    """Finds the verdict that covers an influence, whether that is a total or one of its lags."""

    def __init__(self, snapshot: gglm.Snapshot) -> None:
        self._snapshot = snapshot
        self.links = ranked_links(snapshot)

    def of(self, bounds: gglm.Bounds, row: int) -> gglm.Link | None:
        """The link that the row stands for. A row that holds 0 can only be likely."""
        link = self.rows_in(bounds).get(row)
        holds_zero = bounds.lower.item(row) <= 0 <= bounds.upper.item(row)
        return None if link and holds_zero and link.verdict != "likely" else link

    def rows_in(self, bounds: gglm.Bounds) -> Mapping[int, gglm.Link]:
        """The rows that stand for links, in the order of `links`."""
        if bounds is self._snapshot.totals:
            return self._totals
        return self._lags if bounds is self._snapshot.parameters and self.links else {}

    @cached_property
    def _totals(self) -> dict[int, gglm.Link]:
        return {row: link for link, _, row in self.links}

    @cached_property
    def _lags(self) -> dict[int, gglm.Link]:
        """A link's lags whose bounds exclude 0, or if there are none, its largest."""
        parameters, totals = self._snapshot.parameters, np.array([*self._totals])
        rows = lag_rows(self._snapshot, totals)
        chosen = (parameters.lower[rows] > 0) | (parameters.upper[rows] < 0)
        sign = np.sign(self._snapshot.totals.estimate[totals, None])
        largest = (sign * parameters.estimate[rows]).argmax(axis=1)
        chosen[np.arange(len(rows)), largest] |= ~chosen.any(axis=1)
        links = (self.links[place].link for place in chosen.nonzero()[0].tolist())
        return dict(zip(rows[chosen].tolist(), links, strict=True))


def lag_rows(snapshot: gglm.Snapshot, totals: Rows) -> Rows:
    """For each of these rows of the totals, its lags' rows among the parameters."""
    size = len(snapshot.parameters)
    baselines = (snapshot.parameters.column("lag") == 0).nonzero()[0]
    lags = (size - len(baselines)) // len(snapshot.totals)
    sources = (np.diff(baselines, append=size) - 1) // lags
    starts = sources.cumsum() - sources  # of each target's totals
    target = starts.searchsorted(totals, "right") - 1
    first = baselines[target] + 1 + totals - starts[target]
    return np.asarray(first[:, None] + sources[target, None] * np.arange(lags))


class Selection(NamedTuple):
    """Some rows of a table of bounds."""

    bounds: gglm.Bounds
    rows: Rows

    def first(self, count: int) -> "Selection":
        return Selection(self.bounds, self.rows[:count])

    def items(self) -> Iterator[tuple[gglm.Label, gglm.Interval]]:
        bounds, rows = self
        sides = (getattr(bounds, side)[rows].tolist() for side in gglm.Interval._fields)
        labels = map(bounds.labels.__getitem__, rows.tolist())
        return zip(labels, map(gglm.Interval, *sides), strict=True)

    def strongest(self, count: int, verdicts: Verdicts) -> "Selection":
        """Links first, as `ranked_links` has them, and then the intervals furthest from zero.

        Ties, as when they hold zero, go by the estimate.
        """
        bounds, rows = self
        linked = np.array([*verdicts.rows_in(bounds)], np.int64)
        others = np.zeros(len(bounds), bool)
        others[rows] = True
        linked = linked[others[linked]][:count]
        others[linked] = False
        rows, room = others.nonzero()[0], count - len(linked)
        if not room:
            return Selection(bounds, linked)
        if room < len(rows):  # sorting a million rows would take most of a scrape's time
            may_win = ((bounds.lower > 0) | (bounds.upper < 0))[rows]
            may_win[_largest(abs(bounds.estimate[rows]), room)] = True
            rows = rows[may_win]
        distance = np.maximum(np.maximum(bounds.lower[rows], -bounds.upper[rows]), 0)
        order = np.lexsort((-abs(bounds.estimate[rows]), -distance))
        return Selection(bounds, np.append(linked, rows[order[:room]]))


def _largest(sizes: NDArray[np.floating[Any]], count: int) -> Rows:
    """The places of the largest, in no order. Of equal ones the first count, and NaN is last."""
    sizes = np.fmax(sizes, -1)
    least = np.partition(sizes, -count)[-count]
    return np.append((sizes > least).nonzero()[0], (sizes == least).nonzero()[0][:count])[:count]


def bounds_by_kind(snapshot: gglm.Snapshot) -> dict[str, Selection]:
    """The kinds are named as in the metrics and the history."""
    is_link = snapshot.parameters.column("lag") > 0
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
