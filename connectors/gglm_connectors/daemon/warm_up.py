"""Sets the interpreter up for a process that consumes and solves at once."""

import gc
import sys

import numpy as np

import gglm


def prepare() -> None:
    # Loading or compiling the engine's kernels takes seconds. A small made-up stream gets that
    # done before the daemon joins its group, so that no partition has to wait for it.
    estimator = gglm.Estimator(["a"], steps_per_day=24)  # times bring in the rhythm's kernels
    estimator.update(np.arange(100)[:, None] % 3)
    estimator.solve()
    # Every poll makes thousands of short-lived objects, none of them in a cycle. So the garbage
    # collector runs far less often than by default, and skips all that has been loaded so far.
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)
    # A solve gives up the interpreter lock hundreds of times. By default it would wait up to 5 ms
    # to get it back each time.
    sys.setswitchinterval(0.0002)
