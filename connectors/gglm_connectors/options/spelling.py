"""Settings written back as a config file or a command line would give them."""

import json
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from decimal import Decimal
from pathlib import Path
from typing import Any

from gglm_connectors.options import parsers, units
from gglm_connectors.options.groups import FileOptions
from gglm_connectors.options.loading import flag, given

_REPEATED = {field.name for field in fields(FileOptions) if field.metadata["repeats"]}
_LENGTHS = {"w": 7 * units.DAY, "d": units.DAY, "h": 3600 * units.SECOND, "min": 60 * units.SECOND}


def as_config(*groups: Any) -> dict[str, Any]:
    """The options that differ from their defaults, with the keys and values of a config file."""
    found = {}
    for group in groups:
        parse = {field.name: field.metadata["parse"] for field in fields(group)}
        for name in given(group):
            value = _WRITERS.get(parse[name], _plain)(getattr(group, name))
            found[name.rstrip("_")] = value
    return found


def as_flags(config: Mapping[str, Any]) -> str:
    """The same options for a shell."""
    words = []
    for key, value in config.items():
        if isinstance(value, bool):
            words.append(flag(key if value else f"no_{key}"))
        elif key == "candidates":
            words += [flag(key), _short(value)]
        elif key in _REPEATED and isinstance(value, list):
            words += [word for item in value for word in (flag(key), item)]
        else:
            words += [
                flag(key),
                json.dumps(value) if isinstance(value, list | dict) else str(value),
            ]
    return shlex.join(words)


def span(length: units.Span) -> str:
    """As `units.span` reads it, with no digit lost."""
    amount, unit = length
    if unit == "step":
        return _number(amount)
    if unit != "microsecond":
        return f"{_number(amount / 12)}y" if amount % 12 == 0 else f"{_number(amount)}{unit}"
    for name, size in (*_LENGTHS.items(), ("s", units.SECOND)):
        if amount % size == 0:
            return f"{_number(amount / size)}{name}"
    return f"{_number(amount / 1000)}ms"


def lags(ranges: Sequence[tuple[int, int]]) -> str:
    return ",".join(f"{first}-{last}" if last > first else str(first) for first, last in ranges)


def seasons(periods: Sequence[parsers.Season]) -> str:
    return ",".join(span(period) + f":{knots}" * bool(knots) for period, knots in periods)


def _number(value: float) -> str:
    return f"{value:.9f}".rstrip("0").removesuffix(".")


def _short(value: float) -> str:
    """In powers of ten, where that is shorter and loses nothing."""
    return min(str(value), f"{Decimal(str(value)).normalize():e}".replace("+", ""), key=len)


def _names(names: Sequence[str]) -> str | list[str]:
    """A list, unless commas alone can hold them."""
    text = ",".join(names)
    plain = not text.startswith('["') and all(n == n.strip() and "," not in n for n in names)
    return text if plain else list(names)


def _one_or_list(texts: list[str]) -> str | list[str]:
    return texts[0] if len(texts) == 1 and not texts[0].startswith('["') else texts


def _conditions(conditions: Sequence[parsers.Condition]) -> str | list[str]:
    return _one_or_list([f"{c.column}{'=' if c.equal else '!='}{c.value}" for c in conditions])


def _marks(marks: Sequence[str]) -> str | list[str]:
    """Each item of a list is parsed for commas again."""
    written = _names(marks)
    return written if isinstance(written, str) else [json.dumps(written)]


def _plain(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return str(value) if isinstance(value, Path) else value


_WRITERS: dict[Any, Callable[[Any], Any]] = {
    parsers.names: _names,
    parsers.states: _names,
    parsers.marks: _marks,
    parsers.conditions: _conditions,
    parsers.lags: lags,
    parsers.seasons: seasons,
    parsers.delimiter: lambda text: "tab" if text == "\t" else text,
    units.span: span,
    units.seconds: lambda seconds: span(units.Span(round(seconds * units.SECOND), "microsecond")),
    units.size: lambda size: f"{_number(size / 2**20)}MB" if size % 2**20 == 0 else str(size),
}
