"""Prometheus metrics, built for each scrape from the latest results. See docs/metrics.md."""

import time
from collections.abc import Callable, Iterator, Mapping
from itertools import islice

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gglm_connectors.daemon.solve_scheduler import SolveScheduler
from gglm_connectors.daemon.solver_thread import SolveResult
from gglm_connectors.daemon.status import Status
from gglm_connectors.outputs.prometheus import series
from gglm_connectors.outputs.prometheus.one_label import by_label
from gglm_connectors.outputs.prometheus.text_format import MetricFamily, labelled

_MOST_NAMED = 10  # missing locations of a stream; an outage must not add a series for every one
# The series of a stream that come from the daemon, and not from its snapshot.
FRESHNESS = {
    "last_step": "The number of the last step solved.",
    "last_step_timestamp_seconds": "The last solved step's own time, or when it came.",
    "unsolved_steps": "Steps taken in since the state that the bounds show.",
    "solve_age_seconds": "The age of the state that the bounds show; 0 if current.",
    "solve_duration_seconds": "How long the last solve took.",
    "fit_events_total": "Events in the steps for which the model had a rate.",
    "fit_expected_total": "Those rates, each from earlier steps only, summed.",
}


def scraper(status: Status, scheduler: SolveScheduler, max_series: int) -> Callable[[], bytes]:
    registry = daemon_registry(status, scheduler)

    def scrape() -> bytes:
        results = scheduler.solver.results()
        snapshots = {name: result.snapshot for name, result in results.items()}
        forecasts = {name: result.forecast for name, result in results.items()}
        families = [
            *_streams(results, scheduler.steps),
            *_shortfalls(results),
            *series.families(snapshots, max_series, forecasts),
        ]
        return "".join(family.as_text() for family in families).encode() + generate_latest(registry)

    return scrape


def daemon_registry(status: Status, scheduler: SolveScheduler) -> CollectorRegistry:
    """The metrics that belong to no stream. They are few, so the client library writes them."""
    registry = CollectorRegistry()
    registry.register(_Daemon(status, scheduler))
    ProcessCollector(registry=registry)
    return registry


def freshness(result: SolveResult, steps: int, now: float) -> dict[str, float]:
    """The values of FRESHNESS for a stream that has taken in `steps` by now."""
    own, behind = result.grid.time(result.last_step), max(steps - result.snapshot.steps, 0)
    return {
        "last_step": result.last_step,
        "last_step_timestamp_seconds": own.timestamp() if own else result.taken_at,
        "unsolved_steps": behind,
        "solve_age_seconds": now - result.taken_at if behind else 0,
        "solve_duration_seconds": result.duration,
        "fit_events_total": result.fit.events,
        "fit_expected_total": result.fit.expected,
    }


def _streams(results: Mapping[str, SolveResult], steps: Mapping[str, int]) -> list[MetricFamily]:
    families = {key: MetricFamily(f"gglm_{key}", text, []) for key, text in FRESHNESS.items()}
    now = time.time()
    for name, result in results.items():
        label = labelled("stream", name)
        for key, value in freshness(result, steps.get(name, 0), now).items():
            families[key].samples.append((label, value))
    return list(families.values())


def _shortfalls(results: Mapping[str, SolveResult]) -> list[MetricFamily]:
    missing = MetricFamily("gglm_missing_locations", "Locations that stay missing.", [])
    ignored = MetricFamily("gglm_ignored_locations", "New locations that are left out.", [])
    shares = MetricFamily("gglm_location_missing", "The share of recent steps that lack it.", [])
    for name, result in results.items():
        label, shortfall = labelled("stream", name), result.shortfall
        missing.samples.append((label, len(shortfall.missing)))
        ignored.samples.append((label, len(shortfall.ignored)))
        for target, share in islice(shortfall.missing.items(), _MOST_NAMED):
            shares.samples.append((f"{label},{labelled('target', target)}", share))
    return [missing, ignored, shares]


class _Daemon(Collector):
    def __init__(self, status: Status, scheduler: SolveScheduler) -> None:
        self._status, self._scheduler = status, scheduler

    def collect(self) -> Iterator[Metric]:
        yield from self._partitions()
        yield from self._service()

    def _partitions(self) -> Iterator[Metric]:
        now, partitions = time.time(), self._status.partitions
        for name, text, field in (
            ("partition_offset", "The next offset to read.", "offset"),
            ("partition_up", "1 if the partition can be read.", "up"),
            ("lag_messages", "Offsets in the log that are not yet read.", "lag"),
            ("held_messages", "Messages that wait for earlier or agreeing ones.", "held"),
            ("checkpoint_duration_seconds", "How long the last checkpoint took.", "save_duration"),
            ("topic_repartitioned", "1 if the topic has gained partitions.", "moved_keys"),
        ):
            values = {number: getattr(status, field) for number, status in partitions.items()}
            known = {number: value for number, value in values.items() if value is not None}
            yield by_label(GaugeMetricFamily, f"gglm_{name}", text, "partition", known)
        ages = {number: now - status.saved_at for number, status in partitions.items()}
        text = "Time since the store last held all that was read."
        yield by_label(GaugeMetricFamily, "gglm_checkpoint_age_seconds", text, "partition", ages)

    def _service(self) -> Iterator[Metric]:
        status, solver, history = self._status, self._scheduler.solver, self._scheduler.history
        text = "1 if the source answers: the brokers with the topic, or Prometheus."
        yield GaugeMetricFamily("gglm_source_up", text, status.source_problem is None)
        text = "1 if the topic is compacted, which deletes steps."
        yield GaugeMetricFamily("gglm_topic_compacted", text, status.compacted)
        for name, text, value in (
            ("messages", "Messages read, good or bad.", status.messages),
            ("checkpoint_failures", "Checkpoints not written.", status.checkpoint_failures),
            ("solve_failures", "Solves that raised an error.", solver.failures),
            (
                "history_failures",
                "Parts of history not written.",
                history.failures if history else 0,
            ),
            ("lost_offsets", "Times that the log did not match the state.", status.lost_offsets),
            ("dead_letter_failures", "Rejected messages not copied.", status.dead_letter_failures),
        ):
            yield CounterMetricFamily(f"gglm_{name}", text, value)
        text = "Messages that were not counted."
        yield by_label(
            CounterMetricFamily, "gglm_rejected_messages", text, "reason", status.rejected
        )
        text = "Times that a stream jumped, went back, restarted or ended."
        yield by_label(
            CounterMetricFamily, "gglm_stream_events", text, "event", status.stream_events
        )
