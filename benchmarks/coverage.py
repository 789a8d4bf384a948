"""How often does a stream ever lose the truth? The test suite runs the same cells, fewer times.

python -m benchmarks.coverage [RUNS] [WORD IN THE CELLS' NAMES]
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
from scipy.stats import binomtest

import gglm
from benchmarks import laws, rare_worlds, worlds
from gglm._model import layout as layouts

EPSILON, SPAN = 0.1, 32
STABLE = [[1.0, 0.3, 0.2], [0.5, 0.1, 0.4]]
SPARSE = [[1.0, 0.4, 0.0, 0.0, 0.02], [0.5, 0.3, 0.0, 0.0, 0.2]]
RARE = [[0.01, 0.3, 0.0], [0.01, 0.1, 0.2]]
GROWING = [[1.0, 0.703, 0.3], [1.0, 0.3, 0.703]]
BINARY = [[0.2, 0.3, 0.2], [0.4, 0.0, 0.5]]
THREE_STATES = [
    [0.2, 0.3, 0, 0, 0.1],
    [0.1, 0, 0.4, 0.1, 0],
    [0.1, 0.2, 0.2, 0, 0],
    [0.3, 0, 0.1, 0.3, 0.1],
]
SHARED = {"shared_weights": "always"}
FIVE = {b: gglm.Simulator.random(locations=5, memory=1, baseline=b).truth for b in (1, 5)}
CAPS = {"max_baseline": 1.1, "max_branching": 0.55}


@dataclass(frozen=True)
class Cell:
    truth: list
    options: dict = field(default_factory=dict)
    dispersion: float = 1.0
    steps: int = 3000
    states: int | None = None

    def start(self, seed):
        """A new estimator, the true parameters by location, and the arguments of `update`."""
        truth = np.array(self.truth)
        counts = gglm.Simulator(
            truth, dispersion=self.dispersion, states=self.states, seed=seed
        ).draw(self.steps)
        memory = (truth.shape[1] - 1) // len(truth)
        names = list("abcde")[: counts.shape[1]]
        estimator = gglm.Estimator(names, memory=memory, epsilon=EPSILON, **self.options)
        return estimator, truth, {"counts": counts}


@dataclass(frozen=True)
class HeavyTailed:
    law: str
    steps: int = 3000

    def start(self, seed):
        counts = laws.simulate(self.law, [STABLE], [self.steps], seed)
        return gglm.Estimator(["a", "b"], epsilon=EPSILON), np.array(STABLE), {"counts": counts}


@dataclass(frozen=True)
class Rare:
    """Four locations with an event every thousand steps or so, perhaps in runs of some length."""

    options: dict = field(default_factory=dict)
    run: int | None = None
    steps: int = 300_000

    def start(self, seed):
        events = rare_worlds.draw("steady", seed, self.steps, width=4)
        events = rare_worlds.in_runs(events, self.steps, self.run) if self.run else events
        lags = [(1, rare_worlds.LAGS)]
        estimator = gglm.Estimator(list("abcd"), lags=lags, epsilon=EPSILON, **self.options)
        return estimator, events.truth, events.rows(slice(None))


class AsIfWide(Rare):
    """With the bets of a model that is too wide for each link to have its own."""

    def start(self, seed):
        layouts.lay_out.cache_clear()
        with mock.patch.object(layouts, "_MOST_BET_CELLS", 0):
            started = super().start(seed)
        layouts.lay_out.cache_clear()
        return started


@dataclass(frozen=True)
class Uneven:
    """Shared weights at twelve locations whose baselines lie between 0.05 and 20."""

    dispersion: float
    steps: int = 3000

    def start(self, seed):
        truth = gglm.Simulator.random(locations=12, memory=1, seed=seed).truth.copy()
        truth[:, 0] = np.geomspace(0.05, 20, 12)
        counts = gglm.Simulator(truth, dispersion=self.dispersion, seed=seed).draw(self.steps)
        estimator = gglm.Estimator(map(str, range(12)), epsilon=EPSILON, **SHARED)
        return estimator, truth, {"counts": counts}


@dataclass(frozen=True)
class Rich:
    """Three locations, with any of: a graph, seasons, a covariate, signs, grouped lags, holes.

    With "drift", each baseline also has a line of its own in every span.
    """

    parts: tuple
    steps: int = 3000

    def start(self, seed):
        random, has = np.random.default_rng(seed), self.parts.__contains__
        ranges = [(1, 1), (2, 3), (4, 7)] if has("lags") else [(1, 1)]
        links = np.array([[0.3, 0, 0], [0.2, 0.1, 0], [0, -0.08 if has("signed") else 0.05, 0.2]])
        influences = [links * share for share in (1, 0.2, 0.05)[: len(ranges)]]
        day, week = np.array([3.0, 5, 4, 6]), np.array([0, -0.5, 0.7])
        t, heat = np.arange(self.steps), random.uniform(-1, 1, self.steps) * has("covariates")
        known = np.interp(t, [0, 6, 12, 18], day, period=24) if has("season") else 4
        known = known + has("season") * np.interp(t, [0, 56, 112], week, period=168) - 0.5 * heat
        if has("drift"):
            known = known[:, None] + 2 * worlds.lines(random, self.steps, 3, SPAN)
        counts = np.zeros((self.steps + 7, 3))
        by_lag = np.hstack(
            [m for m, (a, b) in zip(influences, ranges, strict=True) for _ in range(a, b + 1)]
        )
        for step in t:
            past = counts[step + 7 - ranges[-1][1] : step + 7][::-1].ravel()
            counts[step + 7] = random.poisson(known[step] + by_lag @ past)
        counts[random.random(counts.shape) < 0.05 * has("missing")] = np.nan

        choices = {
            "neighbours": [("a", "b"), ("b", "c")],
            "season": [(24, 4), (168, 3)],
            "covariates": ["heat"],
            "signed": True,
            "lags": ranges,
            "drift": SPAN,
        }
        options = {name: value for name, value in choices.items() if has(name)}
        options |= SHARED if has("shared") else {}
        dispersion = "auto" if has("auto") else 1
        estimator = gglm.Estimator(
            list("abc"), epsilon=EPSILON, dispersion=dispersion, horizon=2000, **options
        )
        inputs = [*([*day, *week[1:]] if has("season") else [4]), *[-0.5] * has("covariates")]
        if has("drift"):
            # The average baseline depends on the steps used, and is left out of this test.
            inputs[:4] = [np.nan, *(day[1:] - day[0] if has("season") else inputs[1:])]
        sources = [[0], [0, 1], [1, 2]] if has("neighbours") else [[0, 1, 2]] * 3
        truth = [np.r_[inputs, *(m[k, own] for m in influences)] for k, own in enumerate(sources)]
        return (
            estimator,
            truth,
            {"counts": counts[7:]} | ({"covariates": heat} if has("covariates") else {}),
        )


PARTS = "neighbours", "season", "covariates", "signed", "lags", "missing"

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
    "short, dispersion 4": Cell(FIVE[5], {"dispersion": 4}, 4, steps=1000),
    "short, dispersion 4, auto": Cell(FIVE[5], {}, 4, steps=1000),
    "short and sparse, dispersion 2, auto": Cell(FIVE[1], {}, 2, steps=1000),
    "short and sparse, dispersion 10, auto": Cell(FIVE[1], {}, 10, steps=1000),
    **{part: Rich((part,)) for part in PARTS},
    **{
        f"{family}, {method}": Cell(
            truth,
            {"family": family, "states": states, "method": method, "horizon": 1500},
            steps=1500,
            states=states,
        )
        for family, states, truth in (("bernoulli", 2, BINARY), ("categorical", 3, THREE_STATES))
        for method in ("efficient", "advanced", "basic")
    },
    "all six at once": Rich(PARTS),
    "all six at once, auto": Rich((*PARTS, "auto")),
    "drift": Rich(("drift",)),
    "drift, auto": Rich(("drift", "auto")),
    "drift and all six": Rich((*PARTS, "drift")),
    "drift and all six, auto": Rich((*PARTS, "drift", "auto")),
    "large bets": Rare({"dispersion": 1}),
    "large bets, auto": Rare(),
    "large bets, dispersion 4": Cell(RARE, {"dispersion": 4}, 4, steps=10_000),
    "large bets, dispersion 4, auto": Cell(RARE, {}, 4, steps=10_000),
    "pooled runs": Rare({"dispersion": 1}, run=2000),
    "pooled runs, auto": Rare(run=2000),
    "shared weights": Cell(STABLE, {"dispersion": 1, "horizon": 2000, **SHARED}),
    "shared weights, growing": Cell(GROWING, {"dispersion": 1, **SHARED}),
    "shared weights, uneven rates, auto": Uneven(dispersion=1),
    "shared weights, uneven rates, dispersion 4, auto": Uneven(dispersion=4),
    "shared weights, large bets and pooled runs": Rare({"dispersion": 1, **SHARED}, run=2000),
    "shared large bets": AsIfWide({"dispersion": 1, **SHARED}),
    "shared weights and all six but the graph": Rich((*PARTS[1:], "shared")),
    "shared weights, drift and those five": Rich((*PARTS[1:], "shared", "drift")),
    **{f"{law}, auto": HeavyTailed(law) for law in laws.LAWS},
}
# Bursts add to the mean, and before a stream's first one nothing can foresee that.
BEYOND_THE_GUARANTEE = {"lone bursts, auto", "thousandfold bursts, auto"}


def confidence_sets(estimator):
    layout, regime = estimator._layout, estimator._current()
    if layout.options.drift:
        pairs = regime.spans[0].paired(layout)
        return [(group.model, state.policies.halfspaces(layout, group)) for group, state in pairs]
    found = []
    for group, state in zip(layout.groups, regime.groups, strict=True):
        found.append((group, state.halfspaces(layout)))
        if bets := state.bets and state.bets.judged(layout, state.pilot.scatter):
            found.append((group, bets.halfspaces(slice(None))))
    return found


def known_products(rows, beta):
    """rows·β, and NaN where that involves a coefficient that is NaN."""
    return np.where(rows[:, np.isnan(beta)].any(axis=1), np.nan, rows @ np.nan_to_num(beta))


def outside_set(estimator, truth):
    """Whether the truth has left the confidence set, which happens before any interval misses."""
    for group, halfspaces in confidence_sets(estimator):
        for index, target in enumerate(group.targets):
            rows, limits = halfspaces.at(index)
            if (known_products(rows, truth[target]) > limits).any():
                return True
    return False


def outside_intervals(estimator, truth):
    snapshot, layout = estimator.solve(), estimator._layout
    groups = dict.fromkeys(group for group, _ in confidence_sets(estimator))
    values = np.concatenate(
        [known_products(g.quantities, truth[t]) for g in groups for t in g.targets]
    )
    for kind, table in layout.tables.items():
        bounds, true = getattr(snapshot, kind), values[table.positions]
        if (
            (true < bounds.lower) | (true > bounds.upper) | np.isnan(bounds.upper - bounds.lower)
        ).any():
            return True
    return snapshot.status == "rejected"


def loses_truth(cell, seed, looks):
    estimator, truth, rows = cell.start(seed)
    ends = np.unique(np.geomspace(20, len(rows["counts"]), looks).round().astype(int))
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
    with ProcessPoolExecutor(max(os.cpu_count() - 1, 1)) as pool:
        jobs = {name: pool.submit(losses, cell, int(runs), 50) for name, cell in cells.items()}
        for name, job in jobs.items():
            print(
                f"| {name} | {job.result()} | {p_value(job.result(), int(runs)):.3f} |", flush=True
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
