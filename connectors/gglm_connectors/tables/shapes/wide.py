"""A table with one column for each location."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gglm_connectors.spool import Spool
from gglm_connectors.steps.block import CELLS, Block
from gglm_connectors.tables.cells.zones import Localiser
from gglm_connectors.tables.frame import Floats, Ints
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.pitfalls.repeats import Clash
from gglm_connectors.tables.pitfalls.spacing import refuse_events
from gglm_connectors.tables.pitfalls.spellings import alike, spellings
from gglm_connectors.tables.pitfalls.strata import RowSample
from gglm_connectors.tables.reader import ParsedRows, Reader
from gglm_connectors.tables.shapes.layout import Extents, Layout, Placement
from gglm_connectors.tables.shapes.protocol import OnProgress
from gglm_connectors.tables.shapes.timeline import SAMPLE


class _Rows(NamedTuple):
    runs: Ints
    ticks: Ints
    values: Floats  # the counts, and then the covariates
    where: Callable[[int], str]  # a row's place in its file, for error messages


class _LastRow(NamedTuple):
    at: Ints
    values: Floats


class _Survey:
    """What the first pass learns of the rows."""

    def __init__(self, names: Sequence[str], runs: int) -> None:
        self.sums, self.valued = np.zeros(len(names)), np.zeros(len(names))
        self.extents, self.length, self.is_sorted = Extents(runs), 0, True
        self.last_counts, self.apart = np.zeros(len(names)), list[list[str]]()
        self._alike = {tuple(map(list(names).index, family)): family for family in alike(names)}
        self._runs, self._ticks = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._before = self._runs, self._ticks

    def look_at(self, parsed: ParsedRows, ticks: Ints) -> None:
        valued = np.isfinite(parsed.counts)
        counts = np.where(valued, parsed.counts, 0)
        self.sums += counts.sum(axis=0)
        self.valued += valued.sum(axis=0)
        self.length, self.last_counts = self.length + len(ticks), counts[-1]
        self.extents.add(parsed.runs, ticks)
        for columns in list(self._alike):
            if (valued[:, columns].sum(axis=1) > 1).any():
                self.apart.append(self._alike.pop(columns))
        run_before, tick_before = self._before
        onward = np.diff(np.r_[run_before, parsed.runs])
        later = np.diff(np.r_[tick_before, ticks]) >= 0
        self.is_sorted &= bool(((onward > 0) | ((onward == 0) & later)).all())
        self._before = parsed.runs[-1:], ticks[-1:]
        room = SAMPLE - len(self._ticks)
        self._runs = np.r_[self._runs, parsed.runs[:room]]
        self._ticks = np.r_[self._ticks, ticks[:room]]

    @property
    def times(self) -> Ints:
        """The first times of one run."""
        return np.asarray(self._ticks[self._runs == np.bincount(self._runs).argmax()])

    @property
    def ends_in_totals(self) -> bool:
        """Whether the last row is the sum of all above. In a tiny table that could be chance."""
        return self.length > 5 and self.sums.sum() > 10 and all(2 * self.last_counts == self.sums)


class Wide:
    def __init__(
        self, reader: Reader, scratch: Path, notes: Notes, on_progress: OnProgress
    ) -> None:
        self._reader, self._scratch, names = reader, scratch, reader.roles.counts
        self._survey = survey = _Survey(names, len(reader.runs))
        for parsed, ticks in self._parsed_rows(notes, on_progress):
            survey.look_at(parsed, ticks)
        if not survey.is_sorted and len(reader.runs) == 1:
            notes.add("The rows were not oldest first, and were sorted.")
        refuse_events(reader, survey.times)
        self._placement = Placement(reader, survey.times, survey.extents, notes)
        self.grid, self.layout = self._placement.grid, self._placement.layout
        # With no time column, a row of totals has no label.
        if not reader.time_column and len(reader.runs) == 1 and survey.ends_in_totals:
            notes.skip("of totals")
            self.layout, survey.sums = (
                Layout(self.layout.firsts, self.layout.lasts - 1),
                survey.sums / 2,
            )

        rows = dict(zip(names, survey.valued.tolist(), strict=True))
        places = {name: column for column, name in enumerate(names)}
        found = spellings(rows, reader.input_options.locations or (), survey.apart, notes)
        self._columns = {name: [places[one] for one in family] for name, family in found.items()}
        self.totals = {
            name: float(survey.sums[columns].sum()) if survey.valued[columns].any() else np.nan
            for name, columns in sorted(self._columns.items(), key=lambda item: item[1])
        }

    def blocks(
        self, names: Sequence[str], notes: Notes, on_progress: OnProgress
    ) -> Iterator[Block]:
        width, before = len(self._reader.roles.counts), None
        in_order = self._as_given if self._survey.is_sorted else self._by_time
        for runs, ticks, values, where in in_order(on_progress):
            at = self._placement.at(runs, ticks, where)
            before = before or _LastRow(at[:1] - 1, values[:1])
            repeats = at == np.r_[before.at, at[:-1]]
            earlier = np.concatenate([before.values, values[:-1]])
            differs = ((values != earlier) & ~(np.isnan(values) & np.isnan(earlier))).any(axis=1)
            if (clash := repeats & differs).any():
                row = int(clash.argmax())
                raise self._clash(where(row), at[row])
            notes.skip("repeated exactly", int(repeats.sum()))
            before, keep = _LastRow(at[-1:], values[-1:]), ~repeats & (at <= self.layout.last)
            yield Block(at[keep], self._counts(values[keep], names), values[keep, width:])

    def _counts(self, values: Floats, names: Sequence[str]) -> Floats:
        """Of a location's several spellings, one at most has a value in any row."""
        counts = values[:, [self._columns[name][0] for name in names]]
        for place, name in enumerate(names):
            for column in self._columns[name][1:]:
                counts[:, place] = np.fmin(counts[:, place], values[:, column])
        return counts

    def _clash(self, place: str, at: int) -> Clash:
        """The files are read once more, to learn why. A label may have passed for a location."""
        reader, local = self._reader, False
        rows = RowSample([*reader.rows.spare_columns, *reader.roles.counts])
        for parsed, ticks in self._parsed_rows(Notes(), lambda share: None):
            rows.look_at(parsed, ticks, np.zeros(len(ticks), np.int64))
            local |= bool(parsed.local.any())
        advice = self._placement.advice(rows.strata(), at, local)
        return Clash(
            f"{place}: another row has other counts for {self._placement.show(at)}. {advice}"
        )

    def _parsed_rows(
        self, notes: Notes, on_progress: OnProgress
    ) -> Iterator[tuple[ParsedRows, Ints]]:
        column = self._reader.time_column
        localiser = Localiser(column.zone, column.name) if column and column.zone else None
        for parsed in self._reader.parsed_rows(notes, on_progress):
            ticks = parsed.ticks
            if localiser and parsed.local.any():
                ticks = localiser.apply(parsed.frame, ticks, parsed.local, parsed.runs.tolist())
            yield parsed, ticks

    def _as_given(self, on_progress: OnProgress) -> Iterator[_Rows]:
        for parsed, ticks in self._parsed_rows(Notes(), on_progress):
            values = np.hstack([parsed.counts, parsed.covariates])
            yield _Rows(parsed.runs, ticks, values, parsed.frame.where)

    def _by_time(self, on_progress: OnProgress) -> Iterator[_Rows]:
        with closing(Spool(self._scratch, "run, tick, place, data")) as spool:
            for runs, ticks, values, where in self._as_given(lambda share: None):
                places, data = (
                    map(where, range(len(ticks))),
                    map(bytes, np.ascontiguousarray(values)),
                )
                spool.add(zip(runs.tolist(), ticks.tolist(), places, data, strict=True))
            # The 10 allows for the run, the tick and the place that go with each row.
            done, size = 0, max(1, CELLS // (values.shape[1] + 10))
            for rows in spool.select("SELECT * FROM rows ORDER BY run, tick, rowid", size):
                numbers, times, lines, cells = zip(*rows, strict=True)
                values = np.frombuffer(b"".join(cells)).reshape(len(rows), -1)
                yield _Rows(np.array(numbers), np.array(times), values, lines.__getitem__)
                on_progress((done := done + len(rows)) / self._survey.length)
