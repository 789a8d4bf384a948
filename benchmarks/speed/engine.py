"""The engine at L = d = 5, beside estimators that promise nothing."""

import subprocess
import sys
import time
import warnings

import numpy as np
import statsmodels.api as sm
from river import linear_model
from tests.support.processes import GGLM

import gglm
from benchmarks.widths import experiment, fitted

ROUNDS = 5  # each does all the work once, so that a slow moment of the machine hits both sides


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def with_river(rows):
    models = [linear_model.LinearRegression() for _ in range(5)]
    names = [f"x{j}" for j in range(25)]
    past = [0] * 25
    for row in rows:
        x = dict(zip(names, past, strict=True))
        for model, count in zip(models, row, strict=True):
            model.learn_one(x, count)
        past = row + past[:20]


def with_statsmodels(counts):
    x = np.c_[np.ones(len(counts) - 5), *(counts[5 - lag : -lag] for lag in range(1, 6))]
    with warnings.catch_warnings(action="ignore"):
        for y in counts[5:].T:
            sm.GLM(y, x, family=sm.families.Poisson(sm.families.links.Identity())).fit()


def ingest(batches, **options):
    estimator = gglm.Estimator(list("abcde"), memory=5, **options)
    for batch in batches:
        estimator.update(batch)


def rows():
    long = experiment("B", 0, 1_000_000)[1]
    short, lists = long[:100_005], long[:30_000].tolist()
    batches = np.array_split(long, 100)
    paper = {"method": "advanced", "horizon": 10**6, "max_baseline": 1.1, "max_branching": 0.55}
    solvers = {method: fitted("B", short, method) for method in ("efficient", "advanced")}
    rates = {
        "river": (len(lists), lambda: with_river(lists)),
        "`efficient`, 1,000,000 steps in batches": (len(long), lambda: ingest(batches)),
        "`efficient`, the first 100,000": (len(short), lambda: ingest([short])),
        "`efficient` with times, so with the rhythm check": (
            len(long),
            lambda: ingest(batches, steps_per_day=288),
        ),
        "the same with `drift=128`": (
            len(long),
            lambda: ingest(batches, steps_per_day=288, drift=128),
        ),
        "`advanced`, 1,000,000 steps": (len(long), lambda: ingest(batches, **paper)),
        "`update`, one row a call": (len(short), lambda: ingest(short)),
    }
    works = {name: work for name, (_, work) in rates.items()} | {
        "statsmodels": lambda: with_statsmodels(short)
    }
    works |= {method: estimator.solve for method, estimator in solvers.items()}
    taken = np.median([[seconds(work) for work in works.values()] for _ in range(ROUNDS)], axis=0)
    times = dict(zip(works, taken, strict=True))

    (_, peer), *ours = ((name, steps / times[name]) for name, (steps, _) in rates.items())
    for name, rate in ours:
        yield name, f"{rate:,.0f} steps/s", f"river, {peer:,.0f}", f"{rate / peer:.1f}"
    for method in solvers:
        refit = times["statsmodels"]
        measured, peer = f"{1000 * times[method]:.1f} ms", f"statsmodels, {1000 * refit:,.0f}"
        yield f"a solve of `{method}`", measured, peer, f"{refit / times[method]:.0f}"

    bare = seconds(lambda: subprocess.run([sys.executable, "-c", "pass"], check=True))
    help_ = seconds(lambda: subprocess.run([*GGLM, "--help"], capture_output=True, check=True))
    yield (
        "`gglm --help`",
        f"{1000 * help_:.0f} ms",
        f"Python alone, {1000 * bare:.0f}",
        f"{help_ / bare:.1f}",
    )
