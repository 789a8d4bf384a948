"""Empty bins travel as idle steps, and the result is that of the table with its zeros."""

import itertools
from contextlib import closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet
from tests.support.tables import lines

import gglm
from gglm_connectors.jobs import shifts, stored_steps
from gglm_connectors.jobs.shifted_copy import shifted
from gglm_connectors.options.groups import ColumnOptions, FileOptions, InputOptions
from gglm_connectors.options.units import DAY, SECOND, span
from gglm_connectors.spool import Spool
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.idle import spelt_out
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams.stream import feed
from gglm_connectors.tables.shapes.layout import Layout
from gglm_connectors.tables.table import opened

BERLIN, LONDON = "Europe/Berlin", "Europe/London"
START, HOUR = datetime(2023, 3, 1, tzinfo=UTC), timedelta(hours=1)


def every_step(blocks):
    """Each step with its counts, by the definition of `idle`."""
    found = []
    for block in blocks:
        idle = np.zeros_like(block.at) if block.idle is None else block.idle
        for at, counts, before in zip(block.at.tolist(), block.counts, idle, strict=True):
            found += [(step, [0] * len(counts)) for step in range(at - before, at)]
            found.append((at, np.nan_to_num(counts, nan=-1).tolist()))
    return found


def random_block(seed, rows):
    """With idle steps, gaps and missing counts."""
    chance = np.random.default_rng(seed)
    idle = chance.integers(0, 40, rows) * (chance.random(rows) < 0.7)
    gaps = chance.integers(0, 30, rows) * (chance.random(rows) < 0.1)
    counts = chance.choice([0, 0, 0, 1, 2, np.nan], (rows, 3))
    return Block(np.cumsum(idle + gaps + 1) - 100, counts, np.zeros((rows, 0)), idle)


def in_parts(block, parts):
    return [block.part(rows) for rows in np.array_split(np.arange(len(block.at)), parts)]


@given(st.integers(0, 999), st.integers(1, 300))
def test_a_block_splits_after_any_step(seed, steps):
    block = random_block(seed, 15)
    head, rest = block.split(steps)
    whole = every_step([block])
    assert (every_step([head]), every_step([rest])) == (whole[:steps], whole[steps:])


@given(st.integers(0, 999), st.integers(1, 60))
def test_spelt_out_blocks_are_the_windows_of_time(seed, length):
    block = random_block(seed, 30)
    found = spelt_out(in_parts(block, 4), -107, length)
    windows = itertools.groupby(every_step([block]), lambda step: (step[0] + 107) // length)
    rows = [every_step([part._replace(idle=None)]) for part in found]
    assert rows == [list(steps) for _, steps in windows]


@pytest.mark.parametrize("options", [{}, {"steps_per_day": 24}], ids=["rows", "weeks"])
@pytest.mark.parametrize("seed", range(5))
def test_a_placebo_of_idle_steps_is_that_of_their_rows(tmp_path, monkeypatch, options, seed):
    monkeypatch.setattr("gglm_connectors.steps.block.CELLS", 60)
    monkeypatch.setattr(stored_steps, "_GAP", 7)
    block, copies = random_block(seed, 200), []
    for blocks in in_parts(block, 9), spelt_out([block], 0, 500):
        with closing(stored_steps.StoredSteps(tmp_path, 3)) as stored:
            for part in blocks:
                stored.add(part)
            steps = stored.last - stored.first + 1
            chosen = shifts.choose(gglm.Options(**options), 3, stored.rows, steps, 1)
            copies.append(list(shifted(stored, chosen, chosen.offsets[0])))
    sparse, dense = copies
    assert every_step(sparse) == every_step(dense)
    assert sum(len(part.at) for part in sparse) < block.steps / 2


class Offsets:
    """Stands for an estimator, and keeps the clock offset of every step."""

    options = gglm.Options(steps_per_day=24)

    def update(self, counts, *, at, covariates, clock, idle):
        self.rows, self.offsets = len(at), np.repeat(clock - at, idle + 1)


@pytest.mark.parametrize("zone", [BERLIN, "Australia/Lord_Howe", "Africa/Casablanca"])
# In 1997 bins of 7 minutes passed 2²¹, where the fraction in summer's offset is rounded anew.
@pytest.mark.parametrize(("minutes", "year"), [(60, 2018), (7, 1997), (7, 1969), (700, 2011)])
@pytest.mark.parametrize("runs", [1, 3])
def test_idle_steps_keep_their_own_clock_offset(zone, minutes, year, runs):
    stride = minutes * 60 * SECOND
    length = 500 * DAY // stride
    firsts = (year - 1970) * 365 * DAY // stride + np.arange(runs) * length // 4
    layout = Layout(firsts, firsts + length)
    grid = layout.seen_from_outside(TimeGrid("microsecond", stride, -3600 * SECOND, zone))
    ends = layout.at(np.arange(runs), layout.lasts)
    block = Block(ends, np.ones((runs, 1)), np.zeros((runs, 0)), np.full(runs, length))
    feed("", estimator := Offsets(), grid, block)
    steps = np.concatenate([np.arange(end - length, end + 1) for end in ends])
    assert np.array_equal(estimator.offsets, grid.clock(steps) - steps)
    assert estimator.rows < 50 * runs


def hourly_counts(run):
    """Sparse, and silent over both of a year's changes of the clock."""
    counts = gglm.Simulator([[0.03, 0.3, 0], [0.02, 0.5, 0]], seed=run).draw(7000 + 100 * run)
    counts[500:6000], counts[[0, -1], 0] = 0, 1
    return counts


@pytest.mark.parametrize(
    ("runs", "flags"),
    [
        (1, []),
        (1, ["--timezone", LONDON, "--season", "1d"]),
        # In a zone that is not on UTC in winter, bins and rows would get other step numbers.
        (3, ["--timezone", LONDON, "--lags", "1,2-4"]),
        (3, ["--placebo", 1, "--top", 2]),
    ],
)
def test_events_equal_their_binned_table(gglm_cli, tmp_path, monkeypatch, runs, flags):
    monkeypatch.setattr("gglm_connectors.steps.block.CELLS", 100)
    monkeypatch.setattr(Spool.select, "__defaults__", (7,))
    events, table = [("time", "place", "unit")], [("time", "a", "b", "unit")]
    for run in range(runs):
        for step, counts in enumerate(hourly_counts(run).tolist()):
            time = (START + (step + 30 * run) * HOUR).isoformat()
            table.append((time, *counts, run))
            events += [(time, name, run) for name in "a" * counts[0] + "b" * counts[1]]
    flags = [*flags, "--json", "--record-every", 1700, "--run-column", "unit"]
    if runs == 1:  # both ends lie among empty bins
        flags += ["--from", "2023-03-25T00:00Z", "--until", "2023-11-01T00:00Z"]
        events += [("2023-04-01T00:00:00+00:00", "a", 0)]
        table[1 + 31 * 24] = ("2023-04-01T00:00:00+00:00", 1, 0, 0)
    found = []
    for rows, own in (events, ["--events", "--bin", "1h"]), (table, []):
        (path := tmp_path / "data.csv").write_text(lines(rows))
        result = gglm_cli("replay", path, *flags, *own, "--history", tmp_path / "h.parquet")
        del result["notes"]
        found.append((result, repr(parquet.read_table(tmp_path / "h.parquet").to_pydict())))
    assert found[0] == found[1]


def test_gaps_and_missing_counts_among_idle_steps(tmp_path):
    night = datetime(2023, 10, 29)
    minutes = {"x": [5, 130, 150, 400], "y": [140, 290], "z": [17]}
    rows = [
        (night + timedelta(minutes=minute), "a", run, "" if minute == 290 else 2)
        for run, times in minutes.items()
        for minute in times
    ]
    (path := tmp_path / "e.csv").write_text(lines([("time", "place", "unit", "n"), *rows]))
    options = FileOptions(events=True, bin=span("1min"), run_column="unit", count_column="n")
    with opened([path], options, InputOptions(timezone=BERLIN), ColumnOptions(), id) as table:
        blocks = list(table.sparse_blocks())
    midnight = table.grid.first_from(night.replace(tzinfo=ZoneInfo(BERLIN)))
    # Minutes 120 to 239 after midnight were shown twice. Run y begins among them, at 457.
    known = [*range(5, 120), *range(240, 461), *range(561, 675)]
    counts = {5: 2, 460: 2, 561: -1, 672: -1, 673: -1, 674: 2}
    assert every_step(blocks) == [(midnight + step, [counts.get(step, 0)]) for step in known]
    assert sum(len(block.at) for block in blocks) == 7


@pytest.fixture
def devices(tmp_path):
    """Four runs of about 25 million seconds each."""
    seconds = itertools.product(range(4), range(0, 25_000_001, 1_000_000))
    rows = [(START + timedelta(seconds=s), "ab"[s % 3 == 0], unit) for unit, s in seconds]
    (path := tmp_path / "e.csv").write_text(lines([("time", "place", "unit"), *rows]))
    return [path, "--events", "--bin", "1s", "--run-column", "unit"]


def test_only_the_events_of_a_hundred_million_bins_reach_the_engine(gglm_cli, devices, monkeypatch):
    taken, update = [], gglm.Estimator.update

    def without_idle(self, counts, *, idle, **rest):
        taken.append((len(counts), len(counts) + idle.sum()))
        update(self, counts, **rest)

    monkeypatch.setattr(gglm.Estimator, "update", without_idle)
    gglm_cli("replay", *devices, "--timezone", BERLIN)
    # The other rows are three joins, and two changes of the clock in each run.
    assert np.sum(taken, axis=0).tolist() == [4 * 26 + 3 + 4 * 2, 4 * 25_000_001 + 3]
    taken.clear()
    gglm_cli("replay", *devices, "--placebo", 2)
    rows, steps = np.sum(taken, axis=0)
    assert rows < 1000 < 290_000_000 < steps


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["fit"], "This command needs"),
        (["evaluate", "--test-from", 9], "This command needs"),
        (["replay", "--season", "1d"], "A model with seasons"),
        (["replay", "--drift", "1h"], "A model with drift"),
        (
            [
                "replay",
                "--method",
                "basic",
                "--horizon",
                10**9,
                "--max-baseline",
                1,
                "--max-branching",
                1,
            ],
            "the basic method",
        ),
        (["replay", "--cumulative"], "Running totals"),
    ],
)
def test_the_limit_on_bins_names_its_cause(gglm_cli, devices, command, cause):
    said = " ".join(gglm_cli(*command, *devices, expect=2).split())
    assert "100,000,007 bins are more than 50,000,000" in said
    assert cause in said


def test_step_numbers_stay_exact(gglm_cli, devices):
    span = "--from", "1990-01-01", "--until", "2030-01-01"
    said = gglm_cli("replay", *devices, "--bin", "0.001ms", *span, expect=2)
    assert "more than 1,000,000,000,000,000" in " ".join(said.split())


@pytest.mark.parametrize("stray", [False, True])
def test_a_stray_time_in_one_run_gets_a_warning(devices, stray):
    path = devices[0]
    path.write_text(path.read_text() + "2003-03-01 00:00:00+00:00,a,2\n" * stray)
    options = FileOptions(events=True, bin=span("1s"), run_column="unit")
    with opened([path], options, InputOptions(), ColumnOptions(), id) as table:
        assert ("run '2' has no event between 2003" in " ".join(table.notes)) == stray
