import json
import re
import subprocess
from contextlib import closing
from http.client import HTTPConnection

import pytest
from kafka import KafkaConsumer
from prometheus_client.parser import text_string_to_metric_families
from tests.interface import sample, surface
from tests.support.broker import PASSWORD, USER
from tests.support.processes import Daemon, wait_for
from tests.support.snapshots import invented

from gglm_connectors.outputs.prometheus.series import families as series_of

ROUTES = "/", "/healthz", "/metrics", "/readyz", "/snapshot.json"


def messages(rows, key=b"shop"):
    for t, api, db, heat in rows:
        value = {"t": t, "counts": {"api": api, "db": db}, "covariates": {"heat": heat}}
        yield key, json.dumps(value).encode()


@pytest.fixture(scope="module")
def running(broker, tmp_path_factory):
    """A daemon that has solved the whole sample, and rejected one message too long to copy."""
    folder, topic, dead = tmp_path_factory.mktemp("daemon"), broker.topic(), broker.topic()
    # The routes show the first stream by name. The others add the series of trouble.
    broker.send(topic, [(b"shop", b"?" * 600_000), *messages(sample.rows())])
    broker.send(topic, messages(sample.loaded_rows(), b"under load"))
    broker.send(topic, messages([(t, 1, None, 0) for t in range(40)], b"without db"))
    flags = *sample.MODEL, "--dead-letter-topic", dead
    with Daemon(broker, topic, folder / "state", folder, *flags) as daemon:

        def solved():
            status, text = daemon.get("/snapshot.json?stream=shop")
            assert status != 404 or text.startswith("{"), "gone: /snapshot.json"
            return status == 200 and json.loads(text)["steps"] == sample.STEPS

        wait_for(solved, f"the last step; see {daemon.log}")
        daemon.state, daemon.dead_letter_topic = folder / "state", dead
        yield daemon


@pytest.fixture(scope="module")
def series(running):
    """The type and sample of each of gglm's own series."""
    # A link is likely only for a while, so no stream can be relied on to end with one.
    made = {f.name: f for f in series_of({"shop": invented(2, [(0, 1, "likely", 9)])}, 100)}
    (likely,) = text_string_to_metric_families(made["gglm_likely_link_evidence"].as_text())

    def complete():
        families = text_string_to_metric_families(running.get("/metrics")[1])
        own = [family for family in families if family.name.startswith("gglm_")]
        own = [likely if family.name == likely.name else family for family in own]
        return all(f.samples for f in own) and [(f.type, s) for f in own for s in f.samples]

    return wait_for(complete, "a series of every metric, to show its labels")


def test_metrics(series, assert_pinned):
    # One entry for all labels, because even one more breaks queries that match two metrics.
    found = [f"{s.name}: {kind} {{{', '.join(sorted(s.labels))}}}" for kind, s in series]
    # Queries select by these labels' values, so their spelling counts too.
    spelt = "ahead", "below", "check", "event", "lag"
    found += [f'label {k}="{v}"' for _, s in series for k, v in s.labels.items() if k in spelt]
    assert_pinned("metrics", found)


def test_reasons_for_rejecting(series, assert_pinned):
    rejected = [s for _, s in series if s.name == "gglm_rejected_messages_total"]
    assert_pinned("reasons", [s.labels["reason"] for s in rejected])


def test_dead_letter_headers(running, broker, assert_pinned):
    config = {"bootstrap_servers": broker.address, "auto_offset_reset": "earliest"}
    with closing(KafkaConsumer(running.dead_letter_topic, **config)) as consumer:
        (letters,) = wait_for(lambda: consumer.poll(500), "a dead letter").values()
    assert_pinned("dead-letters", dict(letters[0].headers))


def test_routes(running, assert_pinned):
    wait_for(lambda: running.get("/readyz")[0] != 503, "readiness")
    # The answer to an unknown path shows new routes. Those with an underscore are the page's own.
    listed = re.findall(r"/(?!_)\S*", running.get("/unknown")[1])
    found = []
    for path in {*ROUTES, *listed, "/snapshot.json?stream=shop", "/snapshot.json?stream=absent"}:
        with closing(HTTPConnection(running.address)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            kind, body = reply.headers.get_content_type(), reply.read()
        found.append(f"{path}: {reply.status} {kind}")
        if kind == "application/json" and path != "/snapshot.json?stream=shop":
            found += surface.json_paths(path, json.loads(body))
    assert_pinned("routes", found)


def test_inspect_says_where_a_daemons_stream_is(running, gglm_cli):
    """The pinned keys are those of a replay's state, where these two are null."""
    wait_for(lambda: any(running.state.glob("partition-0/*.ckpt")), "a checkpoint")

    def place():
        found = gglm_cli("inspect", running.state, "--stream", "shop", "--json")
        return found["offset"] > 2 * sample.STEPS + 40 and (found["partition"], found["offset"])

    assert wait_for(place, "the last step's checkpoint") == (0, 2 * sample.STEPS + 41)


def test_passwords_come_from_the_environment(own_broker, gglm_cli, monkeypatch, tmp_path):
    topic, key, certificate = own_broker.topic(), tmp_path / "key.pem", own_broker.certificate
    own_broker.send(topic, messages(sample.rows()[:10]))
    lock = ["openssl", "pkey", "-aes256", "-passout", "pass:of-the-key"]
    subprocess.run([*lock, "-in", own_broker.key, "-out", key], check=True)
    monkeypatch.setenv("GGLM_SSL_PASSWORD", "of-the-key")
    monkeypatch.setenv("GGLM_SASL_PASSWORD", PASSWORD)
    found = gglm_cli(
        *("replay", "--bootstrap", own_broker.addresses["SASL_SSL"], "--topic", topic, "--json"),
        *("--security-protocol", "SASL_SSL", "--sasl-username", USER),
        *("--ssl-ca-file", certificate, "--ssl-cert-file", certificate, "--ssl-key-file", key),
    )
    assert (found["stream"], found["steps"]) == ("shop", 10)
