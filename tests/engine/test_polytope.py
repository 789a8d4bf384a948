import numpy as np
import pytest
from scipy.optimize import linprog

import gglm
from gglm._convex import linear_programs
from gglm._convex.constraints import ConstraintSet
from gglm._convex.polytope import extents
from gglm._kernels import dual_simplex

SIZE = 6


def random_set(seed, tilt):
    """Two rows for each coordinate, tilted away from the axes, around a point of B."""
    random = np.random.default_rng(seed)
    rows = np.vstack([-np.eye(SIZE), np.eye(SIZE)]) + tilt * random.normal(size=(2 * SIZE, SIZE))
    point = random.exponential(3, SIZE)
    lower = np.full(SIZE, 0.0 if seed % 2 else -np.inf)
    constraints = ConstraintSet(lower, np.full(SIZE, np.inf), np.zeros((0, SIZE)), np.zeros(0))
    return (rows, rows @ point + random.uniform(1, 5, 2 * SIZE)), constraints, point


def bounded(sets, constraints, aimed):
    rows, limits, points = (np.array(part) for part in zip(*sets, strict=True))
    conditioning = {"centre": points, "scale": np.ones(points.shape)}
    found = extents(rows, limits, constraints, np.eye(SIZE), **conditioning, aimed=aimed)
    return np.array([found.lower, found.upper]), found.empty


def found_and_exact(halfspaces, constraints, point, aimed):
    found = bounded([(*halfspaces, point)], constraints, aimed)[0][:, 0]
    box = list(zip(constraints.lower, constraints.upper, strict=True))
    results = [linprog(goal, *halfspaces, bounds=box) for goal in [*np.eye(SIZE), *-np.eye(SIZE)]]
    exact = np.array([-result.fun if result.success else np.inf for result in results])
    return np.r_[-found[0], found[1]], exact


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("tilt", [0.005, 0.03, 0.2, 1.0])
@pytest.mark.parametrize("aimed", [True, False])
@pytest.mark.parametrize("solver", ["own", "HiGHS"])
def test_intervals_contain_the_set_and_little_more(seed, tilt, aimed, solver, monkeypatch):
    if solver == "own":
        monkeypatch.delattr(linear_programs, "_with_highs")
    else:
        monkeypatch.setattr(dual_simplex, "dual_solutions", lambda *problem: problem[4])
    found, exact = found_and_exact(*random_set(seed, tilt), aimed)
    assert (found >= exact - 1e-9).all()
    assert (found <= exact + (0.1 if aimed else 1e-4)).all()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("error", [1e-6, 1e-2, 1.0])
def test_a_sloppy_solver_cannot_narrow_a_bound(seed, error, monkeypatch):
    honest, random = linear_programs.solve_duals, np.random.default_rng(seed)

    def sloppy(duals, *problem):
        empty = honest(duals, *problem)
        duals += error * random.normal(size=duals.shape)
        return empty

    monkeypatch.setattr(linear_programs, "solve_duals", sloppy)
    found, exact = found_and_exact(*random_set(seed, 0.2), aimed=False)
    assert (found >= exact - 1e-9).all()


@pytest.mark.parametrize("junk", [np.nan, np.inf, -np.inf, 1e300, -1.0])
def test_nor_can_a_broken_one(junk, monkeypatch):
    def broken(duals, *problem):
        duals[:, ::2, ::3] = junk
        return np.zeros(len(duals), bool)

    monkeypatch.setattr(linear_programs, "solve_duals", broken)
    for seed in range(4):
        found, exact = found_and_exact(*random_set(seed, 0.2), aimed=False)
        assert (found >= exact - 1e-9).all()


@pytest.mark.parametrize("aimed", [True, False])
def test_an_empty_set_is_named_and_disturbs_no_other(aimed):
    (rows, limits), constraints, point = random_set(1, 0.005)
    crossed = np.where(np.arange(len(limits)) == SIZE, -5, limits)  # a coordinate lies below B
    found, empty = bounded([(rows, crossed, point), (rows, limits, point)], constraints, aimed)
    assert empty.tolist() == [True, False]
    assert np.isinf(found[:, 0]).all()
    assert found[:, 1:] == pytest.approx(bounded([(rows, limits, point)], constraints, aimed)[0])


def test_a_wide_models_small_programs_are_valid_and_nearly_as_tight(monkeypatch):
    estimator = gglm.Estimator(list("abc"), memory=40)
    estimator.update(gglm.Simulator.random(locations=3, memory=40).draw(2500))
    thrifty = estimator.solve().parameters
    monkeypatch.setattr(linear_programs, "solve_wide_duals", linear_programs.solve_duals)
    whole = estimator.solve().parameters
    assert (thrifty.upper >= whole.upper - 1e-6).all()
    assert (thrifty.lower <= whole.lower + 1e-6).all()
    assert 1 < np.median((thrifty.upper - thrifty.lower) / (whole.upper - whole.lower)) < 1.1
