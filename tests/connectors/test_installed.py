"""The package as a user gets it, far from this checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*arguments, **options):
    done = subprocess.run(arguments, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_demo_and_replay_work_when_installed(route, tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, source)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        git = "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            run(*git, *step, cwd=source)
        requirement = f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, requirement)
    shutil.rmtree(source)

    # -S leaves out the editable install, so only the dependencies come from this environment.
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    gglm = sys.executable, "-S", target / "bin" / "gglm"
    demo = run(*gglm, "demo", "--seconds", "1", "--listen", "127.0.0.1:0", **options)
    assert "After 100,000 steps, 12 of 12 intervals hold the truth" in demo
    replay = run(*gglm, "replay", ROOT / "examples" / "flights.csv", "--json", **options)
    assert json.loads(replay)["steps"] == 4032
