"""A daily tide, from files and from Kafka through to what users see."""

import json
import subprocess

import pytest
from tests.support import tides
from tests.support.stored_cases import CASES, FIXTURES
from tests.support.streams import message

from gglm_connectors.checkpoints.format import Checkpoint
from gglm_connectors.daemon.news import log_news
from gglm_connectors.outputs.prometheus import series

DAYS = 30
TRUE_LINKS = [{"target": "api", "source": "db"}]


@pytest.fixture
def table(tmp_path):
    return tides.write(tmp_path / "tides.csv", DAYS)


def send(broker):
    topic, rows = broker.topic(), tides.counts(DAYS).tolist()
    named = (dict(zip(tides.NAMES, row, strict=True)) for row in rows)
    broker.send(topic, [(b"k", m) for m in map(message, tides.times(DAYS).tolist(), named)])
    return topic


def test_by_default_the_tide_fails_checks_and_only_the_true_link_is_certified(gglm_cli, table):
    found = gglm_cli("replay", table, "--placebo", 2, "--json")
    assert found["certified"] == TRUE_LINKS
    assert sorted(link["verdict"] for link in found["links"]) == ["certified", *["doubtful"] * 3]
    assert {"moving_baseline", "rhythm"} <= {check["check"] for check in found["checks"]}
    assert found["placebo"]["certified"] == [0, 0]
    text = gglm_cli("replay", table)
    assert "All intervals hold" not in text
    assert "--drift" in text
    assert "--season 1d" in text


def test_drift_cures_it(gglm_cli, table):
    found = gglm_cli("replay", table, "--drift", "2h", "--json")
    assert (found["drift"], found["checks"], found["changes"]) == (24, [], [])
    (link,) = found["links"]
    assert found["certified"] == TRUE_LINKS
    assert link["lower"] < tides.LINK < link["upper"]
    assert found == gglm_cli("replay", table, "--drift", 24, "--json")
    assert "All intervals hold" in gglm_cli("replay", table, "--drift", 24)


def test_the_papers_methods_say_that_links_are_unchecked(gglm_cli, table):
    paper = "--method", "basic", "--max-baseline", 30, "--max-branching", 2
    assert gglm_cli("replay", table, *paper, "--json")["checked_from"] is None
    assert "Links are unchecked" in gglm_cli("replay", table, *paper)


def test_the_daemon_reports_the_tide_as_a_replay_does(broker, daemon, gglm_cli, table):
    running = daemon(send(broker))
    running.reach("gglm_steps_total", 288 * DAYS)
    live = json.loads(running.get("/snapshot.json")[1])
    replayed = gglm_cli("replay", table, "--json")
    assert (live["links"], live["checks"]) == (replayed["links"], replayed["checks"])
    assert running.values("gglm_failed_checks", check="rhythm") == [2]
    assert running.values("gglm_link_certified", source="api", target="db") == [0]
    logged = [event["check"] for event in running.events() if event["event"] == "check failed"]
    assert sorted(logged) == sorted({check["check"] for check in live["checks"]})


def test_the_daemon_carries_on_under_drift_from_a_replay(broker, daemon, gglm_cli, table, tmp_path):
    state, model, middle = tmp_path / "state", ("--drift", "2h"), "2027-01-25T00:35"
    gglm_cli("replay", table, *model, "--until", middle, "--stream", "k", "--save-state", state)
    running = daemon(send(broker), *model)
    running.reach("gglm_steps_total", 288 * DAYS)
    assert running.stop() == 0
    stored, replayed = (
        gglm_cli(*call, "--json") for call in (("inspect", state), ("replay", table, *model))
    )
    for key in "drift", "parameters", "links", "checks":
        assert stored[key] == replayed[key]


def test_a_backfill_has_the_verdicts(prometheus, gglm_cli, table, tmp_path):
    gglm_cli(
        "replay",
        table,
        "--until",
        "2027-01-20",
        "--openmetrics",
        tmp_path / "m.txt",
        "--record-every",
        700,
    )
    load = "promtool", "tsdb", "create-blocks-from", "openmetrics", tmp_path / "m.txt"
    subprocess.run([*load, tmp_path / "tsdb"], check=True, capture_output=True)
    server, end = prometheus(), tides.START + 86_400 * 5
    for query in "gglm_failed_checks", "gglm_link_reason", "gglm_doubtful_links":
        assert server.query(f"last_over_time({query}[5d]) > 0", time=end), query


def test_checks_that_start_late_are_logged_once_and_raise_no_alert(caplog):
    path, partition = FIXTURES / "checkpoint-1-wide.ckpt", CASES["wide"].partition()
    Checkpoint.from_bytes(path.read_bytes(), path.name).restore(partition)
    resumed = partition.streams["k"].estimator.solve()
    log_news("k", resumed, None)
    log_news("k", resumed, resumed)
    assert [record.msg for record in caplog.records] == ["checks start late"]
    assert len(resumed.warnings) == 1
    exported = {family.name: family.samples for family in series.families({"k": resumed}, 0)}
    assert exported["gglm_warnings"] == [('stream="k"', 0)]
