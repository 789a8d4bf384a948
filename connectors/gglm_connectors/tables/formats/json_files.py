"""JSON Lines, a JSON list of rows, and a saved Prometheus `query_range` response."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import msgspec
import numpy as np
import pyarrow as pa

from gglm_connectors.errors import UsageError, brief
from gglm_connectors.tables.frame import Frame, tidy
from gglm_connectors.tables.notes import Notes

MAX_DOCUMENT = 200_000_000  # characters; unlike JSON Lines, one document is read whole
_CELLS = 100_000  # in one frame; until then they are Python objects, which take much memory
# Python's json module writes NaN, which is not JSON.
_PYTHON_NAN = re.compile(r"(?<=[:,\[])\s*NaN(?=\s*[,}\]])")


class _Series(msgspec.Struct):
    metric: dict[str, str]
    values: list[tuple[float, str]]


def frames(text: TextIO, head: str, file: str, notes: Notes) -> Iterator[Frame]:
    first = head.lstrip().splitlines()[0].rstrip()
    if (
        first.startswith("{")
        and first.endswith("}")
        and not re.search('"(resultType|errorType)"', first)
    ):
        lines = (
            (n, _parsed(line, f"{file}, line {n}"))
            for n, line in enumerate(text, 1)
            if line.strip()
        )
        yield from _records(lines, file, "line")
        return
    if len(whole := text.read(MAX_DOCUMENT + 1)) > MAX_DOCUMENT:
        raise UsageError(f"{file} is one JSON document of over 200MB: split it, or use JSON Lines")
    document = _parsed(whole, file)
    if isinstance(document, list):
        yield from _records(enumerate(document, 1), file, "row")
    else:
        yield from _prometheus(document, file, notes)


def _parsed(text: str, place: str) -> Any:
    try:
        return msgspec.json.decode(_PYTHON_NAN.sub("null", text) if "NaN" in text else text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise UsageError(f"{place}: {error}") from None


def _records(records: Iterable[tuple[int, Any]], file: str, unit: str) -> Iterator[Frame]:
    names: dict[str, None] = {}
    rows: dict[int, dict[str, Any]] = {}
    for number, record in records:
        if not isinstance(record, dict):
            raise UsageError(f"{file}, {unit} {number}: {brief(record)} is not an object")
        # A dump of Kafka messages is a table too.
        for key in ("counts", "covariates"):
            if isinstance(inner := record.get(key), list):
                inner = {f"s{index}": value for index, value in enumerate(inner)}
            if isinstance(inner, dict):
                del record[key]
                record |= inner
        rows[number] = record
        names |= dict.fromkeys(record)
        if len(rows) * len(names) >= _CELLS:
            yield _frame(rows, list(names), file, unit)
            rows = {}
    if rows:
        yield _frame(rows, list(names), file, unit)


def _frame(rows: dict[int, dict[str, Any]], names: list[str], file: str, unit: str) -> Frame:
    def column(name: str) -> pa.Array:
        cells = [row.get(name) for row in rows.values()]
        if all(cell is None or type(cell) is float for cell in cells):
            return pa.array(cells, pa.float64())
        return tidy(pa.array([None if cell is None else str(cell) for cell in cells], pa.string()))

    return Frame(file, names, list(map(column, names)), np.array(list(rows)), unit)


def _prometheus(document: Any, file: str, notes: Notes) -> Iterator[Frame]:
    data = document.get("data", document) if isinstance(document, dict) else None
    if isinstance(document, dict) and document.get("status") == "error":
        raise UsageError(f"{file} is an error from Prometheus: {brief(document.get('error'), 200)}")
    if not isinstance(data, dict) or data.get("resultType") != "matrix":
        raise UsageError(
            f"{file} is JSON, but not a list of rows or a response of /api/v1/query_range"
        )
    try:
        found = msgspec.convert(data.get("result"), list[_Series])
    except msgspec.ValidationError as error:
        raise UsageError(f"{file}: {error}") from None
    keys = sorted({key for series in found for key in series.metric})
    # A location is named by the labels that differ among the series.
    telling = [key for key in keys if len({series.metric.get(key) for series in found}) > 1]
    telling = telling or [key for key in keys if key != "__name__"] or keys
    notes.add(f"Each Prometheus series is a location, named by: {', '.join(telling) or 'nothing'}.")
    for series in found:
        name = "/".join(series.metric.get(key, "") for key in telling) or "series"
        times, values = zip(*series.values, strict=True) if series.values else ((), ())
        moments = pa.array(np.round(np.array(times) * 1000).astype("datetime64[ms]")).cast(
            pa.timestamp("ms", "UTC")
        )
        columns = [
            moments,
            pa.array([name] * len(times), pa.string()),
            pa.array(values, pa.string()),
        ]
        place, rows = f"{file}, series {brief(name)}", np.arange(len(times)) + 1
        yield Frame(place, ["time", "location", "value"], columns, rows, "sample")
