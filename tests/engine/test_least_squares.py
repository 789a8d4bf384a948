import numpy as np
import pytest
from scipy.optimize import linprog, nnls

from gglm._convex import least_squares
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations


@pytest.mark.parametrize("seed", range(40))
def test_the_estimate_solves_the_variational_inequality(seed):
    random = np.random.default_rng(seed)
    size, steps = 7, random.choice([3, 50, 500])
    x = np.r_[np.ones((1, steps)), random.poisson(10 ** random.uniform(-1, 4), (size - 1, steps))]
    x[2] = x[1] if seed % 3 == 0 else x[2]
    x[3] *= seed % 4 > 0
    y = random.poisson(random.exponential(0.2, size) @ x)
    equations = NormalEquations.of(x[None], x[None], y[None].astype(float))
    sums = np.r_[0, np.ones(size - 1)][None]
    constraints = ConstraintSet(
        np.zeros(size), np.r_[0.3, np.full(size - 1, 0.8)], sums, np.array([0.8])
    )

    beta = equations.solve(constraints)[0]
    value = equations.gram[0] @ beta - equations.cross[0]
    best = linprog(
        value, sums, [0.8], bounds=list(zip(constraints.lower, constraints.upper, strict=True))
    )
    rows, limits = constraints.inequalities()
    assert (rows @ beta <= limits + 1e-9).all()
    assert value @ beta - best.fun <= 1e-7 * (1 + abs(equations.cross).max())


NONNEGATIVE = ConstraintSet.box(np.zeros(9), np.full(9, np.inf))


def regression(seed, size=9, steps=60):
    random = np.random.default_rng(seed)
    x = random.poisson(random.exponential(3, steps), (3, size, steps)) * 10.0 ** random.integers(
        -3, 4, (size, 1)
    )
    return x, random.poisson(2, (3, steps)).astype(float)


@pytest.mark.parametrize("seed", range(20))
def test_the_normal_equations_give_what_the_design_matrix_does(seed):
    x, y = regression(seed)
    exact = np.array([nnls(a.T, b)[0] for a, b in zip(x, y, strict=True)])
    assert NormalEquations.of(x, x, y).solve(NONNEGATIVE) == pytest.approx(exact, rel=1e-7)
    assert (exact == 0).any()


@pytest.mark.parametrize("seed", range(5))
def test_a_singular_location_is_solved_and_disturbs_no_other(seed):
    x, y = regression(seed)
    regular = NormalEquations.of(x, x, y).inverse()
    x[1, 4] = 3 * x[1, 2]
    equations = NormalEquations.of(x, x, y)
    gram, inverse = equations.gram, equations.inverse()
    assert np.array_equal(inverse[::2], regular[::2])
    assert gram @ inverse @ gram == pytest.approx(gram, rel=1e-6)
    assert np.trace(inverse @ gram, axis1=1, axis2=2) == pytest.approx([9, 8, 9])
    for a, b, beta in zip(x, y, equations.solve(NONNEGATIVE), strict=True):
        assert np.linalg.norm(beta @ a - b) == pytest.approx(nnls(a.T, b)[1])


def test_rare_events_reach_the_optimum():
    # scipy 1.17's nnls alone misses it in 18 of these problems.
    random = np.random.default_rng(0)
    x = random.poisson(0.05, (3000, 20, 40)) * 1.0
    x[:, 0] = 1
    equations = NormalEquations.of(x, x, random.poisson(0.1, (3000, 40)) * 1.0)
    betas = equations.solve(ConstraintSet.box(np.zeros(20), np.full(20, np.inf)))
    gains = equations.cross - np.einsum("gij,gj->gi", equations.gram, betas)
    assert betas.min() >= 0
    assert np.where(betas > 0, abs(gains), gains).max() < 1e-6


@pytest.mark.parametrize("limit", [np.inf, 1e-4])
def test_a_solver_that_stops_short_is_overruled(limit, monkeypatch):
    x, y = regression(0)
    equations = NormalEquations.of(x, x, y)
    constraints = ConstraintSet.box(np.zeros(9), np.full(9, limit))
    exact = equations.solve(constraints)
    monkeypatch.setattr(least_squares, "nnls", lambda a, b, maxiter: (np.zeros(a.shape[1]), 0.0))
    assert equations.solve(constraints) == pytest.approx(exact, rel=1e-6, abs=1e-12)
