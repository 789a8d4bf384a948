"""Stored data of every released format still opens, and means the same. Never rewrite a fixture."""

import json

import numpy as np
import pytest
from pyarrow import parquet
from tests.support.stored_cases import CASES, FIXTURES, alarms, numbers

from gglm_connectors.checkpoints.format import VERSION, Checkpoint
from gglm_connectors.outputs import history


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_checkpoint_opens_whole_and_carries_on(version, name):
    path, case = FIXTURES / f"checkpoint-{version}-{name}.ckpt", CASES[name]
    expected, partition = json.loads(path.with_suffix(".json").read_text()), case.partition()
    stored = Checkpoint.from_bytes(path.read_bytes(), path.name)
    stored.check(partition.rules, "counts", path.name)
    stored.restore(partition)
    assert (len(partition.streams["k"].order.held), list(partition.pending)) == (2, ["new"])
    for moment, messages in ("saved", []), ("later", case.log()[case.saved :]):
        partition.feed(messages)
        assert numbers(partition) == pytest.approx(expected[moment], rel=1e-4, abs=1e-6)
        if f"{moment}_alarms" in expected:  # three fixtures record no alarms
            assert alarms(partition) == expected[f"{moment}_alarms"]


@pytest.mark.parametrize("version", range(1, history.VERSION + 1))
def test_a_history_file_joins_todays(version):
    table = parquet.read_table(FIXTURES / f"history-{version}.parquet")
    assert table.schema.metadata[b"gglm.history.version"] == str(version).encode()
    assert table.select(history.SCHEMA.names).schema.equals(history.SCHEMA)
    assert table.to_pylist()[-1].items() >= {"kind": "total_influence", "upper": np.inf}.items()
