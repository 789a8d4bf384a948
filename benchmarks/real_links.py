"""Verdicts on real data: in shifted copies, and against known graphs.

python -m benchmarks.real_links FOLDER [tables] [graphs] [speed] [auto]

The folder holds the two tables below, and in `graphs` each set's events with NAME_truth.csv.
"""

import csv
import json
import statistics
import sys
import time
from pathlib import Path

from tests.support.processes import GGLM, command

from benchmarks import released
from benchmarks.speed.sizes import apart
from gglm_connectors.options import spelling

TABLES, MEMORIES, COPIES = ("tweets_5min.csv", "nycflights_10min.csv.gz"), (1, 3, 6), 10
# The options were chosen for the first release, after seeing the truth.
GRAPHS = {
    "alarms59": "--bin 5s --lags 1-10",
    "alarms18": "--bin 16s --lags 1,2-4",
    "spikes": "--bin 2ms --lags 1-3",
    "alarms24": "--bin 1s --lags 1-3",
    "shop": "--bin 1ms --lags 1-3 --run-column unit",
}
POOLED = "alarms18", "--bin 16s --lags 1,2-4 --run-column unit"
EVENTS = "--events", "--time-column", "time", "--location-column", "type"
CHOSEN = "bin", "memory", "lags", "season", "signed", "drift", "candidates"
ROUNDS = 3


def replay(*arguments):
    return json.loads(command("replay", *map(str, arguments), "--json", timeout=3600).stdout)


def between_locations(links, *verdicts):
    ends = ((link["source"], link["target"]) for link in links if link["verdict"] in verdicts)
    return {(source, target) for source, target in ends if source != target}


def events(folder, name, options):
    return Path(folder, "graphs", f"{name}.csv.gz"), *EVENTS, *options.split()


def tables(folder):
    yield (
        "table",
        "memory",
        "certified",
        "likely",
        "doubtful",
        f"certified, likely in {COPIES} copies",
    )
    for name in TABLES:
        for memory in MEMORIES:
            found = replay(Path(folder, name), "--memory", memory, "--placebo", COPIES)
            counts = (
                len(between_locations(found["links"], verdict))
                for verdict in ("certified", "likely", "doubtful")
            )
            copies = ", ".join(str(sum(found["placebo"][key])) for key in ("certified", "likely"))
            yield name, memory, *counts, copies


def graphs(folder):
    yield (
        "events",
        "true links",
        "true, of certified",
        "of likely",
        "of doubtful",
        "F1 of the first two",
    )
    for name, options in (*GRAPHS.items(), POOLED):
        links = replay(*events(folder, name, options))["links"]
        yield f"{name} `{options}`", *scores(folder, name, links)


def scores(folder, name, links):
    with Path(folder, "graphs", f"{name}_truth.csv").open() as file:
        truth = {(source, target) for source, target, *_ in list(csv.reader(file))[1:]}
    sets = (between_locations(links, verdict) for verdict in ("certified", "likely", "doubtful"))
    called = between_locations(links, "certified", "likely")
    f1 = 2 * len(called & truth) / (len(called) + len(truth))
    return len(truth), *(f"{len(found & truth)} of {len(found)}" for found in sets), f"{f1:.2f}"


def timed(*arguments):
    start = time.perf_counter()
    return replay(*arguments), time.perf_counter() - start


def auto(folder):
    """With only the columns named. The time is set against one replay with the options it chose."""
    yield "data", "chosen", "seconds", "times one replay", "then as in `graphs`"
    sets = {
        name: events(folder, name, "--run-column unit" * ("--run-column" in options))
        for name, options in GRAPHS.items()
    }
    for name, arguments in (sets | {name: [Path(folder, name)] for name in TABLES}).items():
        found, seconds = timed(*arguments, "--auto")
        chosen = spelling.as_flags({k: v for k, v in found["options"].items() if k in CHOSEN})
        again, once = timed(*arguments, *chosen.split())
        assert again["links"] == found["links"]
        truth = scores(folder, name, found["links"]) if name in sets else ()
        yield name, f"`{chosen}`", f"{seconds:.1f}", f"{seconds / once:.1f}", *truth


def speed(folder):
    """Of the whole command. The first round compiles, and is left out."""
    yield "events", f"seconds at {released.COMMIT}", "now", "gain"
    with released.environments() as both:
        for name in "alarms18", "alarms59":
            words = [*GGLM, "replay", *events(folder, name, GRAPHS[name]), "--json"]
            rounds = [[apart(words, env=env)[1] for env in both] for _ in range(1 + ROUNDS)]
            before, now = map(statistics.median, zip(*rounds[1:], strict=True))
            yield name, f"{before:.1f}", f"{now:.1f}", f"{before / now:.1f}"


PARTS = {"tables": tables, "graphs": graphs, "speed": speed, "auto": auto}


def main(folder, *parts):
    for part in parts or PARTS:
        print(f"\nPart {part}")
        for row in PARTS[part](folder):
            print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
