"""The solver, metrics, routes and logs, without a broker."""

import json
import logging
import math
import socket
import threading
from contextlib import closing
from dataclasses import replace

import pytest
from tests.support.processes import get, samples, wait_for
from tests.support.streams import Fed, message, values

import gglm
from gglm_connectors import logs
from gglm_connectors.daemon import web
from gglm_connectors.daemon.solve_scheduler import SolveScheduler
from gglm_connectors.daemon.solver_thread import QUEUE
from gglm_connectors.daemon.status import Status
from gglm_connectors.listener import listening
from gglm_connectors.options.groups import ServingOptions
from gglm_connectors.outputs.prometheus import series


@pytest.fixture
def scheduler():
    with closing(SolveScheduler(every=1e-9)) as started:
        yield started


@pytest.fixture
def site(scheduler):
    status = Status()
    routes = web.routes(status, scheduler, replace(ServingOptions(), stuck_after=1000))
    with listening(("127.0.0.1", 0), routes) as url:
        yield url, status


def scraped(url):
    return {s.name: s.value for s in samples(get(f"{url}/metrics")[1])}


def test_a_slow_solve_stalls_nothing_and_skips_to_the_newest_state(scheduler, site, monkeypatch):
    good, partition, gate, solved = values(400), Fed(), threading.Semaphore(1), []
    honest = gglm.Estimator.solve

    def slow(estimator):
        solved.append(estimator.steps)
        gate.acquire()
        return honest(estimator)

    monkeypatch.setattr(gglm.Estimator, "solve", slow)
    for index in range(4):
        scheduler.update({0: partition.feed(good[100 * index : 100 * index + 100])})
        wait_for(lambda: len(solved) >= min(partition.streams["k"].steps // 100, 2), pause=0.01)
    stale = scraped(site[0])
    assert (stale["gglm_steps_total"], stale["gglm_unsolved_steps"]) == (100, 300)
    assert stale["gglm_solve_age_seconds"] > 0
    gate.release(2)
    scheduler.solver.wait()
    assert solved == [100, 200, 400]
    assert scraped(site[0])["gglm_solve_age_seconds"] == 0


def test_a_busy_loop_and_the_solver_take_turns(scheduler, monkeypatch):
    solver, gate = scheduler.solver, threading.Event()
    honest = gglm.Estimator.solve
    monkeypatch.setattr(gglm.Estimator, "solve", lambda self: gate.wait() and honest(self))
    solver.take_turn(0.01)
    scheduler.update({0: Fed().feed(values(50))})
    assert solver._running is None
    # The turn ends although the solve cannot.
    wait_for(lambda: solver.take_turn(0.01) or solver._running, pause=0)
    gate.set()
    assert wait_for(solver.results)["k"].snapshot.steps == 50


def many(count, messages, partition=None):
    pairs = [(b"s%d" % index, value) for value in messages for index in range(count)]
    return (partition or Fed()).feed(pairs)


def drained(scheduler, partition, **options):
    scheduler.update({0: partition}, **options)
    while scheduler.solver.wait() or scheduler.backlog:
        scheduler.hand_out()
    return scheduler.solver.results()


def test_streams_are_copied_just_in_time_and_the_stalest_go_first(scheduler):
    good, extra = values(40), 5
    partition = many(QUEUE + extra, good[:20])
    scheduler.solver.take_turn(0)
    scheduler.update({0: partition})
    scheduler.solver.wait()
    first = scheduler.solver.results()
    assert (len(first), scheduler.backlog) == (QUEUE, True)

    scheduler.solver.take_turn(0)
    scheduler.update({0: many(QUEUE + extra, good[20:], partition)})
    scheduler.solver.wait()
    steps = {name: result.snapshot.steps for name, result in scheduler.solver.results().items()}
    assert [steps[name] for name in partition.streams if name not in first] == [40] * extra
    assert sorted(steps.values()) == [20] * extra + [40] * QUEUE


def test_streams_that_moved_away_are_no_longer_due(scheduler):
    scheduler.solver.take_turn(0)
    scheduler.update({0: many(QUEUE + 5, values(20))})
    scheduler.forget(0)
    scheduler.hand_out()
    scheduler.solver.wait()
    assert (scheduler.solver.results(), scheduler.backlog) == ({}, False)


@pytest.mark.parametrize(
    ("count", "lag", "waits"),
    [(QUEUE + 1, 10**6, True), (QUEUE + 1, 20_000, False), (3, 10**6, False)],
)
def test_forecasts_wait_only_while_many_streams_are_far_behind(scheduler, count, lag, waits):
    partition = many(count, values(30))
    results = drained(scheduler, partition, lag=lag)
    assert [result.forecast is None for result in results.values()] == [waits] * count
    assert (scheduler.turn_after(1.0) < 0.25) == waits
    again = drained(scheduler, partition, lag=lag)
    assert all(again[name] is result for name, result in results.items())
    # They come once it has caught up, even without a new step.
    assert all(result.forecast for result in drained(scheduler, partition).values())


def test_in_a_hurry_a_fit_serves_until_the_steps_have_doubled(scheduler):
    good = values(100)
    partition = many(QUEUE + 1, good[:40])
    drained(scheduler, partition)
    result = drained(scheduler, many(QUEUE + 1, good[40:70], partition), lag=10**6)["s0"]
    assert (result.fitted_at, result.forecast.latest[-1].tolist()) == (
        40,
        [*json.loads(good[69])["counts"].values()],
    )
    assert not drained(scheduler, many(QUEUE + 1, good[70:], partition), lag=10**6)["s0"].forecast


def test_series_are_written_as_the_client_library_reads_them(scheduler, site):
    names = ['a"},b="', "\\n", "two\nlines", "π {x}"]
    counts = [dict(zip(names, [t % 2, t % 3, t % 5, 0], strict=True)) for t in range(200)]
    scheduler.update({0: Fed().feed(map(message, range(200), counts), key=names[0].encode())})
    scheduler.solver.wait()
    found = [s for s in samples(get(f"{site[0]}/metrics")[1]) if s.name == "gglm_influence_upper"]
    links = scheduler.solver.results()[names[0]].snapshot.totals
    assert {s.labels["stream"] for s in found} == {names[0]}
    assert {(s.labels["target"], s.labels["source"]): s.value for s in found} == {
        label[:2]: interval.upper for label, interval in links
    }
    assert math.inf in links.upper


def test_a_stream_that_moved_away_vanishes(scheduler, site):
    scheduler.update({0: Fed().feed(values(50))})
    scheduler.solver.wait()
    assert "gglm_influence_upper" in scraped(site[0])
    scheduler.forget(0)
    assert "gglm_influence_upper" not in scraped(site[0])


def test_a_key_in_two_partitions_is_exported_once(scheduler):
    scheduler.update({0: Fed().feed(values(90)[60:]), 1: Fed().feed(values(60))})
    scheduler.solver.wait()
    assert [result.last_step for result in scheduler.solver.results().values()] == [89]


@pytest.mark.parametrize("live_partition", [0, 1])
@pytest.mark.parametrize("live_minutes", [range(100, 300, 5), range(30, 60)], ids=["later", "tied"])
def test_copies_compare_by_time_and_then_by_steps(scheduler, live_minutes, live_partition):
    def copy(minutes):
        return Fed().feed(values(len(minutes), times=[1_772_323_200 + 60 * m for m in minutes]))

    # With longer steps, the later copy has the lower step numbers.
    live, frozen = copy(live_minutes), copy(range(40, 60))
    scheduler.update({live_partition: live, 1 - live_partition: frozen})
    scheduler.solver.wait()
    solved = scheduler.solver.results()["k"].snapshot.steps
    assert (scheduler.steps["k"], solved) == (len(live_minutes), len(live_minutes))


def test_a_solve_that_raises_is_counted_and_the_next_one_runs(scheduler, site, monkeypatch):
    partition = Fed()
    with monkeypatch.context() as patch:
        patch.setattr(gglm.Estimator, "solve", lambda self: 1 / 0)
        scheduler.update({0: partition.feed(values(50))})
        scheduler.solver.wait()
    scheduler.update({0: partition.feed(values(60)[50:])})
    scheduler.solver.wait()
    metrics = scraped(site[0])
    assert (metrics["gglm_solve_failures_total"], metrics["gglm_steps_total"]) == (1, 60)


def test_health_and_readiness(site):
    url, status = site
    assert (get(f"{url}/healthz")[0], get(f"{url}/readyz")) == (200, (503, "connecting\n"))
    status.source_problem, status.assigned = None, True
    assert get(f"{url}/readyz") == (200, "ok\n")
    status.beat -= 2000
    # Compiling may take longer than --stuck-after.
    assert (get(f"{url}/healthz")[0], get(f"{url}/startupz")) == (200, (503, "compiling\n"))
    status.started = True
    assert get(f"{url}/startupz")[0] == 200
    assert (get(f"{url}/healthz")[0], get(f"{url}/readyz")[0]) == (503, 503)
    assert get(f"{url}/nothing")[0] == 404


def test_silent_clients_do_not_block_scrapes(site):
    idle = [socket.create_connection(("127.0.0.1", int(site[0][17:]))) for _ in range(10)]
    assert get(f"{site[0]}/metrics")[0] == 200
    for connection in idle:
        connection.close()


def test_past_the_budget_the_strongest_links_stay_and_the_rest_are_counted():
    estimator = gglm.Estimator(["a", "b"])
    estimator.update(gglm.Simulator([[1, 0, 0], [1, 0.6, 0]]).draw(2000))

    def exported(budget):
        return samples(
            "".join(f.as_text() for f in series.families({"s": estimator.solve()}, budget))
        )

    everything, few = exported(1000), exported(18)
    (link,) = [s.labels for s in few if s.name == "gglm_influence_lower"]
    assert (link["source"], link["target"]) == ("a", "b")
    assert sum("target" in s.labels for s in few) <= 18
    assert [s.value for s in few if s.name == "gglm_omitted_series"] == [len(everything) - len(few)]
    assert [s.value for s in everything if s.name == "gglm_omitted_series"] == [0]
    assert "gglm_spectral_radius_upper" in {s.name for s in exported(0)}


def test_logs_are_json_and_a_flood_is_cut_short(capsys, monkeypatch):
    monkeypatch.setattr("logging.root.handlers", [])
    logs.start("json")
    for offset in range(1000):
        logs.log(logging.WARNING, "message rejected", reason="late", offset=offset)
    logs.log(logging.WARNING, "message rejected", reason="stray", why='"\n')
    monkeypatch.setattr(logs, "_WINDOW", -1)
    logs.log(logging.WARNING, "message rejected", reason="late")
    lines = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    assert [line["reason"] for line in lines] == ["late"] * 5 + ["stray", "late"]
    assert lines[-1]["suppressed"] == 995
