"""A snapshot as JSON. docs/formats.md lists the keys, which are released."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from io import BytesIO
from itertools import groupby, islice
from typing import Any

import msgspec

import gglm
from gglm_connectors.outputs import doubts
from gglm_connectors.outputs.verdict import advice
from gglm_connectors.outputs.words.origin import Origin

_PIECE = 10_000  # rows that are text at once: about a megabyte


class _Rows:
    """An array that may be too long to hold as objects. It can be written once."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._texts = iter(texts)

    def pieces(self) -> Iterator[str]:
        yield "[" + ", ".join(islice(self._texts, _PIECE))
        while piece := ", ".join(islice(self._texts, _PIECE)):
            yield ", " + piece
        yield "]"


def json_text(data: object) -> str:
    """JSON in ASCII, where an infinite bound is null."""
    return json.dumps(msgspec.json.decode(msgspec.json.encode(data)))


def json_pieces(data: object) -> Iterator[str]:
    """The text of `json_text`, in pieces. Only this can write what `as_json` returns."""
    if isinstance(data, _Rows):
        yield from data.pieces()
    elif isinstance(data, dict) and _has_rows(data):
        lead = "{"
        for in_pieces, items in groupby(data.items(), lambda item: _has_rows(item[1])):
            if in_pieces:
                for key, value in items:
                    yield f"{lead}{json.dumps(key)}: "
                    yield from json_pieces(value)
                    lead = ", "
            else:
                yield lead + json_text(dict(items))[1:-1]
                lead = ", "
        yield "}"
    else:
        yield json_text(data)


def json_bytes(data: object) -> bytes:
    """All of `json_pieces`, with no second copy in memory."""
    whole = BytesIO()
    whole.writelines(map(str.encode, json_pieces(data)))
    return whole.getvalue()


def _has_rows(value: object) -> bool:
    if isinstance(value, dict):
        return _Rows in map(type, value.values())
    return isinstance(value, _Rows)


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else "null"


def _texts(bounds: gglm.Bounds, keys: Sequence[str]) -> Iterator[str]:
    """Each row as `json_text` would write it, but with no label or dictionary on the way."""
    sides, text = gglm.Interval._fields, cache(json_text)
    labelled, numbers = (", ".join(f'"{key}": %s' for key in own) for own in (keys, sides))
    template = f"{{{labelled}%s, {numbers}}}"
    for start in range(0, len(bounds), _PIECE):
        rows = slice(start, start + _PIECE)
        cells = zip(
            *(map(text, bounds.column(key, rows).tolist()) for key in keys),
            (f', "last_lag": {last}' if last else "" for last in bounds.column("last_lag", rows)),
            *(map(_number, getattr(bounds, side)[rows].tolist()) for side in sides),
            strict=True,
        )
        yield from map(template.__mod__, cells)


def as_json(
    snapshot: gglm.Snapshot, notes: Sequence[str] = (), *, origin: Origin | None = None, **more: Any
) -> dict[str, Any]:
    def rows(bounds: gglm.Bounds, *keys: str) -> _Rows:
        return _Rows(_texts(bounds, keys))

    links = zip(snapshot.links, snapshot.evidence.values(), strict=True)
    return more | {
        "steps": snapshot.steps,
        "status": snapshot.status,
        "guarantee": snapshot.guarantee,
        "epsilon": snapshot.epsilon,
        "locations": snapshot.locations,
        "outcomes": dict(snapshot.outcomes),
        "usable_steps": dict(snapshot.usable_steps),
        "dispersion": dict(snapshot.dispersion),
        "parameters": rows(snapshot.parameters, "target", "source", "lag"),
        "totals": rows(snapshot.totals, "target", "source"),
        "branching": rows(snapshot.branching, "target"),
        "seasons": rows(snapshot.seasons, "target", "name"),
        "covariates": rows(snapshot.covariates, "target", "name"),
        "contrasts": rows(snapshot.contrasts, "name"),
        "spectral_radius": snapshot.spectral_radius._asdict(),
        "certified": [
            {"target": label.target, "source": label.source} for label in snapshot.certified
        ],
        "links": _Rows(json_text(link._asdict() | {"evidence": value}) for link, value in links),
        "checks": [check._asdict() for check in snapshot.checks],
        "checked_from": snapshot.checked_from,
        "drift": snapshot.drift,
        "shared_weights": snapshot.shared_weights,
        "changes": [{"step": change.step, "target": change.target} for change in snapshot.changes],
        "alarms": {
            target: alarm._asdict()
            | {"surprises": {f"{k:g}": n for k, n in alarm.surprises.items()}}
            for target, alarm in snapshot.alarms.items()
        },
        "regime_start": snapshot.regime_start,
        "previous": snapshot.previous and as_json(snapshot.previous),
        "warnings": snapshot.warnings,
        "notes": [*advice(snapshot, origin), *notes],
        "likely_note": next(iter(doubts.about_likely(snapshot)), None),
    }
