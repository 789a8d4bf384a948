"""The locations of a long table or of events, numbered as they appear."""

from collections.abc import Sequence

import numpy as np

from gglm_connectors.errors import UsageError
from gglm_connectors.tables.frame import Floats, Ints
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.reader import TOTAL, Reader

# Names that may be tallied before --top or --locations chooses among them. All are held in memory.
MAX_CANDIDATES = 1_000_000


class Locations:
    def __init__(self, reader: Reader) -> None:
        self._reader, self._numbers, self._sums = reader, dict[str, int](), np.zeros(0)

    def number(self, names: Sequence[str], index: Ints, counts: Floats) -> Ints:
        """Each row's location number, given the different names and each row's place among them."""
        known, reader = self._numbers, self._reader
        numbers = np.array([known.setdefault(name, len(known)) for name in names], np.int64)[index]
        chosen = reader.file_options.top or reader.input_options.locations
        if len(known) > (limit := MAX_CANDIDATES if chosen else reader.input_options.max_locations):
            raise UsageError(
                f"{reader.name} has over {limit:,} locations. Check --location-column, or use a "
                "coarser --grid, --top or a higher --max-locations"
            )
        self._sums = np.pad(self._sums, (0, len(known) - len(self._sums)))
        np.add.at(self._sums, numbers, np.nan_to_num(counts))
        return numbers

    @property
    def names(self) -> list[str]:
        return list(self._numbers)

    def choose(self, notes: Notes, may_be_silent: bool) -> tuple[dict[str, float], Ints]:
        """The totals of the locations to keep, and each number's column among them or −1."""
        totals = dict(sorted(zip(self._numbers, self._sums.tolist(), strict=True)))
        if only := self._reader.input_options.locations:
            absent = [name for name in only if name not in totals]
            if absent and (not may_be_silent or len(absent) == len(only)):
                raise UsageError(f"{self._reader.name} has no location {absent[0]!r}")
            if absent:
                notes.add(f"{len(absent):,} of --locations, such as {absent[0]!r}, have no events.")
            totals = {name: totals.get(name, 0.0) for name in only}
        else:
            for name in filter(TOTAL.fullmatch, list(totals)):
                # The sum of the others is half of the sum of all.
                if 2 * totals[name] == sum(totals.values()) > 0 and not may_be_silent:
                    notes.add(f"Left out location {name!r}, which is the sum of the others.")
                    del totals[name]
        totals = busiest(totals, self._reader.file_options.top, notes)
        columns = {name: column for column, name in enumerate(totals)}
        return totals, np.array([columns.get(name, -1) for name in self._numbers], np.int64)


def busiest(totals: dict[str, float], count: int | None, notes: Notes) -> dict[str, float]:
    if not count or count >= len(totals):
        return totals
    kept = set(sorted(totals, key=totals.__getitem__, reverse=True)[:count])
    share = sum(totals[name] for name in kept) / max(sum(totals.values()), 1)
    notes.add(
        f"Kept the {count:,} busiest of {len(totals):,} locations, with {share:.0%} of all events."
    )
    return {name: total for name, total in totals.items() if name in kept}
