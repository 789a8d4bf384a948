"""The models and messages behind the stored fixtures. None rests on a random generator.

`python -m tests.support.stored_cases` writes the current version's fixtures, if they are absent.
"""

import hashlib
import json
import pickle
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from tests.support.streams import Fed, message

import gglm
from gglm._model import layout
from gglm._model.scheme import FIRST_SCHEME
from gglm._storage import migrations
from gglm_connectors.checkpoints.format import VERSION, Checkpoint
from gglm_connectors.options import parsers, units
from gglm_connectors.outputs import history
from gglm_connectors.river import MultiCountRegressor

FIXTURES = Path(__file__).parents[1] / "fixtures"
START = 1_700_000_000


@dataclass(frozen=True)
class Case:
    model: dict
    counts: Callable  # from the step and the last step's counts to this step's, by location
    saved: int = 1500  # messages before the checkpoint; the last two are held behind a gap
    zone: str | None = None
    versions: tuple = (1, 2, 4)  # of the checkpoint. Version 3 has the same arrays as version 2.

    def partition(self):
        return Fed(self.model, {"timezone": self.zone})

    def log(self):
        """A key with one message, and then a stream that goes on 300 steps past the checkpoint."""
        values, counts = [], {}
        for t in range(self.saved + 300):
            counts = self.counts(t, counts)
            body = {"t": START + 60 * t, "counts": counts, "covariates": {"heat": t % 5}}
            if t != self.saved - 3:
                values.append((b"k", json.dumps(body).encode()))
        return [(b"new", values[0][1]), *values]


def pair(t, last):
    return {name: (t * t * 7919 + k * t * 104_729) % 1009 % 3 for k, name in enumerate("ab", 1)}


def pair_with_a_jump(t, last):
    counts = pair(t, last)
    return counts | {"a": counts["a"] + 9 * (t > 900)}


def chain(width, jumps=(), holes=False):
    """Each location passes about half of its events on to the next. `jumps` move the first."""

    def counts(t, last):
        found = {}
        for k in range(width):
            noise = hashlib.sha256(f"{t} {k}".encode()).digest()
            passed = sum(byte < 128 for byte in noise[8 : 8 + (last.get(f"s{k - 1}") or 0)])
            raised = 12 * (sum(t > jump for jump in jumps) % 2) * (k == 0)
            found[f"s{k}"] = sum(byte < 64 for byte in noise[:6]) + passed + raised
            if holes and noise[6] < 4:
                found[f"s{k}"] = None
        return found

    return counts


def rare(t, last):
    """Half of a's events have a child at b. The checkpoint falls within a stretch."""
    noise = hashlib.sha256(str(t).encode()).digest()
    passed = last.get("a", 0) * (noise[2] < 128)
    return {"a": int(noise[0] < 5), "b": int(noise[1] < 3) + passed}


CASES = {
    "efficient": Case(
        {
            "lags": ((1, 1), (2, 3)),
            "season": parsers.seasons("1h:3"),
            "covariates": ("heat",),
            "on_change": "restart",
            "contrasts": {"both": [{"target": "a"}, {"target": "b", "source": "a"}]},
        },
        pair_with_a_jump,
        versions=(1, 2, 3, 4),
    ),
    "advanced": Case({"method": "advanced", "max_baseline": 3, "max_branching": 1}, pair),
    "states": Case({"family": "categorical", "states": ("0", "1", "2"), "signed": True}, pair),
    # Too many locations for one stored part.
    "wide": Case({}, chain(30), saved=700),
    # Locations with one, two and three sources, in mixed order, and missing counts.
    "graph": Case(
        {"neighbours": FIXTURES / "graph.csv", "memory": 2, "weights": "unit"},
        chain(6, jumps=[800], holes=True),
    ),
    # Two restarts, both well before the checkpoint. Just after one, a season's first fit is
    # singular, and results differ by a percent or two between processors.
    "seasons": Case(
        {"season": parsers.seasons("20min:4,1h:3"), "on_change": "restart", "dispersion": 1},
        chain(2, jumps=[1500, 4000]),
        saved=6500,
        zone="Europe/Berlin",
    ),
    # Spans of its own beside the default ones, and a checkpoint in the middle of a span.
    "drift": Case(
        {"drift": units.span("2h"), "covariates": ("heat",), "on_change": "restart"},
        chain(3, jumps=[800], holes=True),
        versions=(2, 4),
    ),
    # Stretches and large bets.
    "rare": Case({"memory": 2}, rare, saved=4000, versions=(4,)),
    "shared": Case(
        {"shared_weights": "always", "on_change": "restart"},
        chain(4, jumps=[800], holes=True),
        saved=2500,
        versions=(4,),
    ),
    "shared-drift": Case(
        {"shared_weights": "always", "drift": units.span("2h")}, chain(3), versions=(4,)
    ),
    # A contrast gives one location a shape of its own.
    "basic": Case(
        {
            "method": "basic",
            "horizon": 2000,
            "weights": "variance",
            "max_baseline": 3,
            "max_branching": 1,
            "contrasts": {"gap": [{"target": "s1"}, {"target": "s1", "source": "s0"}]},
        },
        chain(3),
    ),
}


def numbers(partition):
    found = partition.streams["k"].estimator.solve()
    tables = [
        found.parameters,
        found.contrasts,
        *([found.previous.totals] if found.previous else []),
    ]
    return [found.steps, *(v for table in tables for _, interval in table for v in interval)]


def alarms(partition):
    found = partition.streams["k"].estimator.solve()
    bursts = [[one.changes, *one.surprises.values()] for one in found.alarms.values()]
    return [found.regime_start, [list(change) for change in found.changes], bursts]


def verdicts(partition, version=VERSION):
    """As the release that wrote this version listed them."""
    found = partition.streams["k"].estimator.solve()

    def links(snapshot):
        if version >= 4:
            return snapshot.links
        by_row = sorted(zip(snapshot.link_rows, snapshot.links, strict=True))
        return [link for _, link in by_row if link.lower > 0 or link.upper < 0]

    return [
        [
            [[link.source, link.target, link.verdict, *link.reasons] for link in links(one)],
            [[check.check, check.target] for check in one.checks],
            one.checked_from,
        ]
        for one in (found, found.previous)
        if one
    ]


@contextmanager
def first_scheme():
    """New streams begin as they did in the releases whose states had versions 1 and 2."""
    with mock.patch.object(layout, "new_scheme", return_value=FIRST_SCHEME):
        layout.lay_out.cache_clear()
        yield
    layout.lay_out.cache_clear()


def taught(model, steps):
    """A river model after these steps."""
    for t in steps:
        model.learn_one({"heat": t % 5}, pair(t, None))
    return model


def new_river_model():
    contrasts = {"both": [{"target": "a"}, {"target": "b", "source": "a"}]}
    return MultiCountRegressor(memory=2, options={"season": 4, "contrasts": contrasts})


def eventful():
    """A partition, and a log whose first part fills every field that version 3 added."""

    def sent(key, steps, **more):
        body = lambda t: message(t, pair(t, None) | more)  # noqa: E731
        return [(key, body(t), 1000 * (START + t % 720)) for t in steps]

    first = [
        *sent(b"silent", range(20)),
        *sent(b"holed", range(40), b=None),
        *sent(b"grown", range(50)),
        *sent(b"grown", range(50, 55), c=1),
        *sent(b"k", [*range(60), *range(780, 784), *range(64, 90), *range(120, 130), 91, 92]),
    ]
    later = [*sent(b"grown", range(55, 80), c=1), *sent(b"k", range(93, 120))]
    later += sent(b"k", range(130, 210))
    partition = Fed(expire_after=150, on_new_location="restart")
    return partition, first, later


def write_missing():
    if not (file := FIXTURES / f"checkpoint-{VERSION}-eventful.ckpt").exists():
        partition, first, _ = eventful()
        partition.keys.spent_seeds["seeded"] = 7
        file.write_bytes(Checkpoint.of(partition.feed(first)).to_bytes())
    if not (file := FIXTURES / f"river-{migrations.VERSION}.pickle").exists():
        file.write_bytes(pickle.dumps(taught(new_river_model(), range(300))))
    for name, case in CASES.items():
        file = FIXTURES / f"checkpoint-{VERSION}-{name}.ckpt"
        if VERSION in case.versions and not file.exists():
            fed = case.partition().feed(case.log()[: case.saved])
            file.write_bytes(Checkpoint.of(fed).to_bytes())
            results = {"saved": numbers(fed), "saved_alarms": alarms(fed)}
            results["saved_verdicts"] = verdicts(fed)
            fed.feed(case.log()[case.saved :])
            results |= {"later": numbers(fed), "later_alarms": alarms(fed)}
            results["later_verdicts"] = verdicts(fed)
            file.with_suffix(".json").write_text(json.dumps(results) + "\n")
    if not (file := FIXTURES / f"history-{history.VERSION}.parquet").exists():
        with history.to_file(file) as add:
            add(history.HistoryPoint("k", gglm.Estimator(["a"]).solve(), None))


if __name__ == "__main__":
    write_missing()
