"""The paper's advanced policy. It is sequential, so it is compiled; import it only when needed."""

import numba
import numpy as np

from gglm._arrays import Floats


def _advance(remaining: Floats, limits: Floats, x: Floats, horizon: float) -> Floats:
    """Return g (n, m) for regressors x (n, p), and move each f in `remaining` (p, m) along."""
    size, policies = remaining.shape
    g = np.zeros((len(x), policies))
    for t in range(len(x)):
        row, out = x[t], g[t]
        norm = 0.0
        for j in range(size):
            norm += row[j] * row[j]
            for i in range(policies):
                out[i] += remaining[j, i] * row[j]
        if norm > 0:
            for i in range(policies):
                out[i] = min(max(horizon * out[i] / norm, -limits[i]), limits[i])
            for j in range(size):
                share = row[j] / horizon
                for i in range(policies):
                    remaining[j, i] -= out[i] * share
    return g


try:
    advance = numba.njit(cache=True, nogil=True)(_advance)
except RuntimeError:  # no folder to cache in, as on a read-only file system
    advance = numba.njit(nogil=True)(_advance)
