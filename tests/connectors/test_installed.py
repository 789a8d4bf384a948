"""The package as a user gets it, far from this checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
KERNEL_CACHE = "gglm/_kernels/__pycache__"


def run(*arguments, **options):
    done = subprocess.run(arguments, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(target):
    files = [file for name in ("gglm", "gglm_connectors") for file in (target / name).rglob("*")]
    sources = (file for file in files if file.is_file() and file.suffix != ".pyc")
    return {file.relative_to(target): file.read_bytes() for file in sources}


def test_demo_and_replay_work_when_installed_from_a_wheel_or_git(tmp_path):
    source, target, from_git = tmp_path / "source", tmp_path / "installed", tmp_path / "from-git"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    run(sys.executable, "-m", "build", "--outdir", tmp_path, source)
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run(*git, *step, cwd=source)
    install = sys.executable, "-m", "pip", "install", "--no-deps", "--target"
    run(*install, target, next(tmp_path.glob("*.whl")))
    run(*install, from_git, f"git+{source.as_uri()}")
    shutil.rmtree(source)
    # The two are equal, so only one is run.
    assert contents(from_git) == contents(target)
    assert (from_git / "bin/gglm").read_bytes() == (target / "bin/gglm").read_bytes()

    # Compiling the kernels again takes most of a minute. numba uses a cached one only if its
    # source is the same.
    (target / KERNEL_CACHE).mkdir(exist_ok=True)
    for cached in (ROOT / "engine" / KERNEL_CACHE).glob("*.nb[ic]"):
        shutil.copy(cached, target / KERNEL_CACHE)

    # -S leaves out the editable install, so only the dependencies come from this environment.
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    gglm = sys.executable, "-S", target / "bin" / "gglm"
    demo = run(*gglm, "demo", "--seconds", "1", "--listen", "127.0.0.1:0", **options)
    last = demo.partition("After 100,000 steps:")[2]
    assert "The true link is certified." in last
    assert "False links whose bounds exclude 0: 6, with 0 certified." in last
    replay = run(*gglm, "replay", ROOT / "examples" / "flights.csv", "--json", **options)
    assert json.loads(replay)["steps"] == 4032
