"""Outputs of a model with many influences, which build few labels and hold few rows at once."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from pyarrow import parquet
from tests.support.snapshots import forecast_for, invented

import gglm
from gglm_connectors.outputs import history, terminal
from gglm_connectors.outputs.as_json import as_json, json_bytes, json_pieces, json_text
from gglm_connectors.outputs.page.dates import Dates
from gglm_connectors.outputs.page.trace import Trace
from gglm_connectors.outputs.page.view import view
from gglm_connectors.outputs.prometheus import backfill, series
from gglm_connectors.outputs.ranking import Selection, Verdicts
from gglm_connectors.outputs.verdict import advice
from gglm_connectors.outputs.words.origin import Origin

WIDTH = 340  # more influences than a piece of history has rows
LINKS = [(n, 2 * n, ("certified", "likely", "doubtful")[n % 3], 10.0 + n) for n in range(50)]
NOW = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.fixture
def built(monkeypatch):
    """A list that gains an item for each label that is built."""
    found, new = [], gglm.Label.__new__
    monkeypatch.setattr(gglm.Label, "__new__", lambda *a, **k: found.append(0) or new(*a, **k))
    return found


@pytest.fixture
def point():
    return history.HistoryPoint("s", invented(WIDTH, LINKS), NOW)


def through(sink, point):
    with sink as add:
        add(point)


def short(snapshot):
    return replace(snapshot, outcomes=dict.fromkeys(snapshot.locations, gglm.Outcome.WARMING_UP))


# Each output, and the labels that it may build beside those of the links.
OUTPUTS = {
    "terminal": (lambda p, _: terminal.show(p.snapshot, False), 3 * terminal.MAX_ROWS),
    "json": (lambda p, _: terminal.show(p.snapshot, True), 0),
    "advice": (lambda p, _: advice(short(p.snapshot))[0], 0),
    "look-up": (lambda p, _: p.snapshot.influence(target="339", source="7", lag=1), 0),
    "metrics": (lambda p, _: list(series.families({"s": p.snapshot}, 3000)), 1000),
    "backfill": (lambda p, path: through(backfill.to_file(path, 3000), p), 1000),
    "history": (lambda p, path: through(history.to_file(path), p), 0),
    "trace": (lambda p, _: Trace().extended(p.snapshot, NOW), 0),
}


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_builds_labels_only_for_what_it_shows(point, built, tmp_path, capfd, name):
    write, most = OUTPUTS[name]
    write(point, tmp_path / "out")
    assert len(built) <= most + 3 * len(LINKS)


def test_the_page_builds_labels_only_for_what_it_holds(point, built):
    snapshot = point.snapshot
    trace, forecast = Trace().extended(snapshot, NOW), forecast_for(snapshot)
    built.clear()
    found = view("s", snapshot, trace, forecast, gglm.Options(), Dates(Origin(), None))
    held = len(found["others"]["source"]) + len(found["lagged"]["source"])
    assert held <= len(built) <= held + 3 * WIDTH < WIDTH**2 / 2


def test_a_trace_keeps_the_strongest_totals_and_invents_no_others(point):
    now, before = point.snapshot, invented(WIDTH, LINKS[:1])
    rows = np.array([0, before.totals.estimate.argmin(), now.link_rows[0]])
    (first, last) = Trace().extended(before, NOW).extended(now, NOW).points
    assert len(first.intervals) < WIDTH**2 / 5
    assert first.totals(rows)["estimate"][:2] == pytest.approx([0.3, np.nan], nan_ok=True)
    assert last.totals(rows)["upper"][2] == pytest.approx(now.links[0].upper)


@pytest.mark.parametrize("count", [1, 7, 60, 399, 400, 500])
def test_the_strongest_rows_are_those_of_a_full_sort(count):
    random = np.random.default_rng(count)
    estimate = random.integers(-3, 4, 400).astype(float)  # with many ties
    estimate[::50], reach = np.nan, random.choice([2.5, 9], 400, p=[0.1, 0.9])
    lower, upper = np.nan_to_num(estimate) - reach, np.nan_to_num(estimate) + reach
    snapshot = invented(20)
    bounds = gglm.Bounds(snapshot.totals.labels, estimate, lower, upper)
    order = np.lexsort((-abs(estimate), -np.maximum(np.maximum(lower, -upper), 0)))
    found = Selection(bounds, np.arange(400)).strongest(count, Verdicts(snapshot))
    assert found.rows.tolist() == order[:count].tolist()


def test_json_in_pieces_is_the_text_of_the_whole():
    snapshot = invented(101, LINKS, lags=[(1, 1), (2, 3)], covariates=['é"%s\\'])
    upper = snapshot.parameters.upper.copy()
    upper[:5] = np.inf, np.nan, 1e22, 1e-7, -0.0
    snapshot = replace(snapshot, parameters=replace(snapshot.parameters, upper=upper))
    snapshot = replace(snapshot, previous=invented(2))
    pieces = list(json_pieces(as_json(snapshot, stream="s")))
    text = "".join(pieces)
    assert max(map(len, pieces)) < len(text) / 2
    whole = json.loads(text)
    assert len(whole["previous"]["totals"]) == 4
    whole["parameters"] = [
        {key: value for key, value in label._asdict().items() if value or key in ("source", "lag")}
        | interval._asdict()
        for label, interval in snapshot.parameters
    ]
    same = json_text(whole) == text == json_bytes(as_json(snapshot, stream="s")).decode()
    assert same  # and not the comparison itself, which would take pytest minutes to explain


def test_history_has_every_row_once_and_a_point_in_one_part(point, tmp_path):
    outcomes = dict(point.snapshot.outcomes) | {"339": gglm.Outcome.REJECTED}
    point = point._replace(snapshot=replace(point.snapshot, outcomes=outcomes))
    assert max(map(len, history.pieces(point))) < 2 * WIDTH**2
    through(history.to_file(tmp_path / "file"), point)
    history.HistoryFolder(tmp_path / "parts", 0).add(point)
    (part,) = (tmp_path / "parts").iterdir()
    table, totals = parquet.read_table(part), point.snapshot.totals
    assert table.equals(parquet.read_table(tmp_path / "file"))
    assert len(table) == 1 + 2 * WIDTH + 2 * WIDTH**2
    last = table.slice(len(table) - len(totals)).to_pydict()
    assert list(map(gglm.Label, last["target"], last["source"])) == list(totals.labels)
    assert last["lower"] == totals.lower.tolist()
    assert last["outcome"] == ["ok"] * (len(totals) - WIDTH) + ["rejected"] * WIDTH
