"""Decides which columns hold the time, the locations and the counts.

Options win. Without them the columns' names decide, and then a sample of their cells.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import pyarrow as pa

from gglm_connectors.errors import UsageError, brief
from gglm_connectors.options.groups import FileOptions
from gglm_connectors.steps.time_grid import FIRST_EPOCH_NUMBER
from gglm_connectors.tables.cells import dates
from gglm_connectors.tables.cells.numbers import looks_like_number
from gglm_connectors.tables.frame import MISSING, Frame
from gglm_connectors.tables.notes import Notes

_TIME = re.compile(
    r"t|ts|ds|_?time(_?(stamp|step))?|date(_?time)?|step|tick|epoch|unix\w*|period|year|month|"
    r"week|day"
    r"|hour|minute|(time|timestamp|epoch)_(s|ms|us|ns)"
)
_INDEX = re.compile(
    r"|unnamed:_0(\.\d)?|index|level_0|__index_level_0__|#|row(_?(id|names?|number))?"
)
_LOCATION = re.compile(
    r"(location|loc|place|site|station|region|district|county|area|cell|block|zip|fips|node|"
    r"service|host"
    r"|unit|series|variable|key)(_?(id|name|code))?|id|name|code"
)
_COUNT = re.compile(r"counts?|value|n|y|cases|events|state|status")
_LATITUDE, _LONGITUDE = re.compile(r"lat(itude)?"), re.compile(r"lon(g|gitude)?|lng")
# Columns that together make up a time. The longest that a table has is used.
_CALENDARS = [
    ("year", "week"),
    *(("year", "month", "day", "hour", "minute")[:n] for n in (5, 4, 3, 2)),
]


_MOSTLY = 0.7  # a clear majority of a sample, which still allows for gaps and odd rows


@dataclass(frozen=True)
class Roles:
    shape: Literal["wide", "long", "events"]
    time: tuple[str, ...]  # none, one, or the parts of one
    counts: tuple[str, ...]
    covariates: tuple[str, ...]
    location: str | None = None
    coordinates: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        location = (self.location,) if self.location else ()
        return *self.time, *self.counts, *self.covariates, *location, *self.coordinates


def assign(
    frame: Frame,
    file_options: FileOptions,
    covariates: Sequence[str],
    only: Sequence[str],
    labelled: bool,
    notes: Notes,
) -> Roles:
    sample, spellings = _Sample(frame), {name.casefold(): name for name in frame.names}
    file_options = replace(
        file_options,
        **{
            key: spellings.get(name.casefold(), name)  # type: ignore[arg-type]
            for key in ("location_column", "count_column")
            if (name := getattr(file_options, key)) and name not in frame.names
        },
    )
    explicit = [
        *(file_options.time_column or ()),
        file_options.location_column,
        file_options.count_column,
    ]
    for name in [*explicit, *covariates, *(file_options.coordinate_columns or ())]:
        if name not in (None, "none", *frame.names):
            raise UsageError(
                f"{frame.file} has no column {name!r}. It has {sample.listed(frame.names)}"
            )
    rest = [name for name in sample.kinds if name not in [*explicit, *covariates]]
    time = file_options.time_column or _time(sample, [name for name in rest if name not in only])
    time = () if time == ("none",) else time
    if not file_options.time_column and not (time and sample.matching(_TIME, time)):
        found = (
            f"Column {time[0]!r} is the time" if time else "No column is a time: each row is a step"
        )
        notes.add(f"{found} (--time-column).")
    rest = [name for name in rest if name not in time]
    repeats = sample.repeats(time)

    # With states, a column of words holds values. In a long table, whose times repeat, it may hold
    # locations instead, so there the column's name decides.
    if labelled:
        for name in sample.matching(_COUNT, rest) if repeats else rest:
            sample.kinds[name] = "number"

    # An index or a part of the date would otherwise pass for a location.
    idle = sample.matching(_INDEX, rest) + sample.matching(_TIME, rest) * bool(time)
    idle += [name for name in sample.matching(re.compile("id"), rest) if sample.steady(name)]
    idle = [name for name in idle if name not in only]
    rest = [name for name in rest if name not in idle]
    if file_options.events or file_options.bin or file_options.grid:
        roles = _events(sample, rest, file_options, time, notes)
        if covariates:
            raise UsageError("--covariates need a table of counts, not events")
    elif pair := _long(sample, rest, file_options, repeats) if time else None:
        location, count = pair
        roles = Roles("long", time, (count,), tuple(covariates), location)
        notes.add(f"A long table: locations in {location!r} and counts in {count!r}.")
    else:
        roles = Roles("wide", time, _wide(sample, rest, only), tuple(covariates))
    unused = [name for name in sample.kinds if name not in roles.columns]
    if unused and not only:
        notes.add(f"Left out column(s) {sample.listed(unused)}.")
    return roles


class _Sample:
    def __init__(self, frame: Frame) -> None:
        self.file, self.cells, self.kinds = frame.file, dict[str, list[str]](), dict[str, str]()
        # About 100,000 cells keep a very wide table quick, but a few rows are always needed.
        length = max(20, min(1000, 100_000 // len(frame.names)))
        for name, column in zip(frame.names, frame.columns, strict=True):
            nested = pa.types.is_nested(column.type) or pa.types.is_binary(column.type)
            cells = ["?"] if nested else column[:length].drop_null().cast(pa.string()).to_pylist()
            if not name and not cells:
                continue
            if name in self.cells:
                raise UsageError(f"{frame.file} has two columns named {name!r}")
            self.cells[name] = [cell for cell in cells if cell.lower() not in MISSING]
            self.kinds[name] = _kind(self.cells[name])

    def of_kind(self, kind: str, names: Sequence[str]) -> list[str]:
        return [name for name in names if self.kinds[name] == kind]

    def matching(self, pattern: re.Pattern[str], names: Sequence[str]) -> list[str]:
        return [name for name in names if pattern.fullmatch(name.lower().replace(" ", "_"))]

    def repeats(self, names: Sequence[str]) -> bool:
        """Whether many rows share their values in these columns, as times do in a long table."""
        rows = list(zip(*(self.cells[name] for name in names), strict=False))
        return len(set(rows)) < _MOSTLY * len(rows)

    def steady(self, name: str) -> bool:
        """Whether the column moves like a clock, and so not like counts."""
        values = [float(cell) for cell in self.cells[name] if re.fullmatch(r"\d+(\.\d+)?", cell)]
        moves = [b - a for a, b in pairwise(values)]
        # Over a few rows, counts could move one way by chance.
        if len(moves) < 4 or not (min(moves) > 0 or max(moves) < 0):
            return False
        return min(values) >= FIRST_EPOCH_NUMBER or Counter(moves).most_common(1)[0][
            1
        ] >= _MOSTLY * len(moves)

    def listed(self, names: Sequence[str]) -> str:
        """The first few names, so that a message stays short."""
        return ", ".join(map(brief, names[:8])) + ", …" * (len(names) > 8)


def _kind(cells: list[str]) -> str:
    tests: dict[str, Callable[[str], object]] = {
        "clock": dates.CLOCK.fullmatch,
        "date": dates.looks_like_date,
        "number": looks_like_number,
    }
    few = cells[:50]  # enough for a majority, and the tests are slow
    if all(map(str.isdecimal, few)):
        return "number"
    if all(re.fullmatch(r"-?\d*\.?\d+", cell) for cell in few):  # 1.2345 would pass for a month
        return "number"
    return next(
        (k for k, test in tests.items() if sum(map(bool, map(test, few))) >= len(few) / 2), "text"
    )


def _time(sample: _Sample, names: list[str]) -> tuple[str, ...]:
    found, clocks = sample.of_kind("date", names), sample.of_kind("clock", names)
    if len(found) == len(clocks) == 1 and ":" not in sample.cells[found[0]][0]:
        return found[0], clocks[0]
    lowered = {name.lower(): name for name in names}
    for parts in _CALENDARS if not found else ():
        if lowered.keys() >= set(parts):
            return tuple(lowered[part] for part in parts)
    if len(found) > 1:
        found = sample.matching(_TIME, found) or found
    found = found or sample.matching(_TIME, names)
    if len(found) > 1:
        raise UsageError(
            f"{sample.file}: which of {sample.listed(found)} is the time? Set --time-column"
        )
    index = sample.matching(_INDEX, names[:1])
    unnamed = [name for name in names[len(index) :][:1] if sample.steady(name)]
    return tuple(found or unnamed or index)


def _events(
    sample: _Sample, rest: list[str], file_options: FileOptions, time: tuple[str, ...], notes: Notes
) -> Roles:
    if not file_options.bin:
        raise UsageError("events need --bin, such as --bin 10min or --bin 1month")
    if not time:
        raise UsageError(f"{sample.file}: events need times. Name their column with --time-column")
    if not file_options.count_column and (
        sizes := sample.of_kind("number", sample.matching(_COUNT, rest))
    ):
        raise UsageError(
            f"{sample.file}: is each row one event, or as many as {sizes[0]!r} says? "
            f"Set --count-column to none or to {sizes[0]!r}"
        )
    counts = (
        (file_options.count_column,)
        if file_options.count_column and file_options.count_column != "none"
        else ()
    )
    found = *sample.matching(_LATITUDE, rest), *sample.matching(_LONGITUDE, rest)
    if file_options.grid:
        if (
            file_options.location_column
            or len(coordinates := file_options.coordinate_columns or found) != 2
        ):
            raise UsageError(
                "--grid needs a latitude and a longitude, and no --location-column: "
                "name them as in --coordinate-columns lat,lon"
            )
        return Roles("events", time, counts, (), coordinates=coordinates)
    location = file_options.location_column
    if not location and rest:
        likely = sample.matching(_LOCATION, rest) or sample.of_kind("text", rest)
        if len(likely) != 1:
            raise UsageError(
                f"{sample.file}: where did each event happen? Set --location-column to one of "
                f"{sample.listed(rest)} or to none, or set --grid. A wide table needs no --bin"
            )
        location = likely[0]
        notes.add(f"Column {location!r} is the location (--location-column).")
    return Roles("events", time, counts, (), None if location == "none" else location)


def _long(
    sample: _Sample, rest: list[str], file_options: FileOptions, repeats: bool
) -> tuple[str, str] | None:
    """The location and count columns, if the table is long."""
    places = [file_options.location_column] if file_options.location_column else []
    counts = [file_options.count_column] if file_options.count_column else []
    texts, named = sample.of_kind("text", rest), sample.matching(_LOCATION, rest)
    numbers = sample.of_kind("number", rest)
    is_long = (
        places
        or counts
        or (repeats and (texts or named))
        or (named and sample.matching(_COUNT, rest))
    )
    if (
        not is_long
        and not (len(texts) == 1 and len(numbers) <= 1)
        and not (repeats and len(rest) == 2)
    ):
        return None
    counts = counts or sample.matching(_COUNT, numbers)
    others = [name for name in rest if name not in counts]
    places = places or named or texts or others
    counts = counts or [name for name in numbers if name not in places]
    if len(places) == len(counts) == 1:
        return places[0], counts[0]
    raise UsageError(
        f"{sample.file} does not have one column of counts for each location. For a long table set "
        "--location-column and --count-column; for one row per event, --events and --bin"
    )


def _wide(sample: _Sample, rest: list[str], only: Sequence[str]) -> tuple[str, ...]:
    if absent := [name for name in only if name not in rest]:
        raise UsageError(f"{sample.file} has no column {absent[0]!r}, which --locations names")
    if not only and sample.matching(_LATITUDE, rest) and sample.matching(_LONGITUDE, rest):
        raise UsageError(f"{sample.file} seems to hold events: add --events, --bin and --grid")
    if not (counts := tuple(only or sample.of_kind("number", rest))):
        raise UsageError(
            f"{sample.file} has no column of counts. For one row per event add --events and --bin; "
            "if its cells were not told apart, set --delimiter"
        )
    return counts
