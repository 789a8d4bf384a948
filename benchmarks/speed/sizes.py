"""Wide models, large graphs and long files. Each runs in a process of its own, for its memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from tests.support.processes import GGLM

import gglm

# A child's own count of its peak memory would start from its parent's.
_MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True);"
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss "
    "/ 1024)"
)


def apart(arguments, threads=1, env=os.environ):
    """A command's output, seconds and peak megabytes."""
    env = env | {"OPENBLAS_NUM_THREADS": str(threads), "OPENBLAS_THREAD_TIMEOUT": "16"}
    text = subprocess.check_output(
        [sys.executable, "-c", _MEASURE, *map(str, arguments)], env=env, text=True
    )
    *lines, last = text.splitlines()
    return "".join(lines), *map(float, last.split())


def job(name, *arguments, threads=1):
    text, _, megabytes = apart([sys.executable, "-m", __name__, name, *arguments], threads)
    return json.loads(text), megabytes


def _warm_up():
    estimator = gglm.Estimator(["a"])
    estimator.update(np.ones((100, 1)))
    estimator.solve()


def _wide_job():
    counts = gglm.Simulator.random(locations=26, memory=12).draw(100_000)
    start = time.perf_counter()
    estimator = gglm.Estimator(map(str, range(26)), memory=12)
    estimator.update(counts)
    middle = time.perf_counter()
    estimator.solve()
    end = time.perf_counter()
    # What any method of this kind needs at each location: the Gram matrix, z and the slope.
    x, directions = np.ones((313, 10_000)), np.ones((313, 313))
    for _ in range(10 * 26):
        x.copy() @ x.T, (directions @ x) @ x.T
    return middle - start, end - middle, time.perf_counter() - end


def _graph_job(size):
    size, random = int(size), np.random.default_rng(0)
    names, counts = [f"n{k}" for k in range(size)], np.zeros(size)
    edges = [
        (names[(k + d) % size], names[k]) for k in range(size) for d in (-4, -3, -2, -1, 1, 2, 3, 4)
    ]
    start = time.perf_counter()
    estimator = gglm.Estimator(names, memory=3, neighbours=edges)
    taken = time.perf_counter() - start
    for _ in range(50):
        batch = np.array(
            [
                counts := random.poisson(1 + 0.2 * counts + 0.3 * np.roll(counts, 1))
                for _ in range(100)
            ]
        )
        start = time.perf_counter()
        estimator.update(batch)
        taken += time.perf_counter() - start
    start = time.perf_counter()
    estimator.solve()
    return (
        taken,
        time.perf_counter() - start,
        estimator.bytes_needed(names, memory=3, neighbours=edges) / 2**20,
    )


def wide():
    ((ingest, solve, bare), megabytes), (two, _) = (job("_wide_job", threads=n) for n in (1, 2))
    measured = f"{ingest:.0f} s + {solve:.1f} s, {megabytes:,.0f} MB"
    yield (
        "L = 26, d = 12, 100,000 steps and a solve",
        measured,
        f"bare products, {bare:.0f} s",
        f"{(ingest + solve) / bare:.1f}",
    )
    yield (
        "the same with two BLAS threads",
        f"{two[0]:.0f} s + {two[1]:.1f} s",
        "one thread",
        f"gain {(ingest + solve) / sum(two[:2]):.2f}",
    )


def graphs():
    before = None
    for size in (1000, 10_000):
        (ingest, solve, predicted), megabytes = job("_graph_job", size)
        now = np.array([ingest + solve, megabytes])
        measured = (
            f"{ingest:.0f} s + {solve:.0f} s, {megabytes:,.0f} MB ({predicted:,.0f} foreseen)"
        )
        against = (
            ("", "")
            if before is None
            else ("L = 1,000", "time {:.1f}, memory {:.1f}".format(*now / before))
        )
        yield f"L = {size:,}, 8 neighbours, d = 3, 5,000 steps and a solve", measured, *against
        before = now


def files():
    counts, results = gglm.Simulator.random(locations=5, memory=1).draw(100_000), []
    with tempfile.TemporaryDirectory() as folder:
        for copies in (10, 100):
            columns = {"t": np.arange(copies * len(counts))} | dict(
                zip("abcde", np.tile(counts.T, copies), strict=True)
            )
            csv.write_csv(pa.table(columns), Path(folder, "table.csv"))
            results.append(
                np.array(apart([*GGLM, "replay", Path(folder, "table.csv"), "--json"])[1:])
            )
    measured, peer = ("{:.1f} s, {:.0f} MB".format(*result) for result in results[::-1])
    yield (
        "`replay` of 10 million CSV rows",
        measured,
        f"1 million, {peer}",
        "time {:.1f}, memory {:.2f}".format(*results[1] / results[0]),
    )


if __name__ == "__main__":
    _warm_up()
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
