"""Stored data of every released format still opens, and means the same. Never rewrite a fixture.

`python -m tests.test_formats` writes those of the current version, if they are absent.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from pyarrow import parquet
from tests.support.streams import Fed

import gglm
from gglm_connectors import history, parsers
from gglm_connectors.state import checkpoint
from gglm_connectors.state.checkpoint import Checkpoint

FIXTURES = Path(__file__).with_name("fixtures")
MODELS = {
    "efficient": {
        "lags": ((1, 1), (2, 3)),
        "season": parsers.seasons("1h:3"),
        "covariates": ("heat",),
        "on_change": "restart",
        "contrasts": {"both": [{"target": "a"}, {"target": "b", "source": "a"}]},
    },
    "advanced": {"method": "advanced", "max_baseline": 3, "max_branching": 1},
    "states": {"family": "categorical", "states": ("0", "1", "2"), "signed": True},
}


def log(model):
    """A stream with a change and a gap, and a newcomer. It rests on no random generator."""
    values = []
    for t in [*range(1497), *range(1498, 1800)]:
        counts = [(t * t * 7919 + k * t * 104_729) % 1009 % 3 for k in (1, 2)]
        counts[0] += 9 * (t > 900 and model == "efficient")
        body = {"t": 1_700_000_000 + 60 * t, "counts": dict(zip("ab", counts, strict=True))}
        values.append((b"k", json.dumps(body | {"covariates": {"heat": t % 5}}).encode()))
    return [(b"new", values[0][1]), *values]


SAVED = 1500  # messages; the last two are held behind the gap


def numbers(partition):
    found = partition.streams["k"].estimator.solve()
    tables = [
        found.parameters,
        found.contrasts,
        *([found.previous.totals] if found.previous else []),
    ]
    return [found.steps, *(v for table in tables for _, interval in table for v in interval)]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("version", range(1, checkpoint.VERSION + 1))
def test_a_checkpoint_opens_whole_and_carries_on(version, model):
    path, partition = FIXTURES / f"checkpoint-{version}-{model}.ckpt", Fed(MODELS[model])
    expected = json.loads(path.with_suffix(".json").read_text())
    stored = Checkpoint.from_bytes(path.read_bytes(), path.name)
    stored.check(partition.rules, "counts", path.name)
    stored.restore(partition)
    assert (len(partition.streams["k"].order.held), list(partition.newcomers)) == (2, ["new"])
    assert numbers(partition) == pytest.approx(expected["saved"], rel=1e-4, abs=1e-6)
    partition.feed(log(model)[SAVED:])
    assert numbers(partition) == pytest.approx(expected["later"], rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("version", range(1, history.VERSION + 1))
def test_a_history_file_joins_todays(version):
    table = parquet.read_table(FIXTURES / f"history-{version}.parquet")
    assert table.schema.metadata[b"gglm.history.version"] == str(version).encode()
    assert table.select(history.SCHEMA.names).schema.equals(history.SCHEMA)
    assert table.to_pylist()[-1].items() >= {"kind": "total_influence", "upper": np.inf}.items()


if __name__ == "__main__":
    for name, options in MODELS.items():
        fed = Fed(options).feed(log(name)[:SAVED])
        file = FIXTURES / f"checkpoint-{checkpoint.VERSION}-{name}.ckpt"
        if not file.exists():
            file.write_bytes(Checkpoint.of(fed).to_bytes())
            results = {"saved": numbers(fed), "later": numbers(fed.feed(log(name)[SAVED:]))}
            file.with_suffix(".json").write_text(json.dumps(results) + "\n")
    if not (file := FIXTURES / f"history-{history.VERSION}.parquet").exists():
        with history.to_file(file) as add:
            add(history.Point("k", gglm.Estimator(["a"]).solve(), None))
