"""The first release, taken from git's history, to be timed in the same run as today's code."""

import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

COMMIT, ROOT = "1143834", Path(__file__).parents[1]


@contextmanager
def environments():
    """Two sets of environment variables: for processes that import that release, and today's."""
    with tempfile.TemporaryDirectory() as folder:
        words = ["git", "-C", ROOT, "archive", COMMIT, "engine", "connectors"]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(words))) as archive:
            archive.extractall(folder, filter="data")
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
