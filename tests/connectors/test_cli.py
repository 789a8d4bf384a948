import json
import os
import pty
import re
import signal
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from tests.support.processes import GGLM, get

import gglm
from gglm_connectors.options.groups import ModelOptions
from gglm_connectors.outputs import terminal


@pytest.fixture
def table(gglm_cli, tmp_path):
    path = tmp_path / "counts.csv"
    gglm_cli("simulate", "--locations", 2, "--steps", 2000, "--out", path)
    return path


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet"])
def test_a_replay_of_a_simulation_is_the_engines_result(gglm_cli, tmp_path, name):
    path, truth = tmp_path / name, tmp_path / "truth.json"
    shape = "--locations", 3, "--memory", 2, "--steps", 40_000, "--seed", 5
    gglm_cli("simulate", *shape, "--out", path, "--truth", truth)
    result = gglm_cli("replay", path, "--memory", 2, "--json")

    estimator = gglm.Estimator(["s0", "s1", "s2"], memory=2)
    estimator.update(gglm.Simulator.random(locations=3, memory=2, seed=5).draw(40_000))
    assert [p["upper"] for p in result["parameters"]] == list(estimator.solve().parameters.upper)
    assert (result["steps"], result["status"], result["guarantee"]) == (40_000, "ok", "approximate")
    for found, true in zip(
        result["parameters"], json.loads(truth.read_text())["parameters"], strict=True
    ):
        assert [found[key] for key in ("target", "source", "lag")] == list(true.values())[:3]
        assert found["lower"] <= true["truth"] <= found["upper"]


def test_an_unbounded_side_is_null(gglm_cli, tmp_path):
    (tmp_path / "few.csv").write_text("t,a\n0,1\n1,2\n")
    result = gglm_cli("replay", tmp_path / "few.csv", "--json")
    assert result["status"] == "warming_up"
    assert (result["parameters"][0]["lower"], result["parameters"][0]["upper"]) == (0, None)


@pytest.mark.parametrize("flags", [(), ("--tables",)])
def test_names_reach_the_terminal_as_plain_text(gglm_cli, table, flags):
    table.write_text(table.read_text().replace("s0,s1", "[bold]:smile:,\x1b[31m"))
    text = gglm_cli("replay", table, *flags)
    assert "[bold]:smile:" in text
    assert "\\x1b[31m" in text
    assert "\x1b" not in text


def test_printed_bounds_are_rounded_outwards():
    assert terminal.cells(gglm.Interval(0.25, 0.12399, 0.40001)) == ["0.250", "0.123 … 0.401"]
    assert terminal.cells(gglm.Interval(0.5, 0, np.inf)) == ["0.500", "0.000 … ∞"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--epsilon", 2], "--epsilon must be a number between 0 and 1"),
        (["--method", "basic"], "--max-baseline is needed"),
        (["--dispersion", "big"], "--dispersion: 'big' is neither"),
        (["--memory", 90_000], r"needs .*TB, and --max-memory leaves 2GB"),
        (["--max-locations", 1], "more than --max-locations"),
        (["--step", "often"], "--step: 'often' is not a duration"),
        (["--drift", 4], "--drift 4 steps: the steps in a span must be from 8"),
        (["--drift", 8.5], "--drift 8.5 steps: a span must be a whole number of steps"),
        (["--drift", "6h"], "--drift 6h needs times; for numbered steps give a number"),
        (["--drift", 32, "--method", "basic"], "--drift needs the efficient method"),
        (["--from", 5000], "no step between --from and --until"),
        (["--config", "absent.toml"], "absent.toml: No such file"),
    ],
)
def test_a_mistake_gets_one_line(gglm_cli, table, flags, message):
    error = gglm_cli("replay", table, *flags, expect=2)
    assert re.search(message, error)
    assert error.count("\n") == 1


def test_a_flag_wins_over_the_file_which_may_hold_other_commands_keys(gglm_cli, table, tmp_path):
    config = tmp_path / "gglm.toml"
    config.write_text(
        'memory = 2\nepsilon = 0.2\ndispersion = 2\nsolve-every = "1s"\nmax_branching = 1'
    )
    result = gglm_cli("replay", table, "--config", config, "--epsilon", 0.1, "--json")
    assert (len(result["parameters"]), result["epsilon"], result["guarantee"]) == (10, 0.1, "exact")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max-baselin = 3", "unknown key 'max-baselin'. Did you mean 'max-baseline'?"),
        ("[kafka]\ntopic = 'x'", "not in a [section]"),
        ("memory = 'two'", "memory: Expected `int`, got `str`"),
        ("reorder-window = 0", "reorder-window must be at least 1"),
        ("sasl-password = 'hunter2'", "Secrets come from the environment"),
        ("memory = ", "is not TOML"),
    ],
)
def test_a_bad_config_names_the_key(gglm_cli, table, tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    error = gglm_cli("replay", table, "--config", tmp_path / "bad.toml", expect=2)
    assert message in error
    assert "hunter2" not in error


def test_flags_and_python_have_the_same_options_and_defaults():
    keywords = asdict(ModelOptions())
    # The length of a day has no flag, since it follows from the steps' times.
    assert keywords.keys() == asdict(gglm.Options()).keys() - {"steps_per_day"}
    assert gglm.Options(**keywords) == gglm.Options()


def test_a_failed_simulation_keeps_the_old_file(gglm_cli, table):
    before = table.read_bytes()
    assert "ran away" in gglm_cli("simulate", "--branching", 3, "--out", table, expect=2)
    assert table.read_bytes() == before
    assert list(table.parent.iterdir()) == [table]


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *GGLM[1:], "--help"], capture_output=True, text=True
    )
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "river", "scipy", "kafka", "numpy", "pyarrow"}


def test_on_a_terminal_the_demo_serves_until_interrupted():
    ours, theirs = pty.openpty()
    arguments = [*GGLM, "demo", "--seconds", "1", "--listen", "127.0.0.1:0"]
    env = os.environ | {"TERM": "xterm"}
    demo = subprocess.Popen(arguments, stdout=theirs, stderr=theirs, env=env)
    os.close(theirs)
    try:
        screen = b""
        while b"Ctrl-C" not in screen:
            screen += os.read(ours, 65536)
        url = re.search(rb"http://[\d.:]+", screen)[0].decode()
        assert 'gglm_steps_total{stream="demo"} 100000.0' in get(f"{url}/metrics")[1]
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
    finally:
        demo.kill()
        os.close(ours)


def test_reading_a_file_does_not_import_pandas(table, tmp_path, monkeypatch):
    (tmp_path / "pandas.py").write_text("import os; os._exit(9)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    command = [sys.executable, "-m", "gglm_connectors", "replay", table]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 0
