"""Are false links certified when the baseline moves, and do true ones remain?

python -m benchmarks.links [RUNS] [PART …]

The parts are `worlds`, `steady`, `drift`, `rare` and `shared`. The test suite runs short versions
of them.
"""

import sys
from typing import NamedTuple

import numpy as np

import gglm
from benchmarks import rare_worlds, worlds
from benchmarks.widths import experiment

STEPS, LOOKS, SPAN, YOUNG = 50_000, 25, 32, 2000
FIRST_SEED = 2000  # the rules were worked out on lower seeds


def snapshots(counts, looks=LOOKS, **options):
    """At evenly spaced logarithms of the stream's length. A step lasts five minutes."""
    names = map(str, range(counts.shape[1]))
    estimator = gglm.Estimator(names, steps_per_day=worlds.DAY, **options)
    for end in np.unique(np.geomspace(len(counts), 60, looks).round().astype(int)):
        estimator.update(counts[estimator.steps : end])
        yield estimator.solve()


class Run(NamedTuple):
    ever_false: bool  # whether a false link was certified at any look
    false: int  # at the last look, like the next three
    false_by_bounds: int  # those whose bounds exclude 0, whatever their verdict
    true: bool  # whether the first location's link to the second was certified
    rejected: bool  # whether that link's target was
    ever_true: bool
    false_likely: int  # at the last look


def by_bounds(snapshot):
    return [link for link in snapshot.links if link.lower > 0 or link.upper < 0]


def likely(snapshot):
    return [link for link in snapshot.links if link.verdict == "likely"]


def run(world, looks=LOOKS, **options):
    def false(links):
        return sum(not world.truth[int(link.target), int(link.source)] for link in links)

    found = list(snapshots(world.counts, looks, **options))
    true = [gglm.Label("1", "0") in snapshot.certified for snapshot in found]
    return Run(
        ever_false=any(false(snapshot.certified) for snapshot in found),
        false=false(found[-1].certified),
        false_by_bounds=false(by_bounds(found[-1])),
        true=true[-1],
        rejected=found[-1].outcomes["1"] == "rejected",
        ever_true=any(true),
        false_likely=false(likely(found[-1])),
    )


def summed(runs):
    return Run(*np.sum(list(runs), axis=0))


def world_rows(seeds):
    yield (
        "world",
        "false by bounds alone, a run",
        "false and certified, a run",
        "runs that ever certify one",
        "true link certified at the end",
        "at some look",
        "its target rejected",
        f"with `--drift {SPAN}`: ever false, true at the end",
        "varied: false by bounds",
        "certified",
        "runs that ever certify one",
        "false and likely, a run: plain, varied",
    )
    for name in (*worlds.SLOW, worlds.FAST):
        plain = summed(run(worlds.standard(name, seed)) for seed in seeds)
        drift = summed(run(worlds.standard(name, seed), drift=SPAN) for seed in seeds)
        varied = summed(run(worlds.varied(name, seed)) for seed in seeds)
        yield (
            name,
            *(f"{count / len(seeds):.2f}" for count in (plain.false_by_bounds, plain.false)),
            *(plain.ever_false, plain.true, plain.ever_true, plain.rejected),
            f"{drift.ever_false}, {drift.true}",
            *(f"{count / len(seeds):.2f}" for count in (varied.false_by_bounds, varied.false)),
            varied.ever_false,
            ", ".join(f"{one.false_likely / len(seeds):.2f}" for one in (plain, varied)),
        )


def shared_rows(seeds):
    yield "world, with shared weights", *Run._fields, *(f"varied: {name}" for name in Run._fields)
    for name in (*worlds.SLOW, worlds.FAST):
        both = (
            summed(run(draw(name, seed), shared_weights="always") for seed in seeds)
            for draw in (worlds.standard, worlds.varied)
        )
        yield name, *(count for one in both for count in one)


class RareRun(NamedTuple):
    """Of links between different locations. All but `ever_false` are at the last look."""

    true_links: int
    certified: int  # of those, like the next
    likely: int
    false_by_bounds: int
    false_likely: int
    ever_false: bool  # whether a false link was certified at any look


def rare_run(world, seed, steps=500_000, looks=10, pooled=False, **options):
    """In every other run, some children come in the same step as their parents.

    A grandparent then truly predicts at a lag, so such a link counts as neither true nor false.
    """
    events = rare_worlds.draw(world, seed, steps, within_step=seed % 2)
    events = rare_worlds.in_runs(events, steps, 2000) if pooled else events
    names, lags = map(str, range(len(events.links))), [(1, rare_worlds.LAGS)]
    estimator = gglm.Estimator(names, lags=lags, steps_per_day=rare_worlds.DAY, **options)

    paths = np.linalg.matrix_power(np.eye(len(events.links)) + events.links, len(events.links))
    unrelated = (paths if seed % 2 else events.links) == 0

    def counted(links):
        """The true ones, and the false."""
        ends = [
            (int(link.target), int(link.source)) for link in links if link.target != link.source
        ]
        return sum(events.links[pair] > 0 for pair in ends), sum(unrelated[pair] for pair in ends)

    start, ever_false = 0, False
    for end in np.unique(np.geomspace(len(events.at), 100, looks).round().astype(int)):
        estimator.update(**events.rows(slice(start, end)))
        start, snapshot = end, estimator.solve()
        ever_false |= counted(snapshot.certified)[1] > 0
    true_likely, false_likely = counted(likely(snapshot))
    return RareRun(
        true_links=np.count_nonzero(events.links) - np.count_nonzero(events.links.diagonal()),
        certified=counted(snapshot.certified)[0],
        likely=true_likely,
        false_by_bounds=counted(by_bounds(snapshot))[1],
        false_likely=false_likely,
        ever_false=ever_false,
    )


def summed_rare(runs):
    return RareRun(*np.sum(list(runs), axis=0))


def rare_rows(seeds):
    ways = {"": {}, ", pooled runs": {"pooled": True}, ", shared": {"shared_weights": "always"}}
    yield "world of rare events", *RareRun._fields
    for world in rare_worlds.WORLDS:
        for way, options in ways.items():
            yield world + way, *summed_rare(rare_run(world, seed, **options) for seed in seeds)


def random_model(**shape):
    return lambda seed, steps: gglm.Simulator.random(seed=seed, **shape).draw(steps)


# Each gives counts from a seed and a length, and has a memory.
STEADY = {
    "four locations, as above": (lambda *run: worlds.standard("steady", *run).counts, 1),
    "varied, as above": (lambda *run: worlds.varied("steady", *run).counts, 1),
    "Experiment A": (lambda *run: experiment("A", *run)[1], 5),
    "Experiment B": (lambda *run: experiment("B", *run)[1], 5),
    "baselines of 0.01, d = 2": (random_model(locations=5, memory=2, baseline=0.01), 2),
    "dispersion 5, d = 2": (random_model(locations=5, memory=2, dispersion=5), 2),
}


class Steady(NamedTuple):
    links: int  # whose bounds exclude 0, over the looks after YOUNG steps
    certified: int
    young_links: int  # the same over the earlier looks
    young_certified: int
    failed: bool  # whether a check ever did


def steady(name, seed, steps=20_000, looks=LOOKS):
    draw, memory = STEADY[name]
    found = list(snapshots(draw(seed, steps), looks, memory=memory))
    young = sum(snapshot.steps <= YOUNG for snapshot in found)
    return Steady(
        links=sum(len(by_bounds(snapshot)) for snapshot in found[young:]),
        certified=sum(len(snapshot.certified) for snapshot in found[young:]),
        young_links=sum(len(by_bounds(snapshot)) for snapshot in found[:young]),
        young_certified=sum(len(snapshot.certified) for snapshot in found[:young]),
        failed=any(snapshot.checks for snapshot in found),
    )


def steady_rows(seeds):
    yield (
        "steady stream",
        f"links certified after {YOUNG:,} steps",
        "until then",
        "runs with a failed check",
    )
    for name in STEADY:
        total = Steady(*np.sum([steady(name, seed) for seed in seeds], axis=0))
        pairs = (total.certified, total.links), (total.young_certified, total.young_links)
        yield name, *(f"{kept / of:.1%}" if of else "no links" for kept, of in pairs), total.failed


class Drifting(NamedTuple):
    lost: bool  # whether a bound on an influence, a sum or the spectral radius ever missed
    alarm: bool  # whether there was a change alarm
    failed: bool  # whether a check of the baseline ever failed


def drifting(world, looks=LOOKS, **options):
    truth, lost, failed = world.truth, False, False
    true = np.r_[truth.ravel(), truth.sum(axis=1), abs(np.linalg.eigvals(truth)).max()]
    # A span is a range of step numbers, and the first row has number 0.
    for found in snapshots(world.counts, looks, drift=SPAN, **options):
        lower = np.r_[found.totals.lower, found.branching.lower, found.spectral_radius.lower]
        upper = np.r_[found.totals.upper, found.branching.upper, found.spectral_radius.upper]
        lost |= found.status == "rejected" or ((true < lower) | (true > upper)).any()
        failed |= any(check.check != "together" for check in found.checks)
    return Drifting(bool(lost), bool(found.changes), failed)


def width_ratio(counts, span, **options):
    """The median over total influences of their width with drift, over that without."""
    plain, drift = (next(snapshots(counts, 1, **options, drift=d)).totals for d in (None, span))
    return np.median((drift.upper - drift.lower) / (plain.upper - plain.lower))


def drift_rows(seeds):
    yield f"world, with `--drift {SPAN}`", "ever lost the truth", "change alarm", "failed check"
    for name in ("own lines", "shared lines", *worlds.SLOW, worlds.FAST):
        yield name, *np.sum([drifting(worlds.standard(name, seed)) for seed in seeds], axis=0)
    spans = SPAN, 4 * SPAN, 16 * SPAN
    yield "steady stream: width over that without drift", *(f"`--drift {span}`" for span in spans)
    for name, (draw, memory) in STEADY.items():
        streams = [draw(seed, STEPS) for seed in seeds[:10]]
        ratios = [[width_ratio(one, span, memory=memory) for span in spans] for one in streams]
        yield name, *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))


PARTS = {
    "worlds": world_rows,
    "steady": steady_rows,
    "drift": drift_rows,
    "rare": rare_rows,
    "shared": shared_rows,
}


def main(runs="100", *parts):
    for part in parts or PARTS:
        print(f"\nPart {part}, {runs} runs")
        for row in PARTS[part](range(FIRST_SEED, FIRST_SEED + int(runs))):
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
