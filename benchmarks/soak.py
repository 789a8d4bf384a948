"""Do memory, threads and open files stay flat? And what does an idle daemon cost?

python -m benchmarks.soak [MILLIONS OF MESSAGES]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from tests.support.broker import OwnBroker
from tests.support.processes import Daemon, samples, wait_for

from benchmarks.bulk import fill


def reading(daemon):
    found = {s.name: s.value for s in samples(daemon.get("/metrics")[1])}
    return {
        "messages": found.get("gglm_messages_total", 0),
        "memory (MB)": found.get("process_resident_memory_bytes", 0) / 2**20,
        "threads": len(os.listdir(f"/proc/{daemon.process.pid}/task")),
        "open files": found.get("process_open_fds", 0),
        "cpu": found.get("process_cpu_seconds_total", 0),
    }


def soak(broker, folder, messages):
    topic = broker.topic(4)
    fill(broker, topic, messages, streams=8, locations=5, memory=2)
    defaults = "--solve-every", "5s", "--checkpoint-every", "30s", "--session-timeout", "30s"
    with Daemon(broker, topic, folder / "state", folder, "--memory", 2, *defaults) as daemon:
        wait_for(lambda: reading(daemon)["messages"])
        readings = [reading(daemon)]
        while readings[-1]["messages"] < messages:
            time.sleep(1)
            readings.append(reading(daemon))
        print("| highest in each fifth of the messages | 1 | 2 | 3 | 4 | 5 |\n" + "|---" * 6 + "|")
        for name in ("memory (MB)", "threads", "open files"):
            fifths = [
                max(r[name] for r in readings if k < 5 * r["messages"] / messages <= k + 1)
                for k in range(5)
            ]
            print(f"| {name} | " + " | ".join(f"{value:.0f}" for value in fifths) + " |")

        time.sleep(10)
        start, before = time.monotonic(), reading(daemon)["cpu"]
        for _ in range(4):
            time.sleep(15)
            after = reading(daemon)["cpu"]
        share = (after - before) / (time.monotonic() - start)
        print(f"Idle, scraped every 15 s: {share:.2%} of a core")


def main(millions="10"):
    with tempfile.TemporaryDirectory() as folder:
        broker = OwnBroker(Path(folder))
        try:
            soak(broker, Path(folder), int(float(millions) * 1e6))
        finally:
            broker.server.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
