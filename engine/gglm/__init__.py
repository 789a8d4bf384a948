"""Estimates and always-valid confidence bounds for counts that excite each other.

Arrays in, results out: nothing here touches files, sockets, clocks or threads. The names below are
the public interface.
"""

from gglm import general
from gglm._estimator import Estimator
from gglm._evaluation import Evaluation, evaluate
from gglm._fitting import Fit, fit
from gglm._forecasting.forecast import Forecast
from gglm._forecasting.rates import Rates
from gglm._options import OptionError, Options
from gglm._simulator import Simulator
from gglm._snapshot import Alarms, Bounds, Change, Check, Interval, Label, Link, Outcome, Snapshot

__all__ = [
    "Alarms",
    "Bounds",
    "Change",
    "Check",
    "Estimator",
    "Evaluation",
    "Fit",
    "Forecast",
    "Interval",
    "Label",
    "Link",
    "OptionError",
    "Options",
    "Outcome",
    "Rates",
    "Simulator",
    "Snapshot",
    "evaluate",
    "fit",
    "general",
]
