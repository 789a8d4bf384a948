"""How long after each other rare events come, from their order in time."""

import numpy as np
from scipy import sparse

from gglm_connectors.jobs.auto.delays import Term
from gglm_connectors.jobs.auto.sample import EventSample, Floats

_PARTS = 5  # bins in a reach; events in the same one have no order
_NOISE = 3.0  # standard errors of a lead that count for nothing
_MISFIT = 25.0  # the deviance that a cut must remove from one link, beyond what chance gives


def _lagged(
    events: EventSample, stride: int, first: int, last: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """For the steps with events: their counts, and each location's over a range of lags before."""
    at, row = np.unique(events.steps(stride), return_inverse=True)
    counts = sparse.csr_array(
        (events.amount, (row, events.place)), (len(at), len(events.locations))
    )
    starts, ends = at.searchsorted(at - last), at.searchsorted(at - first, "right")
    bounds = np.r_[0, np.cumsum(ends - starts)]
    earlier = np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], ends - starts)
    return counts, sparse.csr_array(
        (np.ones(len(earlier)), earlier, bounds), (len(at),) * 2
    ) @ counts


def one_way(events: EventSample, reach: int) -> float:
    """How clearly locations come in a fixed order within so many ticks.

    A shared load puts as many events of each just after the other, so it adds nothing.
    """
    stride = max(reach // _PARTS, events.grid.stride)
    counts, before = _lagged(events, stride, 1, round(reach / stride))
    follows, squares = (
        (counts.T @ before).toarray(),
        ((counts * counts).T @ (before * before)).toarray(),
    )
    return _clarity((follows - follows.T) / np.sqrt(squares + squares.T + 1))


def clustering(events: EventSample, reach: int) -> float:
    """How clearly more events come within so many ticks of another than in the same time after."""
    stride = max(reach // _PARTS, events.grid.stride)
    lags = round(reach / stride)
    counts, near = _lagged(events, stride, 1, lags)
    _, far = _lagged(events, stride, lags + 1, 2 * lags)
    excess, squares = counts.T @ (near - far), (counts * counts).T @ (near * near + far * far)
    return _clarity(excess.toarray() / np.sqrt(squares.toarray() + 1))


def _clarity(scores: Floats) -> float:
    """By logarithms, so that one strong link does not outweigh many weak ones."""
    return float(np.log(np.maximum(scores / _NOISE, 1)).sum())


def uneven(
    events: EventSample, stride: int, reach: int, links: list[tuple[int, int]]
) -> list[Term]:
    """For each link, as (source, target), the ranges of lags at which it acts more than at others."""
    sources, targets = np.array(links).T
    follows, found = [], []
    for lag in range(1, reach + 1):
        counts, before = _lagged(events, stride, lag, lag)
        follows.append((counts.sign().T @ before.sign()).toarray()[targets, sources])
    for (source, target), own in zip(links, np.transpose(follows), strict=True):
        for first, end in _pieces(own, 0, reach):
            excess = own[first:end].sum() - (end - first) * own.mean()
            if end - first < reach and excess > 0:
                found.append(
                    Term(source, target, first + 1, end, float(excess / np.sqrt(own.sum())))
                )
    return found


def _pieces(counts: Floats, start: int, end: int) -> list[tuple[int, int]]:
    """Splits off the range that differs most from the rest, and goes on within the parts."""

    def fit(total: float, length: int) -> float:
        return 2 * total * float(np.log(total / length)) if total else 0.0

    whole = counts[start:end].sum()

    def gain(part: tuple[int, int]) -> float:
        first, stop = part
        inside, length = counts[first:stop].sum(), stop - first
        return (
            fit(inside, length)
            + fit(whole - inside, end - start - length)
            - fit(whole, end - start)
        )

    parts = [
        (a, b) for a in range(start, end) for b in range(a + 1, end + 1) if b - a < end - start
    ]
    if not parts or gain(best := max(parts, key=gain)) < _MISFIT:
        return [(start, end)]
    edges = sorted({start, *best, end})
    return [
        piece for a, b in zip(edges, edges[1:], strict=False) for piece in _pieces(counts, a, b)
    ]
