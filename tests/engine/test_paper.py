"""The fast path against the paper's formulas, evaluated directly in all κ dimensions."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import gglm

ALPHAS = 10 ** (0.25 * np.arange(37) - 4)
THETAS = [0.5, 0.75, 1.0, 1.25, 2.0]
BASELINE, BRANCHING, EPSILON = 1.1, 0.55, 0.05


def nearest_step(f, h, theta):
    """argmin |f − h·g| over |g|₁ ≤ θ. The columns of h are orthogonal and of one length."""
    g = np.linalg.lstsq(h, f)[0]
    if abs(g).sum() <= theta:
        return g
    ordered = np.sort(abs(g))[::-1]
    cut = ((ordered.cumsum() - theta) / np.arange(1, len(g) + 1)).max()
    return np.sign(g) * np.maximum(abs(g) - cut, 0)


def direct_rows(hs, ys, chis, horizon, epsilon, advanced):
    kappa = hs.shape[1]
    policies = list(hs.transpose(1, 0, 2))
    for theta in THETAS if advanced else []:
        for f in np.eye(kappa):
            steps = []
            for h in hs:
                steps.append(nearest_step(f, h / horizon, theta))
                f = f - h @ steps[-1] / horizon
            policies.append(np.array(steps))
    for e in policies:
        slope, centre = np.einsum("tkl,tl->k", hs, e) / horizon, (e * ys).sum() / horizon
        r = abs(e).sum(axis=1) / (ALPHAS[:, None] * horizon)
        with np.errstate(over="ignore"):
            psi = (np.expm1(r) - r) @ chis
        delta = (ALPHAS * (np.log(2 * 37 * 6 * kappa / epsilon) + psi)).min()
        yield slope, centre + delta
        yield -slope, delta - centre


def direct(counts, memory, horizon, advanced):
    width = counts.shape[1]
    xs = [np.r_[1, counts[t - memory : t][::-1].ravel()] for t in range(memory, len(counts))]
    hs, ys = np.array([np.kron(np.eye(width), x[:, None]) for x in xs]), counts[memory:]
    chis = np.array([BASELINE + BRANCHING * x[1:].max() for x in xs])
    epochs = [(0, len(xs), horizon, EPSILON)]
    if horizon is None:
        epochs = [(0, 256, 256, EPSILON / 2), (256, len(xs), 512, EPSILON / 6)]
    rows = [
        row
        for a, b, length, budget in epochs
        for row in direct_rows(hs[a:b], ys[a:b], chis[a:b], length, budget, advanced)
    ]
    sums = np.kron(np.eye(width), np.r_[0, np.ones(memory * width)])
    a_ub = np.vstack([[slope for slope, _ in rows], sums])
    b_ub = np.r_[[limit for _, limit in rows], np.full(width, BRANCHING)]
    box = ([(0, BASELINE)] + [(0, None)] * (memory * width)) * width
    goals = np.vstack([np.eye(hs.shape[1]), sums])
    lower = [linprog(goal, a_ub, b_ub, bounds=box).fun for goal in goals]
    upper = [-linprog(-goal, a_ub, b_ub, bounds=box).fun for goal in goals]
    fit = minimize(
        lambda beta: ((beta @ hs - ys) ** 2).mean(),
        np.zeros(hs.shape[1]),
        bounds=box,
        constraints={"type": "ineq", "fun": lambda beta: BRANCHING - sums @ beta},
        tol=1e-14,
    )
    return fit.x, np.array(lower), np.array(upper)


@pytest.mark.parametrize("method", ["basic", "advanced"])
@pytest.mark.parametrize("horizon", [750, 400, None])
def test_fast_path_matches_direct_evaluation(method, horizon):
    counts = gglm.Simulator([[1, 0.1, 0.1, 0.3, 0], [1, 0, 0.5, 0, 0.05]], seed=3).draw(752)
    estimator = gglm.Estimator(
        ["a", "b"],
        memory=2,
        method=method,
        horizon=horizon,
        max_baseline=BASELINE,
        max_branching=BRANCHING,
    )
    estimator.update(counts)
    snapshot = estimator.solve()
    estimate, lower, upper = direct(counts, 2, horizon, method == "advanced")
    below = lower - np.r_[snapshot.parameters.lower, snapshot.branching.lower]
    above = np.r_[snapshot.parameters.upper, snapshot.branching.upper] - upper

    assert (lower > 0.05).any(), "the data, not just B, should set some bounds"
    assert snapshot.parameters.estimate == pytest.approx(estimate, abs=1e-5)
    assert min(below.min(), above.min()) > -1e-9, "a bound may only be rounded outwards"
    assert max(below.max(), above.max()) < 1e-5


def test_old_epochs_give_way_to_new_ones():
    simulator = gglm.Simulator([[1, 0.4]])
    estimator = gglm.Estimator(["a"], method="advanced", max_baseline=2, max_branching=1)
    widths = []
    for steps in (2_000, 30_000):
        estimator.update(simulator.draw(steps))
        link = estimator.solve().influence(target="a", source="a")
        widths.append(link.upper - link.lower)
        assert link.lower < 0.4 < link.upper
    assert widths[1] < widths[0] / 2
