"""--auto for each source: takes a sample, chooses, and says why."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import gglm
from gglm_connectors.errors import UsageError
from gglm_connectors.jobs.auto import candidates, for_events, for_tables
from gglm_connectors.jobs.auto.sample import MOST_CELLS, EventSample, Sample
from gglm_connectors.jobs.auto.search import Proposal, Search
from gglm_connectors.options import spelling
from gglm_connectors.options.groups import FileOptions, ModelOptions
from gglm_connectors.options.units import DAY, SECOND, Span
from gglm_connectors.outputs import progress
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.reader import Reader
from gglm_connectors.tables.roles.sample import evenly_spaced
from gglm_connectors.tables.table import Inputs, Table

_KEPT_CELLS = 4 * MOST_CELLS  # of all streams of a topic or query together
_UNUSED = {"lags": "more lags", "season": "--season", "signed": "--signed", "drift": "--drift"}
_TIMED_ROWS = 100_000  # from which the unit of the times is told


class Choice(NamedTuple):
    model: ModelOptions
    file_options: FileOptions
    lines: tuple[str, ...]  # what was chosen and why


@contextmanager
def _showing(search: Search) -> Iterator[Search]:
    """The number of steps is not known beforehand, so each takes a share of what is left."""
    with progress.bar("Choosing a model") as report:
        left = 1.0

        def on_step() -> None:
            nonlocal left
            report(1 - (left := left * 0.7))

        yield replace(search, on_step=on_step)


def for_files(
    search: Search, inputs: Inputs, options: FileOptions, mentioned: Collection[str]
) -> Choice:
    def reader(given: FileOptions) -> Reader:
        return Reader(inputs.files, given, search.limits, search.model, mentioned)

    with ExitStack() as stack, progress.bar("Reading a sample") as report:

        def table_of(given: FileOptions) -> Table:
            return stack.enter_context(inputs.table(reader(given), report))

        table = _table(search, options, reader, table_of)
        take = EventSample.of if table.is_events else Sample.of
        sample = take(table.locations, table.grid, table.preview())
    if table.states:
        search = replace(search, model=replace(search.model, states=table.states))
        sample = replace(sample, most=1) if isinstance(sample, EventSample) else sample
    if table.is_events and not options.bin:
        search = replace(search, free=search.free | {"bin"})
    with _showing(search) as search:
        found = (
            for_events.choose(search, sample)
            if isinstance(sample, EventSample)
            else _for_table(search, sample)
        )
    if "bin" in search.free:
        options = replace(options, bin=_as_bin(found.grid))
    return _choice(search, found, options)


def _table(
    search: Search,
    options: FileOptions,
    reader: Callable[[FileOptions], Reader],
    table_of: Callable[[FileOptions], Table],
) -> Table:
    """Without --bin, rows are events if they would be so with one, and then get the finest."""
    are_events = options.events or options.grid
    are_steps = search.limits.step or options.cumulative or search.model.covariates
    if options.bin or (are_steps and not are_events):
        return table_of(options)
    refusal = None
    try:
        probe = reader(replace(options, bin=Span(SECOND, "microsecond")))
        if probe.roles.shape == "events" and (are_events or not _may_be_counts(probe)):
            return table_of(replace(options, bin=_finest_bin(probe)))
    except UsageError as error:
        if are_events:
            raise
        refusal = error
    try:
        return table_of(options)
    except UsageError as error:
        if refusal and str(refusal) != str(error):
            raise UsageError(f"as a table: {error}. As events: {refusal}") from None
        raise


def _may_be_counts(reader: Reader) -> bool:
    """A long table that leaves out its zeros has even times, and a spare column of numbers."""
    first = next(reader.parsed_rows(Notes(), lambda share: None), None)
    if first is None or not reader.roles.spare_counts:
        return False
    return len(times := np.unique(first.ticks)) > 1 and evenly_spaced(times)


def _finest_bin(reader: Reader) -> Span:
    assert reader.time_column
    spelt = reader.time_column.spelling
    if spelt.shortest:
        return spelt.shortest
    common, rows = 0, 0
    for parsed in reader.parsed_rows(Notes(), lambda share: None):
        common = int(np.gcd.reduce(parsed.ticks - parsed.ticks[0], initial=common))
        if (rows := rows + len(parsed.ticks)) >= _TIMED_ROWS:
            break
    if spelt.unit == "step":
        return Span(max(common, 1), "step")
    # It must divide a day, since a few events may lie any time apart by chance.
    return Span(max(math.gcd(common, DAY), candidates.BINS[0]), "microsecond")


def _as_bin(grid: TimeGrid) -> Span:
    if grid.unit == "week":
        return Span(grid.stride * 7 * DAY, "microsecond")
    return Span(grid.stride, grid.unit)


class Sampler:
    """Stands in for the recorder in a first pass over a topic or a query."""

    def __init__(self) -> None:
        self._blocks = defaultdict[gglm.Estimator, list[Block]](list)
        self._about: dict[gglm.Estimator, tuple[str, TimeGrid]] = {}
        self._room = _KEPT_CELLS

    def expect(self, steps: int) -> None:
        """A sample is as long as it can be."""

    def feed(self, name: str, estimator: gglm.Estimator, grid: TimeGrid, block: Block) -> None:
        if self._room > 0:
            self._room -= block.counts.size
            self._blocks[estimator].append(block)
            self._about.setdefault(estimator, (name, grid))

    def choice(self, search: Search, options: FileOptions) -> Choice:
        """All streams of a daemon have one model. It is chosen for the busiest."""

        def events(estimator: gglm.Estimator) -> float:
            return float(sum(np.nansum(block.counts) for block in self._blocks[estimator]))

        if not (busiest := max(self._blocks, key=events, default=None)):
            raise UsageError("--auto has no steps to choose from")
        name, grid = self._about[busiest]
        with _showing(search) as search:
            found = _for_table(search, Sample.of(busiest.locations, grid, self._blocks[busiest]))
        return _choice(
            search, found, options, f" on the busiest stream, {name}" * (len(self._blocks) > 1)
        )


def _for_table(search: Search, sample: Sample) -> Proposal:
    found = for_tables.survey(search, sample).proposal
    # With drift, a trial is at its slowest and has least left to find.
    return found if "drift" in found.reasons else for_tables.checked(search, sample, found)


def _choice(search: Search, found: Proposal, options: FileOptions, whose: str = "") -> Choice:
    model = search.counted(found.model)
    if not search.free:
        return Choice(model, options, ("--auto had nothing to choose: every option was given.",))
    config = spelling.as_config(options, model)
    # The bin comes first, since the lags are counted in it.
    taken = [name for name in ("bin", "memory", *_UNUSED) if name in found.reasons]
    taken = [name for name in taken if name != "bin" or name in search.free]
    lines = [f"{spelling.as_flags({name: config[name]})}: {found.reasons[name]}." for name in taken]
    left = search.free - {"lags" if name == "memory" else name for name in taken}
    if unused := [words for name, words in _UNUSED.items() if name in left]:
        lines.append(f"Not used: {', '.join(unused)}.")
    heading = f"--auto chose{whose}:" if taken else f"--auto chose the simplest model{whose}."
    return Choice(model, options, (" ".join([heading, *lines[:1]]), *lines[1:]))
