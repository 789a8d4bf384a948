"""A stream's earlier bounds, read back from the daemon's history for the page's charts.

The history does not say where a stream began again. So this walks back from the present, and stops
at the first point that cannot be of the same stream. A short chart is better than a wrong one.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime
from logging import WARNING
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

import gglm
from gglm_connectors.logs import log
from gglm_connectors.outputs import history
from gglm_connectors.outputs.page.trace import TracePoint, as_intervals
from gglm_connectors.steps.time_grid import TimeGrid

_MOST_POINTS = 30  # each is read by itself
# After a crash, the history can be a little ahead of the checkpoint, and those steps come again.
_REPEATED = 1.25


class _Entry(NamedTuple):
    part: Path
    steps: int
    time: datetime


def recalled(
    parts: Iterable[Path], stream: str, first: TracePoint, totals: gglm.Bounds, grid: TimeGrid
) -> tuple[TracePoint, ...]:
    """The points before `first`, oldest first. `parts` come newest first."""
    entries = list(_of_one_life(_entries(parts, stream), first, grid))
    chosen = np.linspace(0, len(entries) - 1, min(len(entries), _MOST_POINTS)).round().astype(int)
    points = []
    for entry in (entries[index] for index in chosen):
        found = _read(entry.part, stream, ["total_influence", "spectral_radius"], entry.steps)
        if found is None:
            continue
        if not (point := _point(found, entry, first, totals)):
            break
        points.append(point)
    return tuple(reversed(points))


def _entries(parts: Iterable[Path], stream: str) -> Iterator[_Entry]:
    """Newest first."""
    for part in parts:
        if found := _read(part, stream, ["spectral_radius"], columns=["steps", "time"]):
            for row in reversed(found.drop_null().to_pylist()):
                yield _Entry(part, row["steps"], row["time"])


def _of_one_life(entries: Iterable[_Entry], first: TracePoint, grid: TimeGrid) -> Iterator[_Entry]:
    steps, time = first.steps, first.time
    for entry in entries:
        if not 0 < entry.steps <= _REPEATED * steps:
            return
        if entry.steps >= steps:
            continue
        # A stream cannot have taken more steps than its time had room for.
        if time and grid.first_from(time) - grid.first_from(entry.time) < steps - entry.steps:
            return
        steps, time = entry.steps, time and entry.time
        yield entry


def _read(
    part: Path,
    stream: str,
    kinds: list[str],
    steps: int | None = None,
    columns: list[str] | None = None,
) -> Any:
    """None if the part is damaged, or of another format."""
    wanted = (compute.field("stream") == stream) & compute.field("kind").isin(kinds)
    if steps is not None:
        wanted &= compute.field("steps") == steps
    try:
        schema = parquet.read_schema(part)
        if not schema.equals(history.SCHEMA) or schema.metadata != history.SCHEMA.metadata:
            raise ValueError(f"it is not a history of version {history.VERSION}")
        return parquet.read_table(part, columns=columns, filters=wanted, use_threads=False)
    except (OSError, ValueError, pa.ArrowException) as error:
        log(WARNING, "history not read", path=str(part), why=str(error))
        return None


def _point(rows: Any, entry: _Entry, first: TracePoint, totals: gglm.Bounds) -> TracePoint | None:
    """None unless the rows are the radius and then the totals, of the same locations."""
    rows = rows.slice(0, 1 + len(totals) + 1)
    kinds = rows["kind"].to_pylist()
    # A radius after the totals begins a repeat of the point.
    if kinds[: 1 + len(totals)] != ["spectral_radius", *["total_influence"] * len(totals)]:
        return None
    if kinds[1 + len(totals) :] == ["total_influence"]:
        return None
    rows = rows.slice(0, 1 + len(totals))
    for end in "source", "target":
        if rows[end].to_pylist()[1:] != totals.column(end).tolist():
            return None
    kept = slice(None) if first.kept is None else np.append(0, 1 + first.kept)
    estimate, lower, upper = (rows[side].to_numpy()[kept] for side in gglm.Interval._fields)
    if not (lower <= upper).all():
        return None
    intervals = as_intervals(estimate, lower, upper)
    return TracePoint(entry.steps, first.time and entry.time, intervals, first.kept, recalled=True)
