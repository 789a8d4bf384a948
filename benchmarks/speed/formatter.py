"""A whole scrape of /metrics, with gglm's text formatter and with prometheus_client's.

Both sides fetch the latest results, choose series within the budget, add the daemon's own metrics
and return the body of the reply. The daemon's one cache holds the labels that streams share, so the
library's side gets a cache of the same size for them.
"""

import time
from contextlib import closing
from functools import lru_cache
from statistics import median

from prometheus_client import generate_latest
from prometheus_client.core import Metric, Sample
from tests.support.processes import samples
from tests.support.streams import Fed, message

import gglm
from gglm_connectors.daemon import metrics
from gglm_connectors.daemon.solve_scheduler import SolveScheduler
from gglm_connectors.daemon.status import Status
from gglm_connectors.options.groups import ServingOptions
from gglm_connectors.outputs.prometheus import series

BUDGET = ServingOptions().max_series
HELP = metrics.FRESHNESS | {name: spec.text for name, spec in series.FAMILIES.items()}


@lru_cache(maxsize=4096)
def shared_labels(names, values):
    return dict(zip(names, values, strict=True))


class Streams:
    """The streams' series as a collector. It appends samples directly, which is quickest."""

    def __init__(self, scheduler):
        self._scheduler = scheduler

    def collect(self):
        results, steps, now = self._scheduler.solver.results(), self._scheduler.steps, time.time()
        snapshots = {name: result.snapshot for name, result in results.items()}
        forecasts = {name: result.forecast for name, result in results.items()}
        full, found = {name: f"gglm_{name}" for name in HELP}, {}
        for name, text in HELP.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            found[name] = Metric(full[name].removesuffix("_total"), text, kind)
        for stream, chosen in series.by_stream(snapshots, BUDGET, forecasts):
            own = {"stream": stream}
            for name, value in metrics.freshness(results[stream], steps[stream], now).items():
                found[name].samples.append(Sample(full[name], own, value))
            for name, values, value in chosen:
                labels = shared_labels(series.FAMILIES[name].labels, values) | own
                found[name].samples.append(Sample(full[name], labels, value))
        return found.values()


def solve_all(scheduler, streams, locations, memory):
    counts = gglm.Simulator.random(locations=locations, memory=memory).draw(300).tolist()
    values = [message(t, row) for t, row in enumerate(counts)]
    log = [(b"s%d" % stream, value) for stream in range(streams) for value in values]
    scheduler.update({0: Fed({"memory": memory}).feed(log)})
    scheduler.solver.wait()
    while scheduler.backlog:
        scheduler.hand_out()
        scheduler.solver.wait()


def parsed(body):
    """Every sample. The process's own have no value here, since it moves between two scrapes."""
    return sorted(
        (s.name, sorted(s.labels.items()), "" if s.name.startswith("process_") else repr(s.value))
        for s in samples(body.decode())
    )


def milliseconds(scrapes, rounds):
    """The median CPU time of each. They take turns, since the machine's speed drifts."""
    times = [[] for _ in scrapes]
    for _ in range(rounds):
        for scrape, own in zip(scrapes, times, strict=True):
            start = time.process_time()
            scrape()
            own.append(time.process_time() - start)
    return [1000 * median(own) for own in times]


def compare(streams, locations, memory, rounds):
    with closing(SolveScheduler(every=1)) as scheduler:
        solve_all(scheduler, streams, locations, memory)
        ours = metrics.scraper(Status(), scheduler, BUDGET)
        registry = metrics.daemon_registry(Status(), scheduler)
        registry.register(Streams(scheduler))
        found = parsed(ours())
        assert found == parsed(generate_latest(registry))
        own, peer = milliseconds([ours, lambda: generate_latest(registry)], rounds)
    return (
        f"a scrape of {streams:,} stream(s), L = {locations}, d = {memory}, {len(found):,} series",
        f"{own:,.1f} ms",
        f"prometheus_client, {peer:,.1f} ms",
        f"gain {peer / own:.1f}",
    )


def rows():
    yield compare(streams=1, locations=5, memory=2, rounds=300)
    yield compare(streams=1000, locations=5, memory=2, rounds=9)
