"""Least squares on a few chosen regressors, for targets with one Gram matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from tests.engine.naive.selection import forward_selection

from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations
from gglm._convex.sparse_least_squares import sparse_solve

SIZE = 14
BASELINE, INFLUENCES = np.eye(SIZE)[0], np.r_[0, 0, np.ones(SIZE - 2)]
SIGNED = ConstraintSet.everything(SIZE)
# Coefficient 1 is a covariate's, and has no sign.
SIGNS = ConstraintSet.box(np.r_[0, -np.inf, np.zeros(SIZE - 2)], SIGNED.upper)
SETS = {
    "signed": SIGNED,
    "signs": SIGNS,
    "nonnegative": ConstraintSet.box(np.zeros(SIZE), SIGNED.upper),
    "capped sum": SIGNS.cut(INFLUENCES, 0.6),
    "capped baseline": SIGNS.cut(BASELINE, 0.8),
    "both caps": SIGNS.cut(BASELINE, 0.8).cut(INFLUENCES, 0.6),
    "signed with caps": SIGNED.cut(BASELINE, 0.8).cut(INFLUENCES, 0.6),
}


def planted(size, signed, steps=400, targets=12):
    """Regressors (n, p), responses (G, n) with noise of variance 1, and 0 to 3 true influences."""
    random = np.random.default_rng(0)
    x, betas = random.poisson(2.0, (steps, size)).astype(float), np.zeros((targets, size))
    x[:, 0], betas[:, :2] = 1, random.uniform([0, -0.3], [2, 0.3], (targets, 2))
    for g, beta in enumerate(betas):
        signs = random.choice([1, -1 if signed else 1], g % 4)
        beta[2 + random.choice(size - 2, g % 4, replace=False)] = 0.4 * signs
    return x, betas @ x.T + random.normal(size=(targets, steps)), betas


def solved(x, y, constraints, noise=1.0):
    equations = NormalEquations((x.T @ x)[None], y @ x)
    return sparse_solve(equations, np.ones(len(y)) * noise, 2, constraints)


def assert_inside(betas, constraints):
    rows, limits = constraints.inequalities()
    assert np.isfinite(betas).all()
    assert (betas @ rows.T <= limits + 1e-12).all()


@pytest.mark.parametrize("name", SETS)
def test_it_is_constrained_least_squares_on_the_chosen_regressors(name):
    (x, y, _), constraints, noise = planted(SIZE, True), SETS[name], np.resize([1, 0.1, 3], 12)
    found, (rows, limits) = solved(x, y, constraints, noise), constraints.inequalities()
    assert_inside(found, constraints)
    for beta, own, variance in zip(found, y, noise, strict=True):
        chosen = forward_selection(x, own, 2 * np.log(SIZE) * variance, 2, "signed" in name)
        assert not beta[~chosen].any()
        # At the optimum, the way down is a nonnegative combination of the limits that bind.
        binding = np.vstack([np.zeros(SIZE), rows[rows @ beta > limits - 1e-9]])
        assert nnls(binding[:, chosen].T, (own - x @ beta) @ x[:, chosen])[1] < 1e-6


@pytest.mark.parametrize("signed", [False, True])
def test_it_finds_planted_coefficients_among_more_regressors_than_steps(signed):
    x, y, betas = planted(500, signed)
    lower = np.r_[-np.inf, -np.inf, np.full(498, -np.inf if signed else 0)]
    found = solved(x, y, ConstraintSet.box(lower, np.full(500, np.inf)))
    assert found[betas != 0].all()
    assert np.count_nonzero(found[betas == 0]) <= len(y)  # about 0.2 a target, by chance
    assert_allclose(found[:, 1:], betas[:, 1:], atol=0.2)  # over five standard errors


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("empty", [[5], [0, 5], list(range(SIZE))], ids=len)
def test_regressors_that_are_zero_or_repeat_others_do_no_harm(name, empty):
    x, y, _ = planted(SIZE, True)
    x[:, 7], x[:, empty] = x[:, 6], 0
    found = solved(x, y, SETS[name])
    assert_inside(found, SETS[name])
    assert not found[:, 5].any()
    assert not (found[:, 6] * found[:, 7]).any()
