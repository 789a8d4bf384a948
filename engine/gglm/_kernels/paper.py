"""The paper's advanced policies, and the sums from which its rate function Ψ is bounded."""

import numpy as np

from gglm._arrays import Floats
from gglm._kernels.base.compiler import compiled

_PART = 16  # steps for each update of f; the work within a part grows with its square
_FINISHED = 1e-18  # a smaller f is set to 0, before it decays into subnormal floats, which are slow


@compiled(fast=True)
def advanced_policies(
    remaining: Floats, limits: Floats, x: Floats, horizon: float, z: Floats
) -> None:
    """Fill z (n, p + m) with the regressors x (n, p), and then with m advanced policies.

    Each policy has a column f of `remaining` (p, m) and a limit θ. At each step, for horizon N,

        g = clip(N·f·x/‖x‖², ±θ)    and then, in place,    f ← f − g·x/N.
    """
    size, policies = remaining.shape
    f, moves = remaining.reshape(-1), np.empty(remaining.size)
    scratch, moved, shrink = np.empty((_PART, policies)), np.zeros(policies), 1 / horizon
    for start in range(0, len(x), _PART):
        # f is updated once for each part. Within it, f·x is corrected by the products x(s)·x(t).
        part = x[start : start + _PART]
        g, overlaps = scratch[: len(part)], np.dot(part, part.T)
        np.dot(part, remaining, g)
        for t in range(len(part)):
            row = g[t]
            out = z[start + t, size:]
            gain = horizon / overlaps[t, t]
            share = (t > 0) * shrink
            np.dot(overlaps[t, :t], g[:t], moved)
            for i in range(policies):
                step = gain * (row[i] - share * moved[i])
                step = step if step < limits[i] else limits[i]
                out[i] = row[i] = step if step > -limits[i] else -limits[i]
            for j in range(size):
                z[start + t, j] = part[t, j]
        np.dot(part.T, g, moves.reshape(size, policies))
        for i in range(len(f)):
            left = f[i] - moves[i] * shrink
            f[i] = left if abs(left) > _FINISHED else 0


@compiled(fast=True)
def add_power_sums(z: Floats, ceiling: Floats, sums: Floats, largest: Floats) -> None:
    """Add Σ ceiling·|z|^k, for k from 2 to 12, to `sums` (11, m). z is (n, m).

    `largest` (m,) is raised to each policy's largest |z|.
    """
    column = np.empty(len(z))
    # Positive floats sort like their bits, and only a maximum of integers is vectorised.
    bits = column.view(np.int64)
    for i in range(z.shape[1]):
        for t in range(len(z)):
            column[t] = abs(z[t, i])
        s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = s10 = s11 = s12 = 0.0
        high = np.int64(0)
        for t in range(len(z)):
            a, high = column[t], max(high, bits[t])
            b, c = a * a, a * a * a
            low = ceiling[t] * b
            middle, top = low * b * b, low * b * b * b * b
            s2, s3, s4, s5 = s2 + low, s3 + low * a, s4 + low * b, s5 + low * c
            s6, s7, s8, s9 = s6 + middle, s7 + middle * a, s8 + middle * b, s9 + middle * c
            s10, s11, s12 = s10 + top, s11 + top * a, s12 + top * b
        for k, total in enumerate((s2, s3, s4, s5, s6, s7, s8, s9, s10, s11, s12)):
            sums[k, i] += total
        largest[i] = max(largest[i], np.int64(high).view(np.float64))
