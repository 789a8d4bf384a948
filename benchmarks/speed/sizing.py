"""The model of docs/sizing.md, beside a daemon with more streams than it was fitted to."""

import threading
import time

from confluent_kafka import Producer
from tests.support.processes import Daemon, wait_for

import gglm
from benchmarks.speed.daemon import Reading, kafka, peak_megabytes, seed
from gglm_connectors.streams.messages import encode

STREAMS, STEP, SOLVE, CHECKPOINT, SCRAPE = 4000, 6, 30, 60, 15  # all but the first in seconds


def foreseen():
    """The share of a core, and megabytes."""
    series = 30_000 + 25 * STREAMS
    each = 14e-6 / STEP + 2.9e-3 / SOLVE + 2e-3 / CHECKPOINT
    return STREAMS * each + 10e-6 * series / SCRAPE, 280 + 0.7 * STREAMS


def produce(address, topic, stopping):
    rows = gglm.Simulator.random(locations=5, memory=2).draw(100_003).tolist()
    producer, step = Producer({"bootstrap.servers": address}), 0
    due = time.monotonic()
    while not stopping.wait(max(due - time.monotonic(), 0)):
        for stream in range(STREAMS):
            producer.produce(
                topic, encode(step, rows[(step + 97 * stream) % len(rows)]), f"s{stream}"
            )
        producer.flush()
        step, due = step + 1, due + STEP


def rows():
    with kafka() as broker:
        topic, state, stopping = broker.topic(), broker.folder / "state", threading.Event()
        seed(state, STREAMS, 50_000)
        flags = [
            "--memory",
            2,
            "--session-timeout",
            "30s",
            "--max-streams",
            STREAMS,
            "--max-memory",
            "8GB",
        ]
        flags += ["--solve-every", f"{SOLVE}s", "--checkpoint-every", f"{CHECKPOINT}s"]
        sender = threading.Thread(target=produce, args=(broker.address, topic, stopping))
        with Daemon(broker, topic, state, broker.folder, *flags) as member:
            sender.start()
            try:
                # The first round also fits each stream's forecast, which is rare afterwards.
                wait_for(
                    lambda: len(Reading(member)["gglm_steps_total"]) == STREAMS,
                    pause=5,
                    seconds=300,
                )
                readings = [Reading(member)]
                for _ in range(2 * CHECKPOINT // SCRAPE):
                    time.sleep(max(readings[-1].moment + SCRAPE - time.monotonic(), 0))
                    readings.append(Reading(member))
            finally:
                stopping.set()
                sender.join()
            megabytes = peak_megabytes(member)
    first, last = readings[0], readings[-1]
    used = last["process_cpu_seconds_total"][0] - first["process_cpu_seconds_total"][0]
    share, (cores, memory) = used / (last.moment - first.moment), foreseen()
    oldest = max(max(reading["gglm_solve_age_seconds"]) for reading in readings)
    yield (
        f"{STREAMS:,} streams, keeping up",
        f"{share:.2f} cores, {megabytes:,.0f} MB, bounds up to {oldest:.0f} s old",
        f"the model, {cores:.2f} cores and {memory:,.0f} MB",
        f"time {share / cores:.2f}, memory {megabytes / memory:.2f}",
    )
