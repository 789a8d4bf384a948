"""Estimates and always-valid confidence bounds for counts that excite each other.

Arrays in, results out: nothing here touches files, sockets, clocks or threads. The names below are
the public interface.
"""

from gglm import general
from gglm._estimator import Estimator
from gglm._evaluation import Evaluation, evaluate
from gglm._fitting import Fit, fit
from gglm._forecasting.forecast import Forecast
from gglm._options import OptionError, Options
from gglm._simulator import Simulator
from gglm._snapshot import Alarms, Bounds, Change, Interval, Label, Outcome, Snapshot

__all__ = [
    "Alarms",
    "Bounds",
    "Change",
    "Estimator",
    "Evaluation",
    "Fit",
    "Forecast",
    "Interval",
    "Label",
    "OptionError",
    "Options",
    "Outcome",
    "Simulator",
    "Snapshot",
    "evaluate",
    "fit",
    "general",
]
