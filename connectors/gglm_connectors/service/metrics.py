"""Prometheus metrics, built for each scrape from the latest results. See docs/metrics.md."""

import time
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gglm_connectors import series
from gglm_connectors.service.publisher import Publisher
from gglm_connectors.service.solver import Result
from gglm_connectors.service.status import Status


def registry(status: Status, publisher: Publisher, max_series: int) -> CollectorRegistry:
    metrics = CollectorRegistry()
    metrics.register(_Live(status, publisher, max_series))
    ProcessCollector(registry=metrics)
    return metrics


class _Live(Collector):
    def __init__(self, status: Status, publisher: Publisher, max_series: int) -> None:
        self._status, self._publisher, self._max_series = status, publisher, max_series

    def collect(self) -> Iterator[Metric]:
        results = self._publisher.solver.results()
        snapshots = {name: result.snapshot for name, result in results.items()}
        forecasts = {name: result.forecast for name, result in results.items()}
        yield from series.families(snapshots, self._max_series, forecasts)
        yield from self._streams(results)
        yield from self._partitions()
        yield from self._service()

    def _streams(self, results: Mapping[str, Result]) -> Iterator[Metric]:
        now, steps = time.time(), self._publisher.steps
        times = {name: result.grid.time(result.last_step) for name, result in results.items()}
        behind = {n: max(steps.get(n, 0) - r.snapshot.steps, 0) for n, r in results.items()}
        gauges: dict[tuple[str, str], Mapping[str, float]] = {
            ("last_step", "The number of the last step solved."): {
                name: result.last_step for name, result in results.items()
            },
            ("last_step_timestamp_seconds", "The last solved step's own time, or when it came."): {
                name: own.timestamp() if (own := times[name]) else result.taken_at
                for name, result in results.items()
            },
            ("unsolved_steps", "Steps taken in since the state that the bounds show."): behind,
            ("solve_age_seconds", "The age of the state that the bounds show; 0 if current."): {
                name: now - result.taken_at if behind[name] else 0
                for name, result in results.items()
            },
            ("solve_duration_seconds", "How long the last solve took."): {
                name: result.duration for name, result in results.items()
            },
        }
        for (name, text), values in gauges.items():
            yield _gauge(name, text, "stream", values)

    def _partitions(self) -> Iterator[Metric]:
        now, partitions = time.time(), self._status.partitions
        for name, text, field in (
            ("partition_offset", "The next offset to read.", "offset"),
            ("lag_messages", "Offsets in the log that are not yet read.", "lag"),
            ("held_messages", "Messages that wait for earlier or agreeing ones.", "held"),
            ("checkpoint_duration_seconds", "How long the last checkpoint took.", "save_duration"),
            ("topic_repartitioned", "1 if the topic has gained partitions.", "moved_keys"),
        ):
            values = {str(number): getattr(s, field) for number, s in partitions.items()}
            yield _gauge(
                name, text, "partition", {k: v for k, v in values.items() if v is not None}
            )
        ages = {str(number): now - status.saved_at for number, status in partitions.items()}
        text = "Time since the store last held all that was read."
        yield _gauge("checkpoint_age_seconds", text, "partition", ages)

    def _service(self) -> Iterator[Metric]:
        status, solver, history = self._status, self._publisher.solver, self._publisher.history
        text = "1 if the brokers answer and have the topic."
        yield GaugeMetricFamily("gglm_source_up", text, status.source_problem is None)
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
        rejected = CounterMetricFamily("gglm_rejected_messages", text, labels=["reason"])
        for reason, count in status.rejected.items():
            rejected.add_metric([reason], count)
        yield rejected


def _gauge(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"gglm_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
