"""Cells that name a location's state instead of counting."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from gglm_connectors.errors import UsageError
from gglm_connectors.options.groups import ColumnOptions
from gglm_connectors.tables.frame import MISSING, Floats, Frame, distinct
from gglm_connectors.tables.notes import Notes

_MOST = 100  # the engine's limit on states
_TRUTH = {"false": "0", "no": "0", "true": "1", "yes": "1"}


def settle(
    columns: ColumnOptions,
    names: Sequence[str],
    events: bool,
    frames: Iterable[Frame],
    notes: Notes,
) -> tuple[str, ...]:
    """The states' names: as given, or else as the columns `names` have them."""
    if events:
        if columns.family != "bernoulli":
            raise UsageError(
                "events can be counts, or with --family bernoulli whether there were any"
            )
        return columns.states or ("0", "1")
    if columns.states:
        return columns.states
    seen: Counter[str] = Counter()
    for frame in frames:
        for name in names:
            texts, places = distinct(frame[name])
            for text, count in zip(texts, np.bincount(places).tolist(), strict=True):
                seen[_plain(text)] += count * (
                    text.lower() not in MISSING or text.lower() == "none"
                )
        if len(seen) > _MOST:
            raise UsageError(
                f"{frame.file} has over {_MOST} different values: these are not states"
            )
    # Numbers sort by value and come before words. The unary plus drops what was never counted.
    found = sorted(+seen, key=lambda text: (len(text), text) if text.isdecimal() else (99, text))
    if set(found) <= {"0", "1"} or (columns.family == "bernoulli" and "".join(found).isdecimal()):
        return "0", "1"
    if not "".join(found).isdecimal():
        # Among words, the commonest is taken as the ground state and goes first.
        found.sort(key=lambda text: text != seen.most_common(1)[0][0])
    notes.add(f"The states are {', '.join(found)}; the first is the ground state (--states).")
    return tuple(found)


def numbered(frame: Frame, names: Sequence[str], states: tuple[str, ...]) -> Floats:
    numbers = {_plain(state): float(index) for index, state in enumerate(states)}
    if not any(map(str.isdecimal, numbers)):  # then a digit can only be a state's number
        numbers |= {str(index): float(index) for index in range(len(states))}
    columns = []
    for name in names:
        texts, places = distinct(frame[name])
        for index, text in enumerate(texts):
            if _plain(text) not in numbers and text.lower() not in MISSING:
                problem = f"is not one of the states {', '.join(states)} (--states)"
                raise frame.usage_error(int((places == index).argmax()), name, problem)
        columns.append(np.array([numbers.get(_plain(text), np.nan) for text in texts])[places])
    return np.array(columns).T


def _plain(text: str) -> str:
    return _TRUTH.get(text.lower()) or re.sub(r"^(\d+)[.,]0*$", r"\1", text)
