"""Lagged counts, the pilot's weights and the policies' sums, from docs/method.md."""

import numpy as np


def sum_lags(counts, ranges, steps):
    """The regressors (R·L, n) of the last n rows: each range of lags, at each source."""
    length, width = counts.shape
    found = [
        sum(counts[t - lag, source] for lag in range(first, last + 1))
        for first, last in ranges
        for source in range(width)
        for t in range(length - steps, length)
    ]
    return np.reshape(found, (len(ranges) * width, steps))


def weighted_design(x, y, usable, beta, coefficient_margin, variance_floor):
    """The kernel's six arrays, and the fields of `PilotTotals`."""
    x = np.broadcast_to(x, (len(y), *x.shape[1:]))
    mean = np.maximum(np.einsum("gj,gjt->gt", beta, x), 0)
    margin = np.einsum("gj,gjt->gt", coefficient_margin, abs(x))
    w, residual2 = (
        np.where(usable, 1 / (mean + variance_floor[:, None] + margin), 0),
        (y - mean) ** 2,
    )
    gram, cross = np.einsum("gt,gjt,gkt->gjk", w, x, x), np.einsum("gt,gjt,gt->gj", w, x, y)
    totals = {
        "usable_steps": usable.sum(axis=1),
        "events": (y * usable).sum(axis=1),
        "pearson_sum": (w * residual2).sum(axis=1),
        "weighted_events": (w * y).sum(axis=1),
    }
    return (w[:, None] * x, w, y - mean, residual2, gram, cross), totals


def sums_of(z, x, y, residual2):
    """The fields of `PolicySums`, for the policies z (G, m, n)."""
    y, residual2 = y[:, None], residual2[:, None]
    return {
        "zx": z @ x.mT,
        "yz": (y * z).sum(axis=2),
        "yz2": (y * z**2).sum(axis=2),
        "yz3": (y * z**3).sum(axis=2),
        "yz4": (y * z**4).sum(axis=2),
        "z2_residual2": (z**2 * residual2).sum(axis=2),
        "max_minus_z": (-z).max(axis=2, initial=0),
        "max_z": z.max(axis=2, initial=0),
    }


def policy_sums(directions, clip, x, y, weight, residual2):
    limit = clip[:, None, None]
    return sums_of(np.clip(weight[:, None] * (directions @ x), -limit, limit), x, y, residual2)


def add_policy_sums(past, new, chosen):
    """The sums over two runs of steps laid end to end. Each run is (z, x, y, residual2)."""
    z, *rest = new
    pairs = zip(past, (z[:, chosen], *rest), strict=True)
    return sums_of(*(np.concatenate(pair, axis=-1) for pair in pairs))


def check_sums(directions, scales, clip, extra, x, y, weight, residual2):
    """The fields of `PolicySums`, then Σ w h xᵀ and Σ w h²."""
    w, limit = weight[:, None], clip[:, None, None]
    z = np.clip(w * (scales[..., None] * extra + directions @ x), -limit, limit)
    return sums_of(z, x, y, residual2), (w * extra) @ x.mT, (w * extra**2).sum(axis=2)


def add_followers(past, x, y, first):
    """The regressors from `first` on are each range of lags, at each source."""
    by_source = x[:, first:].reshape(len(x), -1, past.shape[1], x.shape[2]).sum(axis=1)
    return past + (y[:, None] * (by_source > 0)).sum(axis=2)
