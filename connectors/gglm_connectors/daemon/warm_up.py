"""Sets the interpreter up for a process that consumes and solves at once."""

import gc
import sys

import numpy as np

import gglm


def prepare() -> None:
    # Loading or compiling the engine's loops takes seconds, and is better done before joining.
    estimator = gglm.Estimator(["a"])
    estimator.update(np.arange(100)[:, None] % 3)
    estimator.solve()
    # Every poll makes thousands of short-lived objects, none of them in a cycle.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)
    # A solve gives up the interpreter lock hundreds of times, and would wait 5 ms for it each time.
    sys.setswitchinterval(0.0002)
