"""The paper's Experiments A and B: its tables of errors, bounds and non-coverage, and its plot.

python -m benchmarks.paper [PLOT.png]
"""

import sys

import numpy as np

import gglm
from benchmarks.widths import EXPERIMENTS, experiment, fitted

# From the paper's Table 1, over the 125 influences: median, mean and maximum.
PRINTED = {
    "A": {
        "actual errors": (0.0004, 0.0018, 0.0312),
        "basic": (1.0725, 1.0007, 1.1),
        "advanced": (0.0932, 0.0824, 0.2053),
    },
    "B": {
        "actual errors": (0.0006, 0.0013, 0.0064),
        "basic": (0.5487, 0.5293, 0.55),
        "advanced": (0.0158, 0.0152, 0.0249),
    },
}
# From its Table 2, averaged over the five locations: p = 1 to 10, then the trivial forecast.
PRINTED_MISSES = {
    "A": [0.049, 0.050, 0.064, 0.074, 0.088, 0.099, 0.111, 0.118, 0.132, 0.139, 0.213],
    "B": [0.014, 0.015, 0.016, 0.017, 0.018, 0.019, 0.020, 0.021, 0.022, 0.023, 0.190],
}
SEEDS = range(5)


def errors(name, seed):
    """Each parameter's error, and each method's distance to the far end of its interval."""
    truth, counts = experiment(name, seed)
    found = {
        m: fitted(name, counts, m).solve().parameters for m in ("basic", "advanced", "efficient")
    }
    reach = {m: np.maximum(b.upper - b.estimate, b.estimate - b.lower) for m, b in found.items()}
    return {"actual errors": abs(found["basic"].estimate - truth.ravel())} | reach


def misses(name, seed, as_if_poisson, steps=100_000):
    """Fit on `steps` steps and test on as many more."""
    _, counts = experiment(name, seed, 2 * steps)
    how = {"fixed": True, "steps": 10, "as_if_poisson": as_if_poisson, "weights": "unit"}
    return gglm.evaluate(list("abcde"), counts, train=steps + 5, memory=5, **how)


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (name, runs) in zip(figure.subplots(1, 2, sharey=True), results.items(), strict=True):
        order = runs[0]["actual errors"].argsort()
        for label, values in runs[0].items():
            axes.semilogy(np.maximum(values[order], 1e-6), ".", label=label)
        axes.set(title=f"Experiment {name}", xlabel="parameters, ordered by their error")
    figure.axes[0].set_ylabel("error, and bounds on it (at least 1e-6)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=90)


def main(path="errors.png"):
    results = {name: [errors(name, seed) for seed in SEEDS] for name in EXPERIMENTS}
    print("| experiment | | printed median, mean, maximum | measured |\n|---|---|---|---|")
    for name, runs in results.items():
        for row in runs[0]:
            influences = np.array([run[row].reshape(5, -1)[:, 1:].ravel() for run in runs])
            ours = [
                np.median(summary(influences, axis=1)) for summary in (np.median, np.mean, np.max)
            ]
            cells = (
                ", ".join(f"{v:.4f}" for v in values)
                for values in (PRINTED[name].get(row, ()), ours)
            )
            print(f"| {name} | {row} | " + " | ".join(cells) + " |")
    plot(results, path)

    print("\n| experiment | intervals | " + " | ".join(map(str, range(1, 11))) + " | trivial |")
    print("|---" * 13 + "|")
    for name in EXPERIMENTS:
        rows = {"printed": PRINTED_MISSES[name]}
        for label, flag in (("as if Poisson", True), ("default", False)):
            runs = [misses(name, seed, flag) for seed in SEEDS]
            missed = np.array([run.model.non_coverage for run in runs])
            trivial = [np.mean([run.persistent.non_coverage[0] for run in runs])] * flag
            rows[label] = [*missed.mean(axis=(0, 2)), *trivial]
        rows["default, worst seed and location"] = missed.max(axis=(0, 2))
        for label, values in rows.items():
            cells = [f"{100 * value:.1f}" for value in values] + [""] * (11 - len(values))
            print(f"| {name} | {label} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
