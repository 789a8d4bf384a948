"""What the live page takes from the daemon's history, and what it must not."""

import shutil
import time
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from tests.support.snapshots import invented

import gglm
from gglm_connectors.jobs.recorder import Recorder
from gglm_connectors.outputs.history import HistoryFolder, HistoryPoint
from gglm_connectors.outputs.page.dates import Dates
from gglm_connectors.outputs.page.recall import recalled
from gglm_connectors.outputs.page.trace import Trace
from gglm_connectors.outputs.words.origin import Origin
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import ShiftedGrid, TimeGrid

MINUTES, NUMBERS = TimeGrid("microsecond", 60_000_000), TimeGrid()
START = MINUTES.first_from(datetime(2024, 1, 1, tzinfo=UTC))


@cache
def at(steps, width=2):
    return replace(invented(width, seed=steps), steps=steps)


@pytest.fixture
def write(tmp_path):
    """Writes one part."""

    def one_part(*steps, stream="k", model="mine", width=2, start=START):
        folder = HistoryFolder(tmp_path, 0, model)
        for count in steps:
            folder.add(HistoryPoint(stream, at(count, width), MINUTES.time(start + count)))
        folder.flush()
        return max(tmp_path.iterdir())

    return one_part


@pytest.fixture
def recall(tmp_path):
    def points(steps, grid=MINUTES, width=2):
        now = at(steps, width)
        (first,) = Trace().extended(now, grid.time(START + steps)).points
        parts = HistoryFolder(tmp_path, 0, "mine").parts_before(time.time())
        return recalled(parts, "k", first, now.totals, grid)

    return points


def steps(points):
    return [point.steps for point in points]


@pytest.mark.parametrize("grid", [MINUTES, NUMBERS])
@pytest.mark.parametrize("width", [2, 150], ids=["small", "with only the strongest totals"])
def test_points_come_back_as_the_solver_would_have_kept_them(write, recall, grid, width):
    write(100, 200, width=width)
    write(250, stream="another", width=width)
    write(300, 400, width=width)
    points = recall(400, grid, width)
    assert [(p.steps, p.time) for p in points] == [
        (n, grid.time(START + n)) for n in (100, 200, 300)
    ]
    rows = np.argsort(at(400, width).totals.estimate)[-3:]
    for point in points:
        then = at(point.steps, width)
        assert point.totals(rows)["upper"] == pytest.approx(then.totals.upper[rows])
        assert point.spectral_radius.item() == pytest.approx(then.spectral_radius)


def test_a_long_history_is_thinned_and_keeps_its_ends(write, recall):
    write(*range(100, 170))
    found = steps(recall(170))
    assert (len(found), found[0], found[-1]) == (30, 100, 169)


def test_steps_that_a_crash_repeated_count_once(write, recall):
    write(100, 200, 220)
    write(200, 200, 300, 330)
    assert steps(recall(310)) == [100, 200, 300]


@pytest.mark.parametrize(
    "earlier",
    [
        {"model": "another"},
        {"width": 3},
        {"width": 1},
        {"start": START + 500},  # its times leave no room for the steps since
    ],
)
def test_another_model_or_other_locations_or_times_are_left_out(write, recall, earlier):
    write(50, 100, **earlier)
    write(200, 300)
    assert steps(recall(400)) == [200, 300]


@pytest.mark.parametrize("grid", [MINUTES, NUMBERS])
def test_a_stream_that_began_again_has_nothing_of_the_one_before(write, recall, grid):
    write(100, 5000, start=START - 10_000)
    assert recall(400, grid) == ()
    write(200, 300)
    assert steps(recall(400, grid)) == [200, 300]


def test_parts_of_earlier_releases_name_no_model_and_are_left_out(write, recall, tmp_path):
    old = next((Path(__file__).parents[1] / "fixtures").rglob("*.parquet"))
    shutil.copy(old, tmp_path / "20240101T000000.000000Z-0a1b2c3d.parquet")
    write(100).rename(tmp_path / "20240102T000000.000000Z-0a1b2c3d.parquet")
    write(200)
    assert steps(recall(400)) == [200]
    assert {100, 200} < set(parquet.read_table(tmp_path)["steps"].to_pylist())


def rewritten(change):
    return lambda part: parquet.write_table(change(parquet.read_table(part)), part)


@pytest.mark.parametrize(
    "damage",
    [
        lambda part: part.write_bytes(b""),
        lambda part: part.write_bytes(part.read_bytes()[:-50]),
        lambda part: part.write_bytes(b"PAR1" + bytes(500) + part.read_bytes()[504:]),
        lambda part: (part.unlink(), part.mkdir()),
        rewritten(lambda table: pa.table({"stream": [1]})),
        rewritten(lambda table: table.replace_schema_metadata({"gglm.history.version": "2"})),
    ],
)
def test_a_damaged_or_foreign_part_is_passed_over(write, recall, damage, caplog):
    write(100)
    damage(write(200))
    write(300)
    assert steps(recall(400)) == [100, 300]
    assert "history not read" in caplog.text


def test_a_report_dates_a_change_by_its_row_after_a_wrong_clock():
    estimator, recorder, shift = gglm.Estimator(["a"]), Recorder([], None), 720
    block = Block(START + shift + np.arange(100), np.ones((100, 1)), np.zeros((100, 0)))
    recorder.feed("s", estimator, ShiftedGrid(**asdict(MINUTES), shift=shift), block)
    dates = Dates(Origin(MINUTES, recorder.row_numbers[estimator]), None)
    assert dates.of_step(int(block.at[6]), 7) == f"{MINUTES.time(START + 6):%F %R}"


def test_a_live_page_dates_a_row_only_if_no_gap_or_wrong_clock_is_in_the_way():
    estimator, numbers = gglm.Estimator(["a"]), START + np.r_[:501, 600:1099]
    estimator.keep_rates()
    estimator.update(np.ones((1000, 1)), at=numbers)
    dates = Dates(Origin(MINUTES), estimator.rates())
    for row in 1, 7, 499, 505, 1000:
        assert dates.of_row(row) == f"{MINUTES.time(numbers[row - 1]):%F %R}"
    assert [dates.of_row(row) for row in (502, 1001)] == ["step 502", "step 1,001"]
    assert replace(dates, on_grid=False).of_row(7) == "step 7"
