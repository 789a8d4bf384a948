"""The paper's policies and their power sums."""

import numpy as np

from gglm._arrays import Floats
from gglm._kernels import compiled


@compiled(fast=True)
def advance(remaining: Floats, limits: Floats, x: Floats, horizon: float, z: Floats) -> None:
    """The paper's advanced policies for regressors x (n, p), into z (n, p + m) after x itself.

    Each f in `remaining` (p, m) is moved along.
    """
    size, policies = remaining.shape
    z[:, :size] = x
    for start in range(0, len(x), 16):
        # f moves once for a few steps; within them, their overlaps stand in for its movement.
        part = x[start : start + 16]
        g, overlaps = np.dot(part, remaining), np.dot(part, part.T)
        for t in range(len(part)):
            row, out, gain = g[t], z[start + t, size:], horizon / overlaps[t, t]
            for s in range(t):
                share, earlier = overlaps[t, s] / horizon, g[s]
                for i in range(policies):
                    row[i] -= share * earlier[i]
            for i in range(policies):
                out[i] = row[i] = min(max(gain * row[i], -limits[i]), limits[i])
        moved, f = np.dot(part.T, g).ravel(), remaining.ravel()
        for i in range(len(f)):
            left = f[i] - moved[i] / horizon
            # A finished policy would go on shrinking into numbers that are very slow to work with.
            f[i] = left if abs(left) > 1e-18 else 0


@compiled(fast=True)
def power_sums(z: Floats, ceiling: Floats, sums: Floats, largest: Floats) -> None:
    """Add Σ ceiling·|z|^k, for k from 2 up, to `sums` (powers, m), and raise `largest` (m,)."""
    size, power = np.empty(z.shape[1]), np.empty(z.shape[1])
    for t in range(len(z)):
        for i in range(len(size)):
            size[i] = abs(z[t, i])
            power[i], largest[i] = ceiling[t] * size[i], max(largest[i], size[i])
        for k in range(len(sums)):
            row = sums[k]
            for i in range(len(size)):
                power[i] *= size[i]
                row[i] += power[i]
