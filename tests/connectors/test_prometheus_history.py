"""The Prometheus source on a real server's stored history."""

import json
import subprocess
import threading
from contextlib import closing

import numpy as np
import pyarrow.parquet as pq
import pytest
from tests.support.processes import need, wait_for
from tests.support.prometheus_source import Follower, Proxy, Server
from tests.support.streams import TRUTH, rules

import gglm
from gglm_connectors.checkpoints.store import Store
from gglm_connectors.errors import UsageError
from gglm_connectors.options import units
from gglm_connectors.options.groups import KafkaOptions
from gglm_connectors.options.prometheus import PrometheusOptions
from gglm_connectors.prometheus.api import Api
from gglm_connectors.prometheus.live_source import LiveSource
from gglm_connectors.prometheus.plan import OFFSETS_PER_STEP, Plan
from gglm_connectors.prometheus.range_source import RangeSource
from gglm_connectors.streams.source import Ended, Lost, Progress, Records

START = 1_700_006_400  # a midnight; steps are minutes from here
STEPS, LONG = 240, 25_000
SUM = "sum by (service) (errors_total)"
COUNTS = gglm.Simulator(TRUTH, seed=1).draw(LONG).astype(int)
DELAYED = gglm.Simulator([[1, *[0] * 11, 0.6], [2, *[0] * 12]], seed=1).draw(2000).astype(int)
# Each replica's events between scrapes, by step and by its four scrapes.
EVENTS = dict(
    zip(["a1", "a2", "a3", "d1"], np.random.default_rng(2).poisson(2, (4, STEPS, 4)), strict=True)
)
EVENTS["d1"][40, 2] = 10_000
EVENTS["a2"][130:] = EVENTS["a3"][:132] = 0
OUTAGE = {*range(60, 71)}  # of Prometheus, with the step after it, which has no start
MISSING = {
    "api": OUTAGE | {*range(130, 135), *range(160, 181)},
    "db": OUTAGE | {20, 40, 90, 100, 101, 200},
}


def minute(step):
    return START + 60 * step


def troubled():
    """Two services scraped every 15 seconds, through all that can befall a counter."""
    history = {}
    for replica, events in EVENTS.items():
        total, samples, up = 0, [(START - 10, 0)] * (replica != "a3"), []
        for (step, scrape), count in np.ndenumerate(events):
            time, mine = minute(step) + 5 + 15 * scrape, (replica, step, scrape)
            # After the second of these resets, the counter is past its old value within the step.
            total = (0 if mine in [("d1", 20, 1), ("d1", 40, 1)] else total) + count
            gone = {"a2": step >= 130, "a3": step < 132}.get(replica) or 60 <= step < 70
            failed = mine in [("d1", 90, 1), ("d1", 100, 3)]
            failed |= replica == "a1" and 160 <= step < 180
            if not gone:
                up.append((time, int(not failed)))
                samples += [(time, "NaN" if mine == ("d1", 200, 1) else total)] * (not failed)
        target = f'job="shop",instance="{replica}"'
        service = "db" if replica == "d1" else "api"
        history[f'errors_total{{{target},service="{service}"}}'] = samples
        history[f"up{{{target}}}"] = up
    return history


def counter(counts, first=0, every=60, jitter=0):
    times = minute(first) + every * np.arange(len(counts) + 1.0)
    times += np.random.default_rng(3).uniform(-jitter, jitter, len(times))
    return list(zip(times, np.cumsum([0, *counts]), strict=True))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    api, db = COUNTS[:400].T
    history = troubled() | {
        'long_total{service="api"}': counter(COUNTS[:, 0]),
        'long_total{service="db"}': counter(COUNTS[:, 1]),
        'delayed_total{service="api"}': counter(DELAYED[:, 0]),
        'delayed_total{service="db"}': counter(DELAYED[:, 1]),
        'sites_total{site="eu",service="api"}': counter(api),
        'sites_total{site="eu",service="db"}': counter(db[6:], first=6),
        'sites_total{site="us/é",service="api"}': counter(db),
        'sites_total{service="nowhere"}': counter(db),
        "jittery_total": counter(api, every=15, jitter=0.4),
        "slow_total": counter(api, every=45),
        "seconds_total": counter(api * 0.37),
        'skewed_total{service="api"}': counter(api),
        'skewed_total{service="db"}': counter(db, first=0.5),
        "queue_length": [(minute(step + 1), n) for step, n in enumerate(api) if step != 50],
    }
    # Too few for a page of the usual size.
    limit = "--query.max-samples=15000"
    with Server(tmp_path_factory.mktemp("history"), limit, history=history) as started:
        yield started


@pytest.fixture
def proxy(server):
    with closing(Proxy(server)) as started:
        yield started


@pytest.fixture
def replay(gglm_cli, server):
    def run(query, *flags, url=server.url, until=STEPS, expect=0):
        span = ["--from", START, "--until", minute(until), "--step", "1min"]
        source = ["--prometheus", url, "--query", query]
        return gglm_cli("replay", *source, *span, *flags, expect=expect)

    return run


def planned(url, query, start=0, until=STEPS, **options):
    options = PrometheusOptions(url, query, **options)
    minutes = rules(steps={"step": units.span("1min")})
    plan = Plan.of(options, minutes, str(minute(start)), str(minute(until)))
    return Api(options, KafkaOptions()), plan


def records(*arguments, **options):
    with closing(RangeSource(*planned(*arguments, **options))) as source:
        source.poll(0)
        source.seek(0, 0, None)
        events = iter(lambda: source.poll(0)[0], Ended())
        return [r for event in events if isinstance(event, Records) for r in event.records]


def columns(found, length=STEPS):
    """Each location's counts by step, with None for one that is null or absent."""
    rows = {(r.timestamp // 1000 - START) // 60: json.loads(r.value)["counts"] for r in found}
    names = {name for row in rows.values() for name in row}
    return {name: [rows.get(step, {}).get(name) for step in range(length)] for name in names}


def expected(service, missing):
    true = sum(events.sum(axis=1) for name, events in EVENTS.items() if name[0] == service[0])
    return [None if step in missing else count for step, count in enumerate(true)]


@pytest.mark.parametrize(
    "query",
    [SUM, 'errors_total{job="shop"}', "round(sum by (service) (increase(errors_total[1m])))"],
)
def test_troubles_are_missing_and_all_else_is_exact(server, query):
    found = columns(records(server.url, query))
    assert found == {service: expected(service, steps) for service, steps in MISSING.items()}


@pytest.mark.parametrize(
    ("query", "per_step"),
    [(f"{SUM} * 1", False), (f"{SUM} - sum by (service) (errors_total offset 1m)", True)],
)
def test_in_other_expressions_one_series_in_trouble_spoils_the_step(server, query, per_step):
    found = columns(records(server.url, query, per_step=per_step))
    spoiled = MISSING["api"] | MISSING["db"]
    for service, counts in found.items():
        true = expected(service, spoiled)
        assert all(count in (None, right) for count, right in zip(counts, true, strict=True))
        assert counts.count(None) <= len(spoiled) + 5
    assert found.keys() == MISSING.keys()


@pytest.mark.parametrize("query", [SUM, f"{SUM} * 1"])
def test_the_size_of_pages_changes_no_record(server, monkeypatch, query):
    whole = records(server.url, query)
    for length in (1, 7):
        monkeypatch.setattr("gglm_connectors.prometheus.reader._FIRST_PAGE", length)
        monkeypatch.setattr("gglm_connectors.prometheus.reader._LONGEST_PAGE", length)
        assert records(server.url, query) == whole


@pytest.mark.parametrize("query", ["long_total", "long_total * 1"])
def test_a_long_span_is_paged_and_equals_its_file(replay, gglm_cli, tmp_path, query):
    times = minute(np.arange(LONG))
    table = {"fmt": "%d", "delimiter": ",", "header": "time,api,db", "comments": ""}
    np.savetxt(tmp_path / "counts.csv", np.column_stack([times, COUNTS]), **table)
    from_file = gglm_cli("replay", tmp_path / "counts.csv", "--json")
    found = replay(query, "--json", "--from", "2020-01-01", until=LONG)
    assert found["steps"] == LONG
    assert found | {"notes": 0, "stream": 0} == from_file | {"notes": 0, "stream": 0}


@pytest.mark.parametrize("limit", ["page._MOST_BYTES", "reader._PAGE_SIZE"])
def test_a_large_answer_is_asked_for_in_parts(server, proxy, monkeypatch, limit):
    whole, asked = records(server.url, SUM), []
    proxy.meddle = lambda path, headers: asked.append(path)
    monkeypatch.setattr(f"gglm_connectors.prometheus.{limit}", 10)
    assert records(proxy.url, SUM, until=30) == whole[:30]
    assert sum("query=errors_total" in path for path in asked) >= 30


def test_scrapes_that_miss_round_times_either_way_lose_no_step(server):
    found = columns(records(server.url, "jittery_total", until=100), 100)
    assert found == {"jittery_total": COUNTS[:400, 0].reshape(-1, 4).sum(axis=1).tolist()}


def test_counts_of_each_step_are_taken_as_they_are_and_never_repeated(server):
    true = [None if step in (0, 50, 51) else n for step, n in enumerate(COUNTS[:STEPS, 0])]
    for query in ("queue_length", "sum_over_time(queue_length[1m])"):
        found = columns(records(server.url, query, per_step=True))["queue_length"]
        assert all(count in (None, right) for count, right in zip(found, true, strict=True))
        assert found[52:] == true[52:]


@pytest.mark.parametrize(
    ("query", "flags", "complaint", "cure"),
    [
        ("queue_length", [], "not a counter", ["--per-step"]),
        ("seconds_total", [], "not whole numbers", ["--query", "round(seconds_total)"]),
        ("slow_total", [], "scraped every 45s", ["--step", "90s"]),
        ("long_total", ["--step", "20s"], "scraped every 1min", ["--step", "1min"]),
    ],
)
def test_what_cannot_be_counted_is_refused_with_a_cure(replay, query, flags, complaint, cure):
    message = replay(query, *flags, expect=2)
    assert complaint in message
    assert all(word in message for word in cure)
    assert replay(query, *flags, *cure, "--json")["steps"] > 150


def test_errors_and_notes_say_what_was_found(replay):
    assert "No series matches 'absent_total'" in replay("absent_total", expect=2)
    assert "parse error" in replay("errors_total{job=}", expect=2)
    assert "no step lies between" in replay(SUM, until=0, expect=2)
    unlabelled = replay("errors_total", "--location-label", "servce", expect=2)
    assert "no label servce are left out. One has these: __name__, instance, job, se" in unlabelled
    notes = " ".join(replay("errors_total", "--json")["notes"])
    assert "differ only in instance are added up, as in 'shop/api'" in notes
    assert "2 as a counter was reset" in notes
    assert "30s apart" in " ".join(replay("skewed_total", "--json")["notes"])
    notes = replay("long_total", "--json")["notes"]
    assert notes == []


def test_labels_make_streams_and_a_series_that_begins_late_is_in_time(replay):
    lines = replay("sites_total", "--stream-label", "site")
    assert "Stream eu: 240 steps of 1 min at 2 locations" in lines
    assert "Stream us/é: 240 steps of 1 min at 1 location" in lines
    one = replay("sites_total", "--stream-label", "site", "--stream", "eu", "--json")
    assert one["locations"] == ["api", "db"]
    assert "Series with no label site are left out" in one["notes"][0]


def test_the_other_flags_of_replay_apply(replay, tmp_path):
    history, report = tmp_path / "history.parquet", tmp_path / "report.html"
    outputs = ["--history", history, "--report", report, "--placebo", 1, "--stream", "shop"]
    found = replay(
        "long_total", "--locations", "db,api", "--from", "2020-01-01", *outputs, "--json"
    )
    assert (found["stream"], found["locations"]) == ("shop", ["db", "api"])
    assert found["placebo"]["runs"] == 1
    # The points are spread over the steps that there are, not over the years before them.
    assert len(set(pq.read_table(history)["steps"].to_pylist())) == STEPS // 2
    assert "shop" in report.read_text()
    found = replay("long_total", "--covariates", "db", "--json")
    assert (found["locations"], found["steps"], found["notes"]) == (["api"], STEPS, [])


def test_partial_answers_and_short_outages_are_asked_again(server, proxy, replay, monkeypatch):
    monkeypatch.setattr("gglm_connectors.prometheus.range_source._PAUSE", 0)
    partial = {"status": "success", "data": {"result": []}, "warnings": ["a store is down"]}
    timeout = {"status": "error", "errorType": "timeout", "error": "query timed out"}
    faults = [(200, {}, json.dumps(partial)), (502, {}, "down"), (503, {}, json.dumps(timeout))]
    proxy.meddle = lambda path, headers: faults and "query=errors" in path and faults.pop()
    assert records(proxy.url, SUM) == records(server.url, SUM)
    assert not faults
    proxy.meddle = lambda path, headers: "query=errors" in path and (200, {}, json.dumps(partial))
    assert "it warns 'a store is down'" in replay(SUM, url=proxy.url, expect=1)


def at(seconds):
    """A `meddle` that sets the server's clock."""
    answer = json.dumps({"status": "success", "data": {"result": [seconds, str(seconds)]}})
    return lambda path, headers: "query=time" in path and (200, {}, answer)


def test_steps_close_by_the_clock_of_prometheus_after_the_grace(proxy, replay):
    proxy.meddle = at(minute(50) + 20)
    assert replay(SUM, "--json", url=proxy.url)["steps"] == 49
    assert replay(SUM, "--json", "--grace", "10s", url=proxy.url)["steps"] == 50
    assert replay(SUM, "--json", "--from", "20min", "--until", "5min", url=proxy.url)["steps"] == 15


def test_a_token_is_read_anew_and_goes_nowhere_else(server, proxy, replay, tmp_path, monkeypatch):
    file, tokens = tmp_path / "token", []

    def rotate(path, headers):
        tokens.append(headers["Authorization"])
        file.write_text(f"secret-{len(tokens)}\n")

    file.write_text("secret-0\r\n", "utf-8-sig")
    proxy.meddle = rotate
    replay(SUM, "--prometheus-token-file", file, url=proxy.url)
    assert tokens == [f"Bearer secret-{n}" for n in range(max(len(tokens), 2))]

    monkeypatch.setenv("GGLM_PROMETHEUS_TOKEN", "secret-env")
    with closing(Proxy(server)) as elsewhere:
        elsewhere.meddle = lambda path, headers: tokens.append("followed")
        for status, complaint in [(307, "never follows"), (401, "refused the login"), (404, "URL")]:
            proxy.meddle = lambda path, headers, status=status: (
                (tokens.append(headers["Authorization"]) or status),
                {"Location": elsewhere.url + path},
                str(headers),
            )
            message = replay(SUM, url=proxy.url, expect=2)
            assert complaint in message
            assert "secret" not in message
    assert tokens[-3:] == ["Bearer secret-env"] * 3
    file.write_text("secret\nsecret")
    assert "secret" not in replay(SUM, "--prometheus-token-file", file, expect=2)


def test_a_private_authority_and_a_password(replay, tmp_path, monkeypatch):
    need("openssl", install="OpenSSL")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=gglm"]
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request, *names], check=True, capture_output=True)
    tls = {"cert_file": certificate, "key_file": key, "client_ca_file": certificate}
    config = {
        "tls_server_config": tls | {"client_auth_type": "RequireAndVerifyClientCert"},
        # The bcrypt hash of the password below.
        "basic_auth_users": {"me": "$2b$04$y82a.5EvxNJI/tG7mV9gteStbxTvrKZAO6yxmFLZI1ka7FULcN41C"},
    }
    (tmp_path / "web.yml").write_text(json.dumps(config, default=str))
    (tmp_path / "password").write_text("sésame 1\n")
    history, web = {"x_total": counter(COUNTS[:STEPS, 0])}, tmp_path / "web.yml"
    with Server(tmp_path, f"--web.config.file={web}", history=history) as server:
        client = ["--ssl-cert-file", certificate, "--ssl-key-file", key]

        def run(*flags, url=f"https://127.0.0.1:{server.port}", expect=2):
            return replay("x_total", *flags, url=url, expect=expect)

        assert "check the URL's scheme" in run(url=server.url)
        assert "give --ssl-ca-file" in run(*client)
        client += ["--ssl-ca-file", certificate]
        assert "Hostname mismatch" in run(*client, url=f"https://localhost:{server.port}")
        assert "refused the login (HTTP 401): give" in run(*client)
        client += ["--prometheus-username", "me"]
        monkeypatch.setenv("GGLM_PROMETHEUS_PASSWORD", "wrong")
        assert "refused the login (HTTP 401): check" in run(*client)
        assert "240 steps" in run(
            *client, "--prometheus-password-file", tmp_path / "password", expect=0
        )
        monkeypatch.setenv("GGLM_PROMETHEUS_PASSWORD", "sésame 1")
        assert "240 steps" in run(*client, expect=0)


def until_caught_up(source):
    """The events up to a loss, or to a report that there is nothing more to read."""
    events, position = [], 0

    def done():
        nonlocal position
        for event in source.poll(0.1):
            events.append(event)
            position = getattr(event, "offsets", {0: position})[0]
            if isinstance(event, Progress) and event.ends.get(0) == position:
                return True
        return events and isinstance(events[-1], Lost)

    wait_for(done, "the source to catch up", pause=0)
    return events


def test_the_daemon_s_source_resumes_anywhere_to_the_records_of_a_replay(server, proxy):
    whole, proxy.meddle = records(server.url, SUM), at(minute(STEPS) + 40)
    with closing(LiveSource(*planned(proxy.url, SUM))) as source:
        for done in (0, 10, 20, 62, 65, 131, 170):
            last = whole[done - 1].offset if done else None
            source.seek(0, last + 1 if done else 0, last)
            events = until_caught_up(source)
            assert [r for e in events if isinstance(e, Records) for r in e.records] == whole[done:]


@pytest.mark.parametrize(("query", "complaint"), [("x{", "parse error"), ("queue_length", "falls")])
def test_a_query_that_cannot_work_stops_a_new_daemon(server, query, complaint):
    with closing(LiveSource(*planned(server.url, query))) as source:
        source.seek(0, 0, None)
        with pytest.raises(UsageError, match=complaint):
            until_caught_up(source)


def test_a_daemon_that_carries_on_only_warns_of_unfit_samples(proxy, caplog):
    proxy.meddle, last = at(minute(STEPS) + 40), START // 60 * OFFSETS_PER_STEP
    with closing(LiveSource(*planned(proxy.url, "slow_total"))) as source:
        source.seek(0, last + 1, last)
        until_caught_up(source)
    assert [record.fields["reason"] for record in caplog.records] == ["misfit", "missing"]


def test_a_position_that_prometheus_no_longer_holds_is_lost(server, proxy):
    proxy.meddle, before = at(minute(STEPS) + 40), (START // 60 - 1000) * OFFSETS_PER_STEP
    with closing(LiveSource(*planned(proxy.url, SUM, start=100))) as source:
        source.seek(0, before + 1, before)
        assert "retention has passed" in until_caught_up(source)[-1].why
        # To go on, it reads all that is left, and not only what follows --from.
        source.seek(0, 0, None)
        found = [r for e in until_caught_up(source) if isinstance(e, Records) for r in e.records]
    assert found == records(server.url, SUM)


def test_the_daemon_carries_on_from_a_replay_through_outages(proxy, replay, tmp_path):
    replay(SUM, "--save-state", tmp_path / "state", until=100)
    replay(SUM, "--save-state", tmp_path / "whole")
    flags = ["--query", SUM, "--step", "1min", "--from", minute(90)]
    proxy.meddle = lambda path, headers: (401, {}, "")
    with Follower(proxy.url, tmp_path, *flags) as daemon:
        wait_for(lambda: "refused the login" in daemon.get("/readyz")[1])
        daemon.reach("gglm_source_up", 0)
        proxy.meddle = at(minute(STEPS) + 40)
        wait_for(lambda: daemon.get("/readyz")[0] == 200)
        daemon.reach("gglm_source_up", 1)
        daemon.reach("gglm_messages_total", STEPS - 90)

        asked, release = threading.Event(), threading.Event()
        later = at(minute(STEPS + 10))
        proxy.meddle = lambda *request: later(*request) or asked.set() or not release.wait(120)
        assert asked.wait(90)
        # A loop that waited for the answer could not stop before the question timed out.
        assert daemon.stop() == 0
        assert "no answer" not in daemon.log.read_text()
        release.set()
    (seed,) = Store(str(tmp_path / "whole")).seeds()
    stream = Store(str(tmp_path / "state")).load(0).streams["default"]
    assert stream.arrays == seed.streams["default"].arrays

    with Follower(proxy.url, tmp_path, *flags, "--query", "errors_total") as daemon:
        assert daemon.process.wait(90) == 2
    assert "belongs to another set-up" in daemon.log.read_text()


def test_auto_finds_a_delay_in_a_query_and_chooses_its_step(gglm_cli, server):
    source = "--prometheus", server.url, "--query", "sum by (service) (delayed_total)"
    span = "--from", START, "--until", minute(len(DELAYED))
    found = gglm_cli("replay", *source, *span, "--auto", "--json")

    assert (found["options"]["step"], found["options"]["lags"]) == ("1min", "1,6")
    assert found["certified"] == [{"source": "db", "target": "api"}]
    assert found["steps"] == len(DELAYED)


def test_auto_chooses_for_the_busiest_of_several_streams(replay):
    shown = replay("sum by (site, service) (sites_total)", "--stream-label", "site", "--auto")
    assert shown.count("on the busiest stream, eu") == 2
