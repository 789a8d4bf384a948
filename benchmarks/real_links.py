"""Verdicts on real data: in shifted copies, and against known graphs.

python -m benchmarks.real_links FOLDER

The folder holds the two tables below, and in `graphs` each set's events with NAME_truth.csv.
"""

import csv
import json
import sys
from pathlib import Path

from tests.support.processes import command

TABLES, MEMORIES, COPIES = ("tweets_5min.csv", "nycflights_10min.csv.gz"), (1, 3, 6), 10
GRAPHS = {
    "spikes": ("2ms", "1-3"),
    "alarms59": ("5s", "1-10"),
    "alarms18": ("16s", "1,2-4"),
    "alarms24": ("1s", "1-3"),
}
EVENTS = "--events", "--time-column", "time", "--location-column", "type"


def replay(*arguments):
    return json.loads(command("replay", *map(str, arguments), "--json", timeout=3600).stdout)


def between_locations(links):
    return {(link["source"], link["target"]) for link in links if link["source"] != link["target"]}


def main(folder):
    print(f"| table | memory | links | certified | certified in {COPIES} shifted copies |")
    for name in TABLES:
        for memory in MEMORIES:
            found = replay(Path(folder, name), "--memory", memory, "--placebo", COPIES)
            counts = [len(between_locations(found[key])) for key in ("links", "certified")]
            cells = name, memory, *counts, sum(found["placebo"]["certified"])
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    print("\n| events | true links | true, of those whose bounds exclude 0 | of those certified |")
    for name, (step, lags) in GRAPHS.items():
        with Path(folder, "graphs", f"{name}_truth.csv").open() as file:
            truth = {(source, target) for source, target, *_ in list(csv.reader(file))[1:]}
        events = Path(folder, "graphs", f"{name}.csv.gz")
        found = replay(events, *EVENTS, "--bin", step, "--lags", lags)
        sets = [between_locations(found[key]) for key in ("links", "certified")]
        cells = name, len(truth), *(f"{len(links & truth)} of {len(links)}" for links in sets)
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
