"""From buffered rows to each panel's regressors."""

from collections.abc import Iterator

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._layout import Layout
from gglm._pilot import Steps


def panel_steps(layout: Layout, counts: Floats, at: Ints) -> Iterator[Steps]:
    """One `Steps` for each panel. The rows before the first new one only supply lags."""
    memory, width = layout.options.memory, len(layout.locations)
    counts, at = (counts, at) if memory else (counts[1:], at[1:])
    length = len(counts) - memory
    series = np.ascontiguousarray(counts.T)
    x = np.ones((1 + memory * width, length))
    for lag in range(1, memory + 1):
        x[1 + (lag - 1) * width : 1 + lag * width] = series[:, memory - lag : len(counts) - lag]
    # Step numbers only rise, so this holds exactly when no gap lies within the memory.
    usable = at[memory:] - at[:length] == memory
    for panel in layout.panels:
        y = series[panel.targets, memory:] * usable
        yield Steps(x[None], y, np.broadcast_to(usable, y.shape))
