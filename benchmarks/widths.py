"""Interval widths at the paper's settings: L = d = 5, N = 100,000, ε = 0.01, dispersion 1.

python -m benchmarks.widths [SEEDS]
"""

import sys

import numpy as np

import gglm

EXPERIMENTS = {"A": 1.0, "B": 0.5}  # the branching ratio


def experiment(name, seed, steps=100_000):
    """The truth, and counts that give `steps` usable steps."""
    simulator = gglm.Simulator.random(locations=5, memory=5, branching=EXPERIMENTS[name], seed=seed)
    return simulator.truth, simulator.draw(steps + 5)


def fitted(name, counts, method):
    estimator = gglm.Estimator(
        list("abcde"),
        memory=5,
        method=method,
        epsilon=0.01,
        horizon=100_000,
        dispersion=1,
        max_baseline=1.1,
        max_branching=1.1 * EXPERIMENTS[name],
    )
    estimator.update(counts)
    return estimator


def standard_errors(truth, counts):
    """From the Fisher information at the truth."""
    memory = (truth.shape[1] - 1) // len(truth)
    lagged = (counts[memory - lag : -lag] for lag in range(1, memory + 1))
    x = np.c_[np.ones(len(counts) - memory), *lagged]
    return np.sqrt([np.diag(np.linalg.inv(x.T / (x @ beta) @ x)) for beta in truth])


def measure(name, seed, steps=100_000):
    """Medians over the 125 influences: both widths, and efficient's reach in standard errors."""
    truth, counts = experiment(name, seed, steps)
    ours, theirs = (fitted(name, counts, m).solve().parameters for m in ("efficient", "advanced"))
    reach = (ours.upper - truth.ravel()) / standard_errors(truth, counts).ravel()
    columns = ours.upper - ours.lower, theirs.upper - theirs.lower, reach
    return [np.median(column.reshape(5, -1)[:, 1:]) for column in columns]


def main(seeds="20"):
    print("| experiment | steps | efficient | advanced | ratio | standard errors above the truth |")
    print("|---|---|---|---|---|---|")
    for name, steps in (("A", 100_000), ("B", 100_000), ("B", 10_000), ("B", 1_000_000)):
        count = int(seeds) if steps == 100_000 else 5
        ours, theirs, reach = np.array([measure(name, seed, steps) for seed in range(count)]).T
        ratio, reach = (
            f"{np.median(v):.2f} ({v.min():.2f} to {v.max():.2f})" for v in (theirs / ours, reach)
        )
        widths = f"{np.median(ours):.4f} | {np.median(theirs):.4f}"
        print(f"| {name} | {steps:,} | {widths} | {ratio} | {reach} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
