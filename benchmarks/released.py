"""The first release, taken from git's history, to be timed in the same run as today's code."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

COMMIT, ROOT = "1143834", Path(__file__).parents[1]


@contextmanager
def environments():
    """Two sets of environment variables: for processes that import that release, and today's."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["git", "-C", ROOT, "archive", COMMIT, "engine", "connectors"]
        subprocess.run(
            ["tar", "-x", "-C", folder], input=subprocess.check_output(words), check=True
        )
        # Both may cache their bytecode, as an installed package does.
        shared = os.environ | {
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": f"{folder}/pyc",
        }
        yield [
            shared
            | {"PYTHONPATH": os.pathsep.join([f"{root}/engine", f"{root}/connectors", str(ROOT)])}
            for root in (folder, ROOT)
        ]
