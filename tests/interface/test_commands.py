import json
import re

import pytest
from pyarrow import parquet
from tests.interface import sample, surface
from tests.support import tides


@pytest.fixture
def helps(gglm_cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    return surface.helps(gglm_cli)


def test_commands_arguments_and_flags(helps, assert_pinned):
    assert_pinned("commands", surface.commands(helps))


def test_environment_variables(helps, assert_pinned):
    assert_pinned("environment", re.findall(r"GGLM_\w+", "".join(helps.values())))


def test_toml_keys(helps, gglm_cli, tmp_path, assert_pinned):
    def known(key):
        # The table is absent, so a key that is known fails too, but in other words.
        (config := tmp_path / "gglm.toml").write_text(f"{key} = 0")
        message = gglm_cli("fit", tmp_path / "absent.csv", "--config", config, expect=2)
        return "unknown key" not in message

    assert not known("nonsense")
    flags = set(re.findall(r" --([\w-]+): ", "\n".join(surface.commands(helps))))
    assert_pinned("toml", filter(known, flags | {flag.replace("-", "_") for flag in flags}))


def test_json_keys(helps, gglm_cli, table, tmp_path, assert_pinned):
    state, states, truth = tmp_path / "state", tmp_path / "states.csv", tmp_path / "truth.json"
    two_states = "--family", "bernoulli"
    gglm_cli("simulate", *two_states, "--locations", 2, "--out", states, "--truth", truth)
    states.write_text(states.read_text().replace("s0", "api").replace("s1", "db"))
    gglm_cli("replay", table, *sample.MODEL, "--save-state", state)
    tide = tides.write(tmp_path / "tides.csv", days=10)
    gglm_cli("replay", tide, "--save-state", tmp_path / "tide")
    runs = [
        ("replay", table, *sample.MODEL, "--forecast", 2, "--stream", "shop"),
        # Too few steps, for notes and unbounded sides; then a change left alone, for warnings.
        ("replay", table, *sample.MODEL, "--signed", "--until", 5),
        ("replay", table, *sample.TERMS),
        ("replay", states, *two_states, "--method", "basic", "--horizon", 1000, "--recovery"),
        # Failed checks and doubtful links, and then their cure.
        ("replay", tide, "--placebo", 1),
        ("replay", tide, "--drift", "2h"),
        ("inspect", tmp_path / "tide"),
        ("fit", table, *sample.TERMS, "--until", 500),
        ("evaluate", table, *sample.TERMS, "--until", 500, "--test-from", 490, "--forecast", 2),
        ("inspect", state),
    ]
    assert {f"gglm {run[0]}" for run in runs} == {c for c in helps if "  --json " in helps[c]}
    found = set(surface.json_paths("simulate --truth", json.loads(truth.read_text())))
    for run in runs:
        found.update(surface.json_paths(run[0], gglm_cli(*run, "--json")))
    assert_pinned("json", found)


def test_history_columns(gglm_cli, table, tmp_path, assert_pinned):
    path = tmp_path / "history.parquet"
    gglm_cli("replay", table, *sample.MODEL, "--until", 100, "--history", path)
    history = parquet.read_table(path)
    columns = [f"column {field.name}: {field.type}" for field in history.schema]
    kinds = [f"kind {kind}" for kind in history.to_pydict().get("kind", ())]
    keys = [f"metadata {key.decode()}" for key in history.schema.metadata]
    assert_pinned("history", columns + kinds + keys)
