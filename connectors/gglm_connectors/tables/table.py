"""Opens files of any format and shape as one table of steps."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from gglm_connectors.errors import UsageError
from gglm_connectors.options.groups import ColumnOptions, FileOptions, InputOptions
from gglm_connectors.spool import Spool
from gglm_connectors.steps.block import Block, block_length
from gglm_connectors.steps.idle import by_window, spelt_out
from gglm_connectors.tables.choice import choose
from gglm_connectors.tables.counters import Differences
from gglm_connectors.tables.formats.detect import InputFile
from gglm_connectors.tables.frame import WITHHELD
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.pitfalls.symptoms import Symptoms
from gglm_connectors.tables.pitfalls.total_runs import warn_of_total_runs
from gglm_connectors.tables.reader import Reader
from gglm_connectors.tables.shapes import long
from gglm_connectors.tables.shapes.events import MAX_BINS, Events
from gglm_connectors.tables.shapes.layout import Joins, Layout
from gglm_connectors.tables.shapes.limits import step_at
from gglm_connectors.tables.shapes.protocol import OnProgress, TableShape
from gglm_connectors.tables.shapes.rebinning import Rebinning
from gglm_connectors.tables.shapes.wide import Wide

_CHECKING = 0.2  # the progress bar's share for the first pass, which only checks the file


class Table:
    """Steps in order. `notes` is complete once its blocks have been read."""

    def __init__(self, reader: Reader, shape: TableShape, on_progress: OnProgress) -> None:
        self._reader, self._shape, self._on_progress = reader, shape, on_progress
        options, notes, self.states = reader.file_options, reader.notes, reader.states
        self._rebinning = None
        if options.bin and not isinstance(shape, Events):
            self._rebinning = Rebinning(reader, shape.grid, shape.layout, notes)
        grid = (self._rebinning or shape).grid
        first = step_at(options.from_, "--from", grid, reader)
        end = step_at(options.until, "--until", grid, reader)
        last = None if end is None else end - 1
        if isinstance(shape, Events):
            shape.cover(first, last)
        self._layout = layout = (self._rebinning or shape).layout
        self._wanted = Layout(
            np.clip(layout.firsts, first, None), np.clip(layout.lasts, None, last)
        )
        (runs,) = np.nonzero(self._wanted.firsts <= self._wanted.lasts)
        if not len(runs):
            raise UsageError(f"{reader.name} has no step between --from and --until")
        self.first = int(layout.at(runs, self._wanted.firsts[runs])[0])
        self.last = int(layout.at(runs, self._wanted.lasts[runs])[-1])
        self.grid = layout.seen_from_outside(grid)
        if len(reader.runs) > 1:
            notes.add(
                f"{len(runs):,} runs share one model, baselines included. No lag crosses from one "
                "to the next."
            )
            warn_of_total_runs(reader)
        self.locations = choose(reader, shape.totals, self._screened, notes)

    @property
    def is_events(self) -> bool:
        return isinstance(self._shape, Events)

    @property
    def notes(self) -> list[str]:
        return self._reader.notes.lines()

    def blocks(self) -> Iterator[Block]:
        """With a row for every step."""
        self.limit_bins("This command needs a row for every bin")
        return self._blocks(True, self._reader.notes, self._on_progress)

    def sparse_blocks(self) -> Iterator[Block]:
        """The same steps. Where the rows are events, the empty bins are idle steps."""
        if cumulative := self._reader.file_options.cumulative:
            self.limit_bins("Running totals need a row for every bin")
        return self._blocks(cumulative, self._reader.notes, self._on_progress)

    def preview(self) -> Iterator[Block]:
        """The sparse blocks, for a look ahead that leaves no notes and shows no progress."""
        return self._blocks(self._reader.file_options.cumulative, Notes(), lambda share: None)

    def limit_bins(self, cause: str) -> None:
        """Refuse events with more bins than can be gone through one by one."""
        if isinstance(self._shape, Events):
            self._shape.check_length(MAX_BINS, cause)

    def _screened(self, names: Sequence[str]) -> Iterator[Block]:
        """Samples are drawn block by block, so a block is a window of time for events too."""
        blocks = self._steps(names, Notes(), lambda _: None)
        if isinstance(self._shape, Events):
            return by_window(blocks, self._layout.first, block_length(len(names)))
        return blocks

    def _blocks(self, every_row: bool, notes: Notes, report: OnProgress) -> Iterator[Block]:
        options = self._reader.file_options
        differences, joins = Differences(), Joins()
        symptoms = Symptoms(self.locations, is_table=not self.is_events)

        def on_progress(share: float) -> None:
            report(_CHECKING + (1 - _CHECKING) * share)

        blocks: Iterable[Block] = self._steps(self.locations, notes, on_progress)
        if every_row and isinstance(self._shape, Events):
            blocks = spelt_out(blocks, self._layout.first, block_length(len(self.locations)))
        if options.cumulative:
            blocks = map(differences.of, blocks)
        if self._rebinning:
            blocks = self._rebinning.blocks(blocks)
        for block in blocks:
            if self.states and options.bin:
                block = block._replace(counts=np.minimum(block.counts, 1))
            runs, steps = self._layout.own(block.at)
            wanted = np.flatnonzero(self._wanted.holds(runs, steps))
            if len(wanted):
                block = block.part(wanted)
                symptoms.look_at(block, runs[wanted])
                yield joins.marked(block, runs[wanted])
        for line in [*differences.notes(), *symptoms.notes()]:
            notes.add(line)

    def _steps(
        self, names: Sequence[str], notes: Notes, on_progress: OnProgress
    ) -> Iterator[Block]:
        """The file's own steps, with NaN for every count that is missing."""
        absent = 0 if self._reader.file_options.absent == "zero" else np.nan
        for block in self._shape.blocks(names, notes, on_progress):
            if len(block.at):
                counts = np.where(np.isnan(block.counts), absent, block.counts)
                yield block._replace(counts=np.where(counts == WITHHELD, np.nan, counts))


class Inputs(NamedTuple):
    """Files that can be read any number of times, even if they came through a pipe."""

    files: Sequence[InputFile]
    scratch: Path

    @classmethod
    @contextmanager
    def at(cls, paths: Sequence[Path], file_options: FileOptions) -> Iterator["Inputs"]:
        with TemporaryDirectory(prefix="gglm-") as scratch:
            yield cls(
                [InputFile(path, file_options, Path(scratch)) for path in paths], Path(scratch)
            )

    @contextmanager
    def table(self, reader: Reader, on_progress: OnProgress) -> Iterator[Table]:
        def checking(share: float) -> None:
            on_progress(_CHECKING * share)

        with ExitStack() as stack:
            if reader.roles.shape == "wide":
                shape: TableShape = Wide(reader, self.scratch, reader.notes, checking)
            else:
                spool = stack.enter_context(closing(Spool(self.scratch, long.COLUMNS)))
                kind = long.Long if reader.roles.shape == "long" else Events
                shape = kind(reader, spool, reader.notes, checking)
            yield Table(reader, shape, on_progress)


@contextmanager
def opened(
    paths: Sequence[Path],
    file_options: FileOptions,
    input_options: InputOptions,
    columns: ColumnOptions,
    on_progress: OnProgress,
    mentioned: Collection[str] = (),
) -> Iterator[Table]:
    """`mentioned` are locations that the model names. They tell which column names locations."""
    with Inputs.at(paths, file_options) as inputs:
        reader = Reader(inputs.files, file_options, input_options, columns, mentioned)
        with inputs.table(reader, on_progress) as table:
            yield table
