"""Whole solves with the engine's own dual simplex method, and with HiGHS in its place."""

from unittest.mock import patch

import numpy as np

import gglm
from benchmarks.speed.engine import seconds
from gglm._kernels import dual_simplex

ROUNDS = 9
PAPER = {"method": "advanced", "max_baseline": 1.1, "max_branching": 0.55}
# Locations, memory, steps and options. A young stream needs the most linear programs.
MODELS = [
    (2, 1, 3000, {}),
    (5, 2, 3000, {}),
    (5, 2, 100_000, {}),
    (5, 5, 100_000, {}),
    (5, 5, 100_000, PAPER),
    (10, 8, 60_000, {}),
]


def leave_all_undone(rows, limits, box, objectives, wanted, duals):
    return wanted


def rows():
    for locations, memory, steps, options in MODELS:
        estimator = gglm.Estimator(map(str, range(locations)), memory=memory, **options)
        estimator.update(gglm.Simulator.random(locations=locations, memory=memory).draw(steps))
        own, highs = [], []
        for _ in range(ROUNDS):
            own.append(seconds(estimator.solve))
            with patch.object(dual_simplex, "dual_solutions", leave_all_undone):
                highs.append(seconds(estimator.solve))
        own, highs = np.median(own), np.median(highs)
        method = estimator.options.method
        work = f"a solve of `{method}`, L = {locations}, d = {memory}, {steps:,} steps"
        yield work, f"{1000 * own:.1f} ms", f"HiGHS, {1000 * highs:.1f}", f"{highs / own:.1f}"
