"""How long after each other rare events come, from their order in time."""

import numpy as np
from scipy import sparse

from gglm_connectors.jobs.auto.delays import Term
from gglm_connectors.jobs.auto.sample import EventSample, Floats

_PARTS = 5  # bins in a reach; events in the same one have no order
_NOISE = 3.0  # standard errors of a lead that count for nothing
_FEWEST_LAGS = 5  # that can show a peak
_CLEAR = 5.0  # standard errors of a peak
_MINOR = 0.1  # a share of a link's events that does not count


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


def fixed_delays(
    events: EventSample, stride: int, reach: int, links: list[tuple[int, int]]
) -> list[Term]:
    """The links, as (source, target), that act almost only at one lag or two neighbouring ones."""
    if reach < _FEWEST_LAGS:
        return []
    sources, targets = np.array(links).T
    follows, found = [], []
    for lag in range(1, reach + 1):
        counts, before = _lagged(events, stride, lag, lag)
        follows.append((counts.sign().T @ before.sign()).toarray()[targets, sources])
    for (source, target), own in zip(links, np.transpose(follows), strict=True):
        chance = np.median(own)
        excess = own - chance
        first = int((excess[:-1] + excess[1:]).argmax())
        pair = excess[first : first + 2]
        score = pair.sum() / np.sqrt(own[first : first + 2].sum() + 1)
        # Counting in bins leaves a late delay in two neighbours. An early peak is a decay.
        is_late = pair[0] < _MINOR * pair.sum() or first > 0
        if is_late and score > _CLEAR and pair.sum() > (1 - _MINOR) * excess.sum():
            (lags,) = np.nonzero(pair > _MINOR * pair.sum())
            found.append(
                Term(
                    source,
                    target,
                    first + 1 + int(lags[0]),
                    first + 1 + int(lags[-1]),
                    float(score),
                )
            )
    return found
