"""Estimates and always-valid confidence bounds for counts that excite each other.

Arrays in, results out: nothing here touches files, sockets, clocks or threads. The names below are
the public interface.
"""

from gglm._estimator import Estimator
from gglm._options import OptionError, Options
from gglm._simulator import Simulator
from gglm._snapshot import Bounds, Interval, Label, Outcome, Snapshot

__all__ = [
    "Bounds",
    "Estimator",
    "Interval",
    "Label",
    "OptionError",
    "Options",
    "Outcome",
    "Simulator",
    "Snapshot",
]
