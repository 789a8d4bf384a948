"""The options that have a structure, brought into a form that can be hashed and stored.

Each function raises TypeError or ValueError, and accepts its own result.
"""

import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

_MAX_STATES = 100  # each is a target and a source, so the model grows with their square
_MAX_PERIOD = 1e15  # steps; a float holds whole numbers exactly up to here
# Knots by default: one for each step of a short period, 12 like the months of a year, and for a
# long period 24 like the hours of a day.
_KNOTS, _LONG_PERIOD, _KNOTS_IF_LONG = 12, 100, 24


class Season(NamedTuple):
    period: float  # in steps
    knots: int


class Term(NamedTuple):
    """One part of a contrast. No source means the baseline, and no lag the sum over all lags."""

    target: str
    source: str | None = None
    lag: int | None = None
    weight: float = 1.0


def as_plain_tuples(value: Any) -> Any:
    """A value with no named tuples in it, whose pickle then names none of this module's classes."""
    return tuple(map(as_plain_tuples, value)) if isinstance(value, tuple) else value


def names(given: Iterable[str]) -> tuple[str, ...]:
    found = (given,) if isinstance(given, str) else tuple(given)
    if not all(isinstance(name, str) for name in found) or len(set(found)) < len(found):
        raise ValueError("must be names that differ")
    return tuple(map(str, found))


def states(given: int | Iterable[str]) -> tuple[str, ...]:
    """Names, or a number of states that are then named 0, 1, …"""
    found = names(map(str, range(min(given, _MAX_STATES + 1))) if isinstance(given, int) else given)
    if len(found) > _MAX_STATES:
        raise ValueError(f"must be at most {_MAX_STATES}")
    return found


def edges(given: Iterable[Iterable[str]]) -> tuple[tuple[str, str], ...]:
    found = set()
    for edge in given:
        pair = () if isinstance(edge, str) else tuple(edge)
        if len(pair) != 2 or not all(isinstance(name, str) for name in pair):
            raise ValueError(f"must be (from, to) pairs of names, not {edge!r}")
        found.add((str(pair[0]), str(pair[1])))
    return tuple(sorted(found))


def seasons(given: Any) -> tuple[Season, ...]:
    found: list[Season] = []
    for item in given if isinstance(given, Iterable) else [given]:
        period, knots = item if isinstance(item, Iterable) else (item, None)
        period = float(period)
        if not 2 <= period < _MAX_PERIOD:
            raise ValueError(f"must have a period of at least 2 steps, not {period:g}")
        usual = min(int(period), _KNOTS) if period <= _LONG_PERIOD else _KNOTS_IF_LONG
        if found:  # one knot for each shorter period, which already holds the detail
            usual = min(usual, max(2, min(round(period / found[-1].period), _KNOTS)))
        knots = usual if knots is None else operator.index(knots)
        if not 2 <= knots <= period:
            raise ValueError(f"must have from 2 to {period:g} knots, not {knots}")
        if found and period <= found[-1].period:
            raise ValueError("must list its periods from the shortest to the longest")
        found.append(Season(period, knots))
    return tuple(found)


def lag_ranges(given: Iterable[Any]) -> tuple[tuple[int, int], ...]:
    found: list[tuple[int, int]] = []
    last_so_far = 0
    for item in given:
        first, last = map(operator.index, item if isinstance(item, Iterable) else (item, item))
        if not last_so_far < first <= last:
            raise ValueError(f"must rise from 1 without overlap, but has {item!r}")
        found.append((first, last))
        last_so_far = last
    if not found:
        raise ValueError("must have at least one lag")
    return tuple(found)


def contrasts(given: Any) -> tuple[tuple[str, tuple[Term, ...]], ...]:
    found = []
    for name, parts in sorted(dict(given).items()):
        try:
            terms = [Term(**part) if isinstance(part, Mapping) else Term(*part) for part in parts]
            terms = [term._replace(weight=float(term.weight)) for term in terms]
        except (TypeError, ValueError):
            terms = []
        if not isinstance(name, str) or not terms or not all(map(_is_sound, terms)):
            raise ValueError(
                f"needs for {name!r} a list of terms, each with a target and perhaps a source, "
                "a lag and a weight"
            )
        found.append((name, tuple(terms)))
    return tuple(found)


def _is_sound(term: Term) -> bool:
    named = isinstance(term.target, str) and isinstance(term.source, str | None)
    return named and isinstance(term.lag, int | None) and math.isfinite(term.weight)
