"""What is in deploy/, checked with whatever can run without Docker, Grafana or a cluster."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import kubernetes_validate
import numpy as np
import pytest
import yaml
from tests.support.processes import GGLM, Process, free_port, get, need, wait_for
from tests.support.streams import message

import gglm
from gglm_connectors.binning.status import Status as BinStatus
from gglm_connectors.daemon import web
from gglm_connectors.daemon.solve_scheduler import SolveScheduler
from gglm_connectors.daemon.status import Status
from gglm_connectors.options.groups import (
    DaemonOptions,
    InputOptions,
    KafkaOptions,
    MessageOptions,
    ModelOptions,
    ServingOptions,
)
from gglm_connectors.options.loading import read_config
from gglm_connectors.options.units import size

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = [
    r
    for g in yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    for r in g["rules"]
]
ALERTS = [rule for rule in RULES if "alert" in rule]
(NEAR_CRITICAL,) = (rule for rule in ALERTS if rule["alert"] == "GglmNearCritical")
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
MANIFESTS = list(yaml.safe_load_all((DEPLOY / "kubernetes/gglm.yaml").read_text()))
(CONTAINER,) = MANIFESTS[2]["spec"]["template"]["spec"]["containers"]
UNIT = (DEPLOY / "systemd/gglm.service").read_text()

# For each alert: a series, and its values each minute when it should fire and when it should not.
CASES = {
    "GglmDown": ('gglm_source_up{instance="x"}', "0x40", "1x37 0 0 0"),
    "GglmStalled": ('gglm_steps_total{stream="x"}', "5x40", "0+1x40"),
    "GglmLagging": ('gglm_lag_messages{partition="x"}', "20000+10x40", "90000-100x40"),
    "GglmInputRejected": ('gglm_rejected_messages_total{reason="x"}', "0+1x40", "0x20 1x20"),
    "GglmEventsRejected": ('gglm_bin_rejected_events_total{reason="x"}', "0+1x40", "0x20 1x20"),
    "GglmCheckpointStale": ('gglm_checkpoint_age_seconds{partition="x"}', "0+60x40", "30x40"),
    "GglmPartitionDown": ('gglm_partition_up{partition="x"}', "0x40", "1x37 0 0 0"),
    "GglmTopicCompacted": ('gglm_topic_compacted{instance="x"}', "1x40", "0x40"),
    "GglmTimeJumped": ('gglm_stream_events_total{event="jumped"}', "0x30 1x10", "3x40"),
    "GglmStreamRestarted": ('gglm_stream_events_total{event="restarted"}', "0x30 1x10", "3x40"),
    "GglmLocationMissing": ('gglm_location_missing{stream="x", target="x"}', "1x40", "_x30 1x10"),
    "GglmLocationsIgnored": ('gglm_ignored_locations{stream="x"}', "1x40", "0x40"),
    "GglmModelRejected": ('gglm_rejected_locations{stream="x"}', "1x40", "0x40"),
    "GglmAssumptionContradicted": ('gglm_warnings{stream="x"}', "1x40", "0x40"),
    "GglmCheckFailed": ('gglm_failed_checks{stream="x", check="x"}', "1x40", "0x40"),
    "GglmRegimeChanged": ('gglm_stream_changes_total{stream="x"}', "0x30 1x10", "3x40"),
    "GglmNearCritical": ('gglm_spectral_radius_lower{stream="x"}', "0.95x40", "0.6x40"),
    "GglmBurst": (
        'gglm_stream_surprises_total{stream="x", below="1e-09"}',
        "0x35 1x5",
        "0x10 1x30",
    ),
}


def run(*arguments):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def assert_alert(rule, inputs, fires, folder):
    """`inputs` has each series' values. The alert has the first one's labels that read "x"."""
    need("promtool", install="Prometheus")
    texts = {key: re.sub(r"\{\{.*?\}\}", "x", text) for key, text in rule["annotations"].items()}
    labels = dict.fromkeys(re.findall(r'(\w+)="x"', next(iter(inputs))), "x") | rule["labels"]
    alerts = [{"exp_labels": labels, "exp_annotations": texts}] * fires
    test = {
        "interval": "1m",
        "input_series": [{"series": key, "values": values} for key, values in inputs.items()],
        "alert_rule_test": [{"eval_time": "40m", "alertname": rule["alert"], "exp_alerts": alerts}],
    }
    files = [str(DEPLOY / "prometheus/rules.yml")]
    (folder / "test.yml").write_text(json.dumps({"rule_files": files, "tests": [test]}))
    run("promtool", "test", "rules", folder / "test.yml")


@pytest.mark.parametrize("rule", ALERTS, ids=lambda rule: rule["alert"])
def test_each_alert_fires_and_stays_quiet(rule, tmp_path):
    series, firing, quiet = CASES[rule["alert"]]
    assert len(rule["annotations"]["runbook"]) > 50
    assert_alert(rule, {series: firing}, True, tmp_path)
    assert_alert(rule, {series: quiet}, False, tmp_path)


@pytest.mark.parametrize(
    ("doubt", "fires"),
    [
        ('gglm_failed_checks{stream="x", check="moving_baseline"}', False),
        ('gglm_failed_checks{stream="x", check="rhythm"}', False),
        ('gglm_doubtful_links{stream="x"}', False),
        ('gglm_failed_checks{stream="x", check="together"}', True),
        ('gglm_failed_checks{stream="other", check="rhythm"}', True),
    ],
)
def test_a_radius_in_doubt_is_not_near_critical(doubt, fires, tmp_path):
    radius = {'gglm_spectral_radius_lower{stream="x"}': "0.95x40"}
    assert_alert(NEAR_CRITICAL, radius | {doubt: "1x40"}, fires, tmp_path)
    assert_alert(NEAR_CRITICAL, radius | {doubt: "0x40"}, True, tmp_path)


def test_prometheus_scrapes_what_compose_serves_and_bin_has_the_rules_metrics():
    jobs = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    commands = {name: " ".join(s.get("command", [])) for name, s in COMPOSE.items()}
    ports = {name: re.findall(r"--listen \S+:(\d+)", text) for name, text in commands.items()}
    assert {target for job in jobs for target in job["static_configs"][0]["targets"]} == {
        f"{name}:{port}" for name in ports for port in ports[name]
    }
    exported = {
        sample.name for family in BinStatus(closed_until=0).collect() for sample in family.samples
    }
    assert set() < set(re.findall(r"gglm_bin_\w+", json.dumps(RULES))) <= exported


def test_no_alert_reads_likely_links():
    assert "gglm_likely" not in json.dumps(RULES)


def test_no_number_on_the_dashboard_is_green():
    assert "green" not in (DEPLOY / "grafana/dashboard.json").read_text()


def test_the_dashboard_is_what_its_code_builds():
    built = run(sys.executable, DEPLOY / "grafana/dashboard.py")
    assert built == (DEPLOY / "grafana/dashboard.json").read_text()


def test_every_query_returns_data_from_a_running_daemon(broker, daemon, prometheus):
    run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    topic = broker.topic()
    # The first regime has certified links. The second has a change, a failed check and doubts.
    regimes = [gglm.Simulator([[base, 0.3, 0], [0.5, 0.4, 0.1]]).draw(3000) for base in (1, 4)]
    messages = [(b"shop", message(t, row)) for t, row in enumerate(np.vstack(regimes).tolist())]
    running = daemon(topic)
    server = prometheus(running.address)
    broker.send(topic, messages[:3000])
    wait_for(lambda: server.query("gglm_steps_total offset 2s == 3000"))
    broker.send(topic, messages[3000:])
    wait_for(lambda: server.query("gglm_steps_total == 6000"))
    broker.send(topic, [(b"shop", message(t, [1, None])) for t in range(6000, 6040)])
    wait_for(lambda: server.query('gglm_location_missing{target="s1"}'))

    board = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    queries = [target["expr"] for panel in board["panels"] for target in panel.get("targets", [])]
    queries += [annotation["expr"] for annotation in board["annotations"]["list"]]
    for variable in board["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append(f"count by ({label}) ({series}) unless count({series})")
    queries += sorted(set(re.findall(r"gglm_(?!bin_)\w+", json.dumps(RULES))))
    assert len(queries) > 50
    now = float(server.query("vector(time())")[0]["value"][1])
    names = {
        "stream": "shop",
        "target": "s1",
        "source": "s0",
        "__rate_interval": "20s",
        "__interval": "2s",
    }
    for query in queries:
        expression = re.sub(r"\$(\w+)", lambda found: names[found[1]], query)
        found = server.query(expression, start=now - 60, end=now + 1, step=1)
        # A link is likely only for a while. test_dashboard.py gives that query its data.
        assert found or "gglm_likely_link_evidence{" in query, expression


def test_the_commented_config_is_valid_with_every_key_switched_on(tmp_path):
    text = re.sub(r'(?m)^# (?=[\w"][\w" -]* = |\[)', "", (DEPLOY / "gglm.toml").read_text())
    (tmp_path / "all.toml").write_text(text)
    groups = ModelOptions, InputOptions, MessageOptions, KafkaOptions, ServingOptions, DaemonOptions
    values = read_config(tmp_path / "all.toml", groups)
    assert len(values) == len(re.findall(r"(?m)^[\w-]+ = ", text)) + 1
    assert gglm.Options(contrasts=values["contrasts"]).contrasts


def test_compose_and_kubernetes_files_match_their_schemas():
    run(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "compose-spec",
        DEPLOY / "compose.yaml",
    )
    for volume in (v for service in COMPOSE.values() for v in service.get("volumes", [])):
        assert not volume.startswith(".") or (DEPLOY / volume.split(":")[0]).exists()
    for manifest in MANIFESTS:
        kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)


def test_the_memory_limit_holds_all_that_max_memory_allows():
    text = (DEPLOY / "kubernetes/gglm.yaml").read_text()
    config = tomllib.loads(MANIFESTS[0]["data"]["gglm.toml"])
    each = size(config["max-memory"]) if "max-memory" in config else InputOptions().max_memory
    limit = size(CONTAINER["resources"]["limits"]["memory"])
    sizing = (DEPLOY.parent / "docs/sizing.md").read_text()
    base = size(re.search(r"peaks at (\d+ MB)", sizing)[1]) + size("128MB")  # and the listener's
    factor = float(re.search(r"That is ([\d.]+) times", sizing)[1])
    partitions = (limit - base) // (factor * each)
    assert partitions >= MANIFESTS[2]["spec"]["replicas"]
    assert partitions >= int(re.search(r"limit is for (\d+) partitions", text)[1])
    assert not re.search("(?m)^Memory(Max|High)=", UNIT), "check the unit's limit here too"


def test_the_startup_probe_waits_for_compiling():
    probe, status = CONTAINER["startupProbe"], Status()
    with closing(SolveScheduler(1)) as scheduler:
        route = web.routes(status, scheduler, ServingOptions())[probe["httpGet"]["path"]]
        assert route({}).status == 503
        status.started = True
        assert route({}).status == 200
    # GglmDown is patient with a new pod for as long.
    assert (
        f"process_start_time_seconds < {probe['periodSeconds'] * probe['failureThreshold']}"
        in str(RULES)
    )


def test_the_systemd_unit_verifies_and_is_hardened(tmp_path):
    need("systemd-analyze", install="systemd")
    unit = tmp_path / "gglm.service"
    unit.write_text(UNIT.replace("/opt/gglm/bin", str(Path(sys.executable).parent)))
    assert "gglm.service" not in run("systemd-analyze", "verify", "--man=no", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


@pytest.mark.parametrize("deployment", ["image", "compose", "systemd", "kubernetes"])
def test_each_deployments_own_command_and_config_run(deployment, broker, tmp_path):
    arguments = {
        "image": json.loads(re.search(r"CMD (.*)", (DEPLOY / "Dockerfile").read_text())[1]),
        "compose": COMPOSE["gglm"]["command"],
        "systemd": shlex.split(re.search(r"ExecStart=(.*)", UNIT)[1])[1:],
        "kubernetes": CONTAINER["args"],
    }[deployment]
    text = (
        MANIFESTS[0]["data"]["gglm.toml"]
        if deployment == "kubernetes"
        else (DEPLOY / "gglm.toml").read_text()
    )
    path, address = tmp_path / "gglm.toml", f"127.0.0.1:{free_port()}"
    local = {
        "kafka:9092": broker.address,
        '"counts"': f'"{broker.topic()}"',
        "/var/lib/gglm": str(tmp_path / "state"),
    }
    local |= {
        "/etc/gglm/gglm.toml": str(path),
        "0.0.0.0:9464": address,
        "500000": "50",
        "--speed 100": "--speed 1e6",
    }

    def here(text):
        return re.sub("|".join(map(re.escape, local)), lambda found: local[found[0]], text)

    path.write_text(f'listen = "{address}"\n' + here(text))
    producer = here(COMPOSE["producer"]["command"][0]).replace("gglm ", shlex.join(GGLM) + " ")
    run("sh", "-c", producer)
    with Process([*GGLM, *map(here, arguments)], tmp_path / "log", afresh=True) as started:
        wait_for(
            lambda: 'gglm_steps_total{stream="simulated"} 50' in get(f"http://{address}/metrics")[1]
        )
        assert get(f"http://{address}/readyz")[0] == 200
        assert started.stop() == 0
