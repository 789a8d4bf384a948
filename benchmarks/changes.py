"""How fast are changes found, and how often is there an alarm without one?

python -m benchmarks.changes [RUNS]
"""

import sys

import numpy as np

import gglm
from benchmarks import laws

BEFORE, AFTER, NAMES = 20_000, 10_000, list("abcde")


def changed_stream(kind, seed):
    """Experiment B with a change at one location: the counts, that location and the new truth."""
    simulator = gglm.Simulator.random(locations=5, memory=5, seed=seed)
    before, truth, target = simulator.draw(BEFORE), simulator.truth.copy(), seed % 5
    if kind == "baseline":
        truth[target, 0] *= 2
    else:
        others = [column for column in range(1, 26) if (column - 1) % 5 != target]
        truth[target, min(others, key=lambda column: truth[target, column])] += 0.2
    simulator.truth = truth
    return np.r_[before, simulator.draw(AFTER)], NAMES[target], truth


def delay(kind, seed):
    """Steps to the first alarm if it names the right location, and whether the new bounds hold."""
    counts, target, truth = changed_stream(kind, seed)
    estimator = gglm.Estimator(NAMES, memory=5, on_change="restart")
    estimator.update(counts)
    found, truth = estimator.solve(), truth.ravel()
    right = [c.step - BEFORE for c in found.changes[:1] if c.target == target and c.step > BEFORE]
    covered = ((found.parameters.lower <= truth) & (truth <= found.parameters.upper)).all()
    return [*right, np.inf][0], covered


def false_alarm(dispersion, declared, seed, steps=100_000):
    counts = gglm.Simulator.random(locations=5, memory=5, dispersion=dispersion, seed=seed).draw(
        steps
    )
    alarms = []
    for assumed in declared:
        estimator = gglm.Estimator(NAMES, memory=5, dispersion=assumed)
        estimator.update(counts)
        alarms.append(bool(estimator.solve().changes))
    return alarms


LINKED = np.c_[np.full(4, 5.0), 0.3 * np.eye(4) + 0.15 * np.eye(4, k=-1)]


def heavy_tailed(law, seed, before=BEFORE, after=AFTER):
    """Whether there was an alarm before the first baseline doubled, and the delay of the next."""
    doubled = LINKED.copy()
    doubled[0, 0] *= 2
    estimator = gglm.Estimator(NAMES[:4])
    estimator.update(laws.simulate(law, [LINKED, doubled], [before, after], seed))
    steps = [change.step - before for change in estimator.solve().changes]
    return any(step <= 0 for step in steps), min([s for s in steps if s > 0], default=np.inf)


def main(runs="100"):
    seeds = range(int(runs))
    print("| change | median delay | 90th percentile | missed or misplaced | new truth covered |")
    print("|---" * 5 + "|")
    for kind in ("baseline", "link"):
        delays, covered = np.array([delay(kind, seed) for seed in seeds]).T
        middle, late = np.quantile(delays, [0.5, 0.9], method="higher")
        print(
            f"| {kind} | {middle:.0f} | {late:.0f} | {np.isinf(delays).sum()} | "
            f"{covered.sum():.0f} |"
        )
    print(f"\n| dispersion | runs of {runs} with a false alarm, declared | `auto` |\n|---|---|---|")
    for dispersion in (1, 4):
        alarms = np.sum(
            [false_alarm(dispersion, (dispersion, "auto"), seed) for seed in seeds], axis=0
        )
        print(f"| {dispersion} | {alarms[0]} | {alarms[1]} |", flush=True)
    print(f"\n| law | runs of {runs} with a false alarm | median delay | 90th percentile |")
    print("|---" * 4 + "|")
    for law in laws.LAWS:
        false, delays = np.array([heavy_tailed(law, seed) for seed in seeds]).T
        middle, late = np.quantile(delays, [0.5, 0.9], method="higher")
        print(f"| {law} | {false.sum():.0f} | {middle:.0f} | {late:.0f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
