"""Hundreds of locations with no graph. Each job runs in a process of its own, for its memory."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse

import gglm
from benchmarks import released
from benchmarks.speed.sizes import apart

STRENGTH = 0.15


def planted(width, steps, seed=0, spread=1.0):
    """Counts and links. Each location excites itself and has one other source.

    The baselines lie between 1 / `spread` and `spread`.
    """
    random = np.random.default_rng([seed, width])
    sources = (np.arange(width) + random.integers(1, width, width)) % width
    links = STRENGTH * (np.eye(width) + np.eye(width)[sources])
    baselines, matrix = spread ** random.uniform(-1, 1, width), sparse.csr_array(links)
    counts, last = np.empty((steps, width), np.int16), baselines
    for row in counts:
        row[:] = last = random.poisson(baselines + matrix @ last)
    return counts, links


def _timed_job(width, steps, spread):
    counts, _ = planted(int(width), int(steps), spread=float(spread))
    for rows in counts[:600], counts:  # the first compiles, or loads what was compiled
        start = time.perf_counter()
        estimator = gglm.Estimator(map(str, range(int(width))))
        estimator.update(rows)
        totals = estimator.solve().totals
    return time.perf_counter() - start, np.median(totals.upper - totals.lower)


def against_the_release(steps=20_000):
    with released.environments() as both:
        for spread, rates in (1, "like rates"), (10, "baselines from 0.1 to 10"):
            words = [sys.executable, "-m", __name__, 100, steps, spread]
            (before, old_width), (now, width) = (json.loads(apart(words, env=e)[0]) for e in both)
            yield (
                f"L = 100, {steps:,} steps and a solve, {rates}",
                f"{now:.1f} s, median width {width:.4f}",
                f"{released.COMMIT}, {before:.1f} s and {old_width:.4f}",
                f"gain {before / now:.1f}, width {width / old_width:.2f}",
            )


def replays():
    for width, steps in (300, 20_000), (1000, 50_000):
        counts, links = planted(width, steps)
        with tempfile.TemporaryDirectory() as folder:
            file, names = Path(folder, "counts.csv"), ",".join(f"n{k}" for k in range(width))
            np.savetxt(file, np.c_[:steps, counts], "%d", ",", header=f"step,{names}", comments="")
            words = [sys.executable, "-m", "gglm_connectors", "replay", file, "--json"]
            text, seconds, megabytes = apart(words)
        found = json.loads(text)["links"]
        true = np.array(
            [links[int(one["target"][1:]), int(one["source"][1:])] > 0 for one in found]
        )
        certified = np.array([one["verdict"] == "certified" for one in found])
        likely = np.array([one["verdict"] == "likely" for one in found])
        yield (
            f"`replay --json` of L = {width:,} for {steps:,} steps",
            f"{seconds:.0f} s, {megabytes:,.0f} MB",
            f"{np.count_nonzero(links):,} planted links",
            f"{(certified & true).sum():,} certified, {(certified & ~true).sum()} false ones, "
            f"and {(likely & ~true).sum()} false and likely",
        )


def rows():
    yield from against_the_release()
    yield from replays()


if __name__ == "__main__":
    print(json.dumps(_timed_job(*sys.argv[1:])))
