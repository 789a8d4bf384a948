"""A table with one row for each time and location, in any order."""

from collections.abc import Iterator, Sequence

import numpy as np

from gglm_connectors.options.parsers import Condition
from gglm_connectors.spool import Spool
from gglm_connectors.steps.block import Block, block_length
from gglm_connectors.steps.names import plain
from gglm_connectors.tables.cells.zones import Localiser
from gglm_connectors.tables.frame import WITHHELD, Floats, Ints, distinct
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.pitfalls.repeats import Clash, allow_adding
from gglm_connectors.tables.pitfalls.spellings import alike
from gglm_connectors.tables.pitfalls.strata import RowSample
from gglm_connectors.tables.reader import Reader
from gglm_connectors.tables.shapes.layout import Extents, Placement
from gglm_connectors.tables.shapes.locations import Locations
from gglm_connectors.tables.shapes.protocol import OnProgress
from gglm_connectors.tables.shapes.timeline import SAMPLE
from gglm_connectors.tables.sources.conditions import where_cure

COLUMNS = "run, tick, place, value"  # place is a location's number, or −1 − k for covariate k


class Long:
    def __init__(self, reader: Reader, spool: Spool, notes: Notes, on_progress: OnProgress) -> None:
        self._reader, self._spool, self._places = reader, spool, Locations(reader)
        self._rows, self._local = RowSample(reader.rows.spare_columns), False
        extents = self._read(notes, on_progress)
        self.totals = self._places.totals(self._alike_and_apart(), notes, may_be_silent=False)
        self._strata = self._rows.strata()
        self._adding = bool(reader.file_options.bin) or (
            self._strata.are_parts and not reader.states
        )
        if self._adding:
            allow_adding(reader, self._strata, notes)

        # Each location may have its own jitter, so the step is inferred from the fullest one.
        fullest = (
            "SELECT run, place FROM rows WHERE place >= 0 GROUP BY run, place "
            "ORDER BY count(*) DESC LIMIT 1"
        )
        query = (
            f"SELECT DISTINCT tick FROM rows WHERE (run, place) = ({fullest}) "
            f"ORDER BY tick LIMIT {SAMPLE}"
        )
        sample = np.ravel(next(spool.select(query, SAMPLE)))
        self._placement = Placement(reader, sample, extents, notes)
        self.grid, self.layout = self._placement.grid, self._placement.layout

    def _read(self, notes: Notes, on_progress: OnProgress) -> Extents:
        reader, extents = self._reader, Extents(len(self._reader.runs))
        time_column, column = reader.time_column, str(reader.roles.location)
        assert time_column
        localiser = Localiser(time_column.zone, time_column.name) if time_column.zone else None
        for parsed in reader.parsed_rows(notes, on_progress):
            names, index = distinct(parsed.frame[column])
            if "" in names:
                unnamed = where_cure(reader.file_options.where, Condition(column, "", False))
                problem = f"names no location. To leave such rows out, add {unnamed}"
                raise parsed.frame.usage_error(
                    int((index == names.index("")).argmax()), column, problem
                )
            counts, ticks, runs = parsed.counts[:, 0], parsed.ticks, parsed.runs.tolist()
            numbers = self._places.number(names, index, counts)
            self._local |= bool(parsed.local.any())
            if localiser and parsed.local.any():
                series = list(zip(runs, numbers.tolist(), strict=True))
                ticks = localiser.apply(parsed.frame, ticks, parsed.local, series)
            extents.add(parsed.runs, ticks)
            self._rows.look_at(parsed, ticks, numbers)
            self._spool.add(
                zip(runs, ticks.tolist(), numbers.tolist(), counts.tolist(), strict=True)
            )
            for place, values in enumerate(parsed.covariates.T):
                cells = zip(runs, ticks.tolist(), values.tolist(), strict=True)
                self._spool.add(
                    {(r, tick, -1 - place, v) for r, tick, v in cells if not np.isnan(v)}
                )
        return extents

    def _alike_and_apart(self) -> list[list[str]]:
        """The sets of names that differ only in case, and yet have rows at one time."""
        numbers = self._places.numbers
        if not (families := alike(numbers)):
            return []
        members = ",".join(
            f"({numbers[name]:d}, {index:d}, {list(map(plain, family)).index(plain(name)):d})"
            for index, family in enumerate(families)
            for name in family
        )
        query = (
            f"WITH members(place, family, spelling) AS (VALUES {members}) "
            "SELECT DISTINCT family FROM rows JOIN members USING (place) "
            "GROUP BY family, run, tick HAVING count(DISTINCT spelling) > 1"
        )
        return [families[index] for rows in self._spool.select(query) for (index,) in rows]

    def blocks(
        self, names: Sequence[str], notes: Notes, on_progress: OnProgress
    ) -> Iterator[Block]:
        width, numbered = len(names), self._places.columns(names)
        first, last = self.layout.first, self.layout.last
        at, columns, values = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        for rows in self._spool.select("SELECT * FROM rows ORDER BY run, tick"):
            runs, ticks, places, found = zip(*rows, strict=True)
            numbers = np.array(places)
            at = np.r_[at, self._at(np.array(runs), np.array(ticks))]
            found_columns = np.where(
                numbers < 0, width - 1 - numbers, numbered[np.maximum(numbers, 0)]
            )
            columns, values = np.r_[columns, found_columns], np.r_[values, np.array(found, float)]
            # The last step may go on in the next rows.
            end = np.searchsorted(at, at[-1])
            yield from self._dense(names, at[:end], columns[:end], values[:end], notes)
            at, columns, values = at[end:], columns[end:], values[end:]
            on_progress((at[-1] - first) / max(last - first, 1))
        yield from self._dense(names, at, columns, values, notes)

    def _at(self, runs: Ints, ticks: Ints) -> Ints:
        def where(row: int) -> str:
            return f"{self._reader.name}, near {self._placement.near(int(ticks[row]))}"

        return self._placement.at(runs, ticks, where)

    def _dense(
        self, names: Sequence[str], at: Ints, columns: Ints, values: Floats, notes: Notes
    ) -> Iterator[Block]:
        """Single values as whole rows. Several for one cell are added up, or else must agree."""
        width, covariates = len(names), self._reader.roles.covariates
        if self._adding:
            # An empty part leaves its sum unknown, and not just absent.
            unknown = 0 if self._reader.file_options.absent == "zero" else WITHHELD
            values = np.where(np.isnan(values), unknown, values)
        steps, rows = np.unique(at, return_inverse=True)
        length = block_length(width)
        for start in range(0, len(steps), length):
            inside = (start <= rows) & (rows < start + length) & (columns >= 0) & ~np.isnan(values)
            cells, given = (rows[inside] - start, columns[inside]), values[inside]
            dense = np.full((len(steps[start : start + length]), width + len(covariates)), np.nan)
            dense[cells] = given
            is_count = columns[inside] < width
            if (clash := (dense[cells] != given) & ~(is_count & self._adding)).any():
                row, column = (int(index[clash.argmax()]) for index in cells)
                step, name = steps[start + row], [*names, *covariates][column]
                advice = "A covariate has one value for all locations"
                if column < width:
                    advice = self._placement.advice(self._strata, step, self._local)
                time = self._placement.show(step)
                raise Clash(f"{self._reader.name} has two values for {name!r} at {time}. {advice}")
            if self._adding:
                counted = tuple(index[is_count] for index in cells)
                dense[counted] = 0
                np.add.at(dense, counted, given[is_count])
            else:
                notes.skip("repeated exactly", is_count.sum() - (~np.isnan(dense[:, :width])).sum())
            yield Block(steps[start : start + length], dense[:, :width], dense[:, width:])
