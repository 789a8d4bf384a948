"""How often does a stream ever lose the truth? The test suite runs the same cells, fewer times.

python -m benchmarks.coverage [RUNS] [WORD IN THE CELLS' NAMES]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import binomtest

import gglm

EPSILON = 0.1
STABLE = [[1.0, 0.3, 0.2], [0.5, 0.1, 0.4]]
SPARSE = [[1.0, 0.4, 0.0, 0.0, 0.02], [0.5, 0.3, 0.0, 0.0, 0.2]]
RARE = [[0.01, 0.3, 0.0], [0.01, 0.1, 0.2]]
GROWING = [[1.0, 0.703, 0.3], [1.0, 0.3, 0.703]]
CAPS = {"max_baseline": 1.1, "max_branching": 0.55}


@dataclass(frozen=True)
class Cell:
    truth: list
    options: dict = field(default_factory=dict)
    dispersion: float = 1.0
    steps: int = 3000

    def start(self, seed):
        """A new estimator, the true parameters by location, and the arguments of `update`."""
        truth = np.array(self.truth)
        counts = gglm.Simulator(truth, dispersion=self.dispersion, seed=seed).draw(self.steps)
        memory = (truth.shape[1] - 1) // len(truth)
        estimator = gglm.Estimator(["a", "b"], memory=memory, epsilon=EPSILON, **self.options)
        return estimator, truth, {"counts": counts}


CELLS = {
    "basic": Cell(STABLE, {"method": "basic", **CAPS}),
    "basic, horizon": Cell(STABLE, {"method": "basic", "horizon": 2000, **CAPS}),
    "advanced": Cell(STABLE, {"method": "advanced", **CAPS}),
    "advanced, horizon": Cell(STABLE, {"method": "advanced", "horizon": 2000, **CAPS}),
    "efficient": Cell(STABLE, {"dispersion": 1}),
    "efficient, horizon": Cell(STABLE, {"dispersion": 1, "horizon": 2000}),
    "efficient, auto": Cell(STABLE),
    "efficient, sparse truth": Cell(SPARSE, {"dispersion": 1, "horizon": 2000}),
    "rates of 0.01": Cell(RARE, {"dispersion": 1}, steps=10_000),
    "rates of 0.01, auto": Cell(RARE, steps=10_000),
    "growing": Cell(GROWING, {"dispersion": 1}),
    "growing, auto": Cell(GROWING),
    "dispersion 4": Cell(STABLE, {"dispersion": 4}, 4),
    "dispersion 4, auto": Cell(STABLE, {}, 4),
    "dispersion 20": Cell(STABLE, {"dispersion": 20}, 20),
    "dispersion 20, auto": Cell(STABLE, {}, 20),
}


def outside_set(estimator, truth):
    """Whether the truth has left the confidence set, which happens before any interval misses."""
    layout = estimator._layout
    for panel, sums in zip(layout.panels, estimator._current(), strict=True):
        halfspaces = sums.halfspaces(layout)
        for index, target in enumerate(panel.targets):
            rows, limits = halfspaces.at(index)
            if (rows @ truth[target] > limits).any():
                return True
    return False


def outside_intervals(estimator, truth):
    snapshot = estimator.solve()
    bounds, flat = snapshot.parameters, np.concatenate(list(truth))
    return (
        snapshot.status == "rejected" or not ((bounds.lower <= flat) & (flat <= bounds.upper)).all()
    )


def loses_truth(cell, seed, looks):
    estimator, truth, rows = cell.start(seed)
    ends = np.unique(np.geomspace(20, cell.steps, looks).round().astype(int))
    for start, end in zip([0, *ends], ends, strict=False):
        estimator.update(**{name: values[start:end] for name, values in rows.items()})
        if outside_set(estimator, truth):
            return True
    return outside_intervals(estimator, truth)


def losses(cell, runs, looks):
    return sum(loses_truth(cell, seed, looks) for seed in range(runs))


def p_value(lost, runs):
    """Of the hypothesis that runs lose the truth with a chance of at most EPSILON."""
    return binomtest(lost, runs, EPSILON, alternative="greater").pvalue


def main(runs="1000", word=""):
    cells = {name: cell for name, cell in CELLS.items() if word in name}
    print(f"| cell | runs of {runs} that ever lost the truth | p-value |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        jobs = {name: pool.submit(losses, cell, int(runs), 100) for name, cell in cells.items()}
        for name, job in jobs.items():
            print(
                f"| {name} | {job.result()} | {p_value(job.result(), int(runs)):.3f} |", flush=True
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
