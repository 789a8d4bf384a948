"""From the lags that were found to --lags. All links share the ranges, and each costs width."""

from collections.abc import Sequence
from itertools import pairwise

from gglm_connectors.jobs.auto import candidates
from gglm_connectors.jobs.auto.candidates import Lags
from gglm_connectors.jobs.auto.delays import Term

_REGRESSORS = 128  # lagged ones for each target; beyond this a replay slows down steeply
SHORT = 5  # up to here every lag gets a range of its own
_FLANK = 0.4  # of a peak's score
_MOST_RANGES = 8  # unless all are single lags; more would get too small a share of ε


def room(sources: int) -> int:
    """How many ranges a model can afford whose targets have so many sources."""
    return max(_REGRESSORS // sources, 1)


def _is_sharp(term: Term) -> bool:
    """Whether it is so late and narrow that a range of doubling length would dilute it."""
    return term.first > 2 and 2 * (term.last - term.first) <= term.first


def joined(terms: Sequence[Term]) -> list[Term]:
    """One term for those of a link that overlap or touch, since they only shape each other."""
    groups: list[list[Term]] = []
    for term in sorted(terms):
        if groups and _touches(groups[-1], term):
            groups[-1].append(term)
        else:
            groups.append([term])
    return list(map(_as_one, groups))


def _touches(group: list[Term], term: Term) -> bool:
    same = (group[0].source, group[0].target) == (term.source, term.target)
    return same and term.first <= max(other.last for other in group) + 1


def _as_one(group: list[Term]) -> Term:
    # A negative part of an influence that is positive elsewhere is mostly a correction.
    main = max(group, key=lambda term: term.score)
    if main.first > 2 and main.score > 0:  # a peak is not widened by its faint flanks
        group = [term for term in group if term.score >= _FLANK * main.score]
    return main._replace(first=group[0].first, last=max(term.last for term in group))


def covering(terms: Sequence[Term], most: int) -> Lags:
    """At most `most` ranges that hold every term, and as far as possible tell them apart."""
    reach = max((term.last for term in terms), default=1)
    if reach <= min(SHORT, most):
        return candidates.each_lag(reach)
    if not any(map(_is_sharp, terms)):
        return _merged(list(candidates.doubling(reach)), terms, most)
    fading = max((term.last for term in terms if term.first <= 2), default=1)
    ends = (end for term in terms if term.first > 2 for end in (term.first, term.last + 1))
    cuts = sorted({*(first for first, _ in candidates.doubling(fading)), fading + 1, *ends})
    ranges = [
        (first, end - 1)
        for first, end in pairwise(cuts)
        if first == 1 or any(term.first <= first <= term.last for term in terms)
    ]
    single = all(first == last for first, last in ranges)
    if len(ranges) <= (most if single else min(most, _MOST_RANGES)):
        return tuple(ranges)
    whole = next(usual for usual in candidates.EACH_LAG_REACHES if usual >= reach)
    return (
        candidates.each_lag(whole)
        if whole <= most
        else _merged(ranges, terms, min(most, _MOST_RANGES))
    )


def _merged(ranges: list[tuple[int, int]], terms: Sequence[Term], most: int) -> Lags:
    """Joins the neighbours whose joining dilutes the least evidence, until few enough are left."""

    def loss(index: int) -> float:
        (first, _), (_, last) = ranges[index : index + 2]
        inside = (t for t in terms if first <= t.first and t.last <= last)
        return sum(abs(t.score) * (1 - (t.last - t.first + 1) / (last - first + 1)) for t in inside)

    while len(ranges) > most:
        index = min(range(len(ranges) - 1), key=loss)
        (first, _), (_, last) = ranges[index : index + 2]
        ranges[index : index + 2] = [(first, last)]
    return tuple(ranges)
