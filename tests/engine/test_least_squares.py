import numpy as np
import pytest
from scipy.optimize import linprog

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
