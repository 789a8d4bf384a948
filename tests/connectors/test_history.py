"""Models from the command line, history files, backfills and paced producing."""

import json
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from kafka import KafkaConsumer
from pyarrow import parquet
from tests.support.processes import command

FLIGHTS = Path(__file__).parents[2] / "examples" / "flights.csv"


@pytest.fixture
def rich_model(tmp_path):
    """A table with holes, a gap and a covariate, and a config that uses every part of a model."""
    head, *rows = FLIGHTS.read_text().splitlines()
    rows = [f"{row},{index % 7 / 2}" for index, row in enumerate(rows) if index != 900]
    rows[::97] = [row.replace(",0,", ",,", 1) for row in rows[::97]]
    (tmp_path / "table.csv").write_text("\n".join([head + ",wind", *rows]))
    (tmp_path / "edges.csv").write_text("from,to\nEWR,JFK\nJFK,LGA\n")
    (tmp_path / "gglm.toml").write_text(
        'lags = [1, "2-3"]\nneighbours = "edges.csv"\nseason = ["1d:8", "1w"]\nsigned = true\n'
        'covariates = ["wind"]\ntimezone = "America/New_York"\n[contrasts]\n'
        '"own over EWR" = [{target = "JFK", source = "JFK"},'
        '{target = "JFK", source = "EWR", weight = -1}]'
    )
    return tmp_path / "table.csv", "--config", tmp_path / "gglm.toml"


def test_run_has_every_model_of_replay_and_keeps_a_history(
    broker, daemon, gglm_cli, rich_model, tmp_path
):
    expected, topic = gglm_cli("replay", *rich_model, "--json"), broker.topic()
    assert (len(expected["seasons"]), len(expected["covariates"])) == (3 * (8 + 6), 3)
    gglm_cli("produce", *rich_model, "--bootstrap", broker.address, "--topic", topic)
    running = daemon(topic, *rich_model[1:], "--history", tmp_path / "history")
    running.reach("gglm_steps_total", 4031)
    link = {"source": "EWR", "target": "JFK"}
    (grouped,) = [
        p for p in expected["parameters"] if p.items() >= (link | {"last_lag": 3}).items()
    ]
    assert running.values("gglm_influence_upper", lag="2-3", **link) == [grouped["upper"]]
    assert running.values("gglm_contrast_lower") == [expected["contrasts"][0]["lower"]]
    assert running.stop() == 0

    stored = gglm_cli("inspect", tmp_path / "state", "--json")
    assert all(stored[key] == expected[key] for key in ("parameters", "seasons", "contrasts"))
    rows = parquet.read_table(tmp_path / "history", filters=[("steps", "=", 4031)]).to_pylist()
    assert [r["upper"] for r in rows if r["kind"] == "branching"] == [
        b["upper"] for b in expected["branching"]
    ]


def test_run_carries_on_from_a_file(broker, daemon, gglm_cli, rich_model, tmp_path):
    topic = broker.topic()
    gglm_cli("replay", *rich_model, "--until", "2013-01-20", "--save-state", tmp_path / "state")
    where = "--bootstrap", broker.address, "--topic", topic
    gglm_cli("produce", *rich_model, "--from", "2013-01-19", *where)
    running = daemon(topic, *rich_model[1:])
    running.reach("gglm_steps_total", 4031)
    expected = gglm_cli("replay", *rich_model, "--json")["contrasts"][0]["upper"]
    assert running.values("gglm_contrast_upper") == [expected]


def test_history_holds_what_a_shorter_replay_gives_and_changes_nothing(gglm_cli, tmp_path):
    path = tmp_path / "history.parquet"
    result = gglm_cli("replay", FLIGHTS, "--history", path, "--record-every", 1440, "--json")
    assert result == gglm_cli("replay", FLIGHTS, "--json")
    rows = parquet.read_table(path).to_pylist()
    assert sorted({row["steps"] for row in rows}) == [1440, 2880, 4032]
    shorter = gglm_cli("replay", FLIGHTS, "--until", "2013-01-17", "--json")["parameters"]
    first = [row for row in rows if row["steps"] == 1440 and row["kind"] == "influence"]
    assert [row["lower"] for row in first] == [p["lower"] for p in shorter if p["lag"]]
    assert f"{first[0]['time']:%F %R}" == "2013-01-16 23:50"


def test_a_backfill_loads_into_prometheus(prometheus, gglm_cli, tmp_path):
    history, metrics, name = tmp_path / "h.parquet", tmp_path / "metrics.txt", 'a"\\\nb'
    outputs = "--history", history, "--openmetrics", metrics, "--record-every", 12
    gglm_cli(
        "replay",
        FLIGHTS,
        "--from",
        "2013-01-07T08:00",
        "--until",
        "2013-01-09",
        "--stream",
        name,
        *outputs,
    )
    backfill = "promtool", "tsdb", "create-blocks-from", "openmetrics", metrics, tmp_path / "tsdb"
    subprocess.run(backfill, check=True, capture_output=True)
    server, rows = prometheus(), parquet.read_table(history).to_pylist()
    end = rows[-1]["time"].timestamp()
    for kind in ("influence", "baseline", "branching"):
        for side in ("estimate", "lower", "upper"):
            found = {
                (m["stream"], m["target"], m.get("source"), time): float(value)
                for series in server.query(f"gglm_{kind}_{side}[3d]", time=end)
                for m in [series["metric"]]
                for time, value in series["values"]
            }
            assert len(found) >= 60
            assert found == {
                (name, r["target"], r["source"], r["time"].timestamp()): r[side]
                for r in rows
                if r["kind"] == kind
            }


def test_produce_keeps_the_datas_pace(broker, gglm_cli):
    topic = broker.topic()
    span = "--until", "2013-01-07T01:00", "--speed", 3000
    gglm_cli("produce", FLIGHTS, *span, "--bootstrap", broker.address, "--topic", topic)
    config = {"bootstrap_servers": broker.address, "auto_offset_reset": "earliest"}
    with closing(KafkaConsumer(topic, **config)) as consumer:
        sent = [next(consumer).timestamp for _ in range(6)]
    # No row may be early. The first send also connects, so the pace is taken from after it.
    assert sent[-1] - sent[0] >= 500


def test_standard_input(gglm_cli):
    piped = command("replay", "-", "--json", input=FLIGHTS.read_text())
    assert json.loads(piped.stdout) == gglm_cli("replay", FLIGHTS, "--json")


def test_data_too_short_for_the_model_say_so(gglm_cli):
    text = gglm_cli("replay", FLIGHTS, "--until", "2013-01-07T12:00", "--memory", 20)
    assert "too short to say anything: 'EWR' has 52 usable steps for 61 parameters" in text
    assert "too short" not in gglm_cli("replay", FLIGHTS)


def test_mistakes_around_files(gglm_cli, tmp_path):
    table, edges = tmp_path / "t.csv", tmp_path / "e.csv"
    table.write_text("t,007,008\n1,1,2\n2,0,3\n")
    edges.write_text("from,to\n7,8\n")
    for flags, message in [
        (["--neighbours", edges], "leading zeros"),
        (["--season", "1d"], "needs times"),
        (["--openmetrics", tmp_path / "m"], "needs times"),
        (["--history", table], "would be overwritten"),
        (["--history", tmp_path / "no" / "h"], "cannot write"),
        (["--covariates", "heat"], "no column 'heat'"),
    ]:
        assert message in gglm_cli("replay", table, *flags, expect=2)
    assert sorted(tmp_path.iterdir()) == [edges, table]
