"""Compiled code checks no index, so an index out of range would read or spoil memory silently."""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__)


def test_no_kernel_goes_out_of_range(tmp_path, pytestconfig):
    others = [path for path in sorted(HERE.parent.glob("test_*.py")) if path != HERE]
    settings = {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_CACHE_DIR": str(tmp_path / "numba"),  # the usual cache would serve unchecked code
        "NUMBA_DISABLE_JIT": "0",
        "PYTEST_ADDOPTS": "",  # outer options could leave tests out, or split the process
    }
    options = ["-q", "--tb=short", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'pytest'}"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *options, *others, HERE.with_name("checked.py")],
        cwd=pytestconfig.rootpath,
        env=os.environ | settings,
        capture_output=True,
        text=True,
        timeout=280,
    )
    assert done.returncode == 0, done.stdout + done.stderr
