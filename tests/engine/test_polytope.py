import numpy as np
import pytest
from scipy.optimize import linprog

from gglm import _simplex
from gglm._polytope import extents
from gglm._prior import Prior

SIZE = 6


def random_set(seed, tilt):
    """Two rows for each coordinate, tilted away from the axes, around a point of B."""
    random = np.random.default_rng(seed)
    rows = np.vstack([-np.eye(SIZE), np.eye(SIZE)]) + tilt * random.normal(size=(2 * SIZE, SIZE))
    point = random.exponential(3, SIZE)
    lower = np.full(SIZE, 0.0 if seed % 2 else -np.inf)
    prior = Prior(lower, np.full(SIZE, np.inf), np.zeros((0, SIZE)), np.zeros(0))
    return (rows, rows @ point + random.uniform(1, 5, 2 * SIZE)), prior, point


def found_and_exact(halfspaces, prior, point, aimed):
    found = extents(halfspaces, prior, np.eye(SIZE), centre=point, scale=np.ones(SIZE), aimed=aimed)
    box = list(zip(prior.lower, prior.upper, strict=True))
    results = [linprog(goal, *halfspaces, bounds=box) for goal in [*np.eye(SIZE), *-np.eye(SIZE)]]
    exact = np.array([-result.fun if result.success else np.inf for result in results])
    return np.r_[-found[0], found[1]], exact


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("tilt", [0.005, 0.03, 0.2, 1.0])
@pytest.mark.parametrize("aimed", [True, False])
def test_intervals_contain_the_set_and_little_more(seed, tilt, aimed):
    found, exact = found_and_exact(*random_set(seed, tilt), aimed)
    assert (found >= exact - 1e-9).all()
    assert (found <= exact + (0.1 if aimed else 1e-4)).all()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("error", [1e-6, 1e-2, 1.0])
def test_a_sloppy_solver_cannot_narrow_a_bound(seed, error, monkeypatch):
    honest, random = _simplex.multipliers, np.random.default_rng(seed)

    def sloppy(*problem):
        duals = honest(*problem)
        return duals + error * random.normal(size=duals.shape)

    monkeypatch.setattr(_simplex, "multipliers", sloppy)
    found, exact = found_and_exact(*random_set(seed, 0.2), aimed=False)
    assert (found >= exact - 1e-9).all()


@pytest.mark.parametrize("aimed", [True, False])
def test_an_empty_set_is_named_not_shown_as_an_interval(aimed):
    (rows, limits), prior, point = random_set(1, 0.005)
    limits[SIZE] = -5  # the first coordinate lies below B
    options = {"centre": point, "scale": np.ones(SIZE), "aimed": aimed}
    assert extents((rows, limits), prior, np.eye(SIZE), **options) is None
