"""The sums of the policies that cancel a line within each span, by dense matrices.

`steps` and `plan` have the fields of `SpanSteps` and `SpanPlan`. Each row must be one step, and a
`stretch` above 0 says that it lies in one.
"""

from typing import NamedTuple

import numpy as np


def forward_deviations(at, span):
    """F for the steps with these numbers. A step with under two later ones has a row of zeros."""
    found = np.zeros((len(at), len(at)))
    for t, step in enumerate(at):
        (later,) = np.nonzero((at > step) & (at // span == step // span))
        if len(later) >= 2:
            # Time is counted from this step, so the fitted line's intercept is the extrapolation.
            line = np.column_stack([np.ones(len(later)), at[later] - step])
            found[t, t], found[t, later] = 1, -np.linalg.pinv(line)[0]
            found[t] /= np.linalg.norm(found[t])
    return found


class Design(NamedTuple):
    """One design at its n usable steps."""

    rows: np.ndarray  # (n,): their places among all steps
    f: np.ndarray  # (n, n)
    x: np.ndarray  # (n, p)
    y: np.ndarray  # (n, T)
    v: np.ndarray  # (n, r)
    w: np.ndarray  # (n,)
    u: np.ndarray  # (n, m)
    z: np.ndarray  # (n, m)


def design(steps, extra, columns, targets, plan, d):
    x, y = steps.features[columns[d]].T, steps.counts[:, targets[d]]
    (rows,) = np.nonzero(steps.has_lags & ~np.isnan(np.hstack([x, y])).any(axis=1))
    x, y, f = x[rows], y[rows], forward_deviations(steps.at[rows], steps.span)
    x[:, 0] = 1  # so a season's other knots are heights above its first
    v = steps.instruments[columns[d]].T[rows]
    v[:, : steps.knots] = f @ x[:, : steps.knots]
    v[:, 0] = v[steps.stretch[rows] > 0] = 0
    if extra.size:
        v = np.hstack([v, extra[d].T[rows]])
    v = v * np.diag(f)[:, None] ** 2
    # A typical target has the geometric mean of the usual rates, and their mean relative variance.
    usual = steps.usual_rate[targets[d]]
    relative = steps.variance[np.ix_(rows, targets[d])] / usual
    w = 1 / (np.exp(np.log(usual).mean()) * relative.mean(axis=1))
    u = np.clip(w[:, None] * (v @ plan.directions[d].T), -plan.clip[d], plan.clip[d])
    u = u * plan.ready[d]
    z = f.T @ u
    z[:, 0] = 1
    return Design(rows, f, x, y, v, w, u, z)


def span_sums(steps, extra, columns, targets, plan):
    """The fields of `SpanSums`, and the residuals and weights (L, n), NaN where there are none."""
    by_design, by_target = [], []
    residuals, weights = np.full((2, *steps.counts.T.shape), np.nan)
    for d, betas in enumerate(np.split(plan.beta, len(columns))):
        rows, f, x, y, v, w, u, z = design(steps, extra, columns, targets, plan, d)
        zx, ready = z.T @ x, plan.ready[d]
        zx[0, 1 : steps.knots] = 0  # the first coefficient is the mean of the whole baseline
        by_design.append(
            {
                "vv": (w * v.T) @ v,
                "vx": (w * v.T) @ (f @ x),
                "xx": w @ (f @ x) ** 2,
                "zx": zx,
                "max_minus_z": (-z).max(axis=0, initial=0),
                "max_z": z.max(axis=0, initial=0),
            }
        )
        spans, live = steps.at[rows] // steps.span, f.any(axis=1) & ready
        members = spans == np.unique(spans)[:, None]
        for target, counts, beta in zip(targets[d], y.T, betas, strict=True):
            e = f @ (counts - x @ beta) * ready
            step_score2 = e**2 @ u**2
            step_score2[0] = e @ e
            by_target.append(
                {
                    "vy": (w * v.T) @ (f @ counts),
                    "yz": counts @ z,
                    "yz2": counts @ z**2,
                    "yz3": counts @ z**3,
                    "yz4": counts @ z**4,
                    "step_score2": step_score2,
                    "span_score2": ((members @ (u * e[:, None])) ** 2).sum(axis=0),
                    "pearson_sum": w @ e**2,
                    "weighted_events": w[live] @ counts[live],
                }
            )
            residuals[target, rows[live]], weights[target, rows[live]] = e[live], w[live]
    sums = {
        name: np.array([one[name] for one in part])
        for part in (by_design, by_target)
        for name in part[0]
    }
    return sums, residuals, weights
