"""Measurements behind docs/figures.md. Run one with `python -m benchmarks.NAME`."""

import os

# One thread each, so that ratios compare algorithms. It must be set before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
