"""Does `replay --auto` find delayed links under a rhythm, and does it certify false ones?

python -m benchmarks.auto [RUNS] [WORD IN THE WORLDS' NAMES]
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tests.support.processes import command

from benchmarks import delayed_worlds

FIRST_SEED = 1000  # the search was worked out on lower seeds
# The form of the file, and the arguments of `delayed_worlds.draw`.
WORLDS = {
    "fixed delays": ("times", {}),
    "fixed delays, numbered steps": ("numbers", {}),
    "fading influences": ("times", {"spread": True}),
    "fixed delays, slow load": ("times", {"wander": True}),
    "frequent events": ("events", {"baselines": (0.2, 1)}),
    "rare events": ("events", {"baselines": (0.002, 0.004), "steps": 200_000}),
    "rare events, fading": (
        "events",
        {"baselines": (0.002, 0.004), "steps": 200_000, "spread": True},
    ),
}


class Run(NamedTuple):
    links: int  # true ones between locations
    certified: int  # of those, like the next
    likely: int
    false_likely: int
    false_certified: bool
    season: bool
    drift: bool


def run(name, seed, folder, **changes):
    form, arguments = WORLDS[name]
    world, path = delayed_worlds.draw(seed, **arguments | changes), Path(folder, "world.csv")
    world.write(path, form)
    found = json.loads(command("replay", str(path), "--auto", "--json").stdout)
    certified, likely = (
        {
            (k["source"], k["target"])
            for k in found["links"]
            if k["verdict"] == verdict and k["source"] != k["target"]
        }
        for verdict in ("certified", "likely")
    )
    true = world.links.keys()
    return Run(
        links=len(true),
        certified=len(certified & true),
        likely=len(likely & true),
        false_likely=len(likely - true),
        false_certified=bool(certified - true),
        season="season" in found["options"],
        drift="drift" in found["options"],
    )


def main(runs="100", word=""):
    print("| world |", " | ".join(Run._fields), "|")
    with tempfile.TemporaryDirectory() as folder:
        for name in (name for name in WORLDS if word in name):
            found = [run(name, FIRST_SEED + index, folder) for index in range(int(runs))]
            print(f"| {name} |", " | ".join(map(str, np.sum(found, axis=0))), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
