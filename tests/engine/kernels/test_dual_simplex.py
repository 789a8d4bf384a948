"""The dual simplex method. Duals need not be unique, so each is judged by the bound it proves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.kernels.polytopes import batch, polytope
from tests.engine.naive import certificate
from tests.engine.naive import dual_simplex as naive

from gglm._kernels import dual_simplex

UNTOUCHED = 7.0


def solved(*locations, wanted=None):
    rows, limits, box, objectives = batch(*locations)
    wanted = np.ones(objectives.shape[:2], bool) if wanted is None else wanted
    duals = np.full((*wanted.shape, rows.shape[1]), UNTOUCHED)
    return duals, dual_simplex.dual_solutions(rows, limits, box, objectives, wanted, duals)


def assert_optimal(rows, limits, box, objectives, duals):
    for objective, own in zip(objectives, duals, strict=True):
        best, _ = naive.dual_solutions(rows, limits, box, objective)
        if best == np.inf:
            assert np.isnan(own).any()
            continue
        residual = objective - own @ rows
        residual[abs(residual) < 1e-9] = 0  # rounding, which an open side would make infinite
        assert (own >= -1e-9).all()
        proved = own @ limits + certificate.maxima_over_box([residual], box)
        assert_allclose(proved, best, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("size", [1, 2, 6])
@pytest.mark.parametrize("tilt", [0, 0.05, 1])  # without a tilt, ratios tie
@pytest.mark.parametrize("box_kind", ["closed", "signs", "open"])
def test_the_duals_prove_the_maximum(size, tilt, box_kind):
    locations = [polytope(seed, size, tilt, box_kind) for seed in range(2)]
    duals, undone = solved(*locations)
    assert not undone.any()
    for location, own in zip(locations, duals, strict=True):
        assert_optimal(*location, own)


@pytest.mark.parametrize("seed", range(4))
def test_repeated_and_empty_rows_and_a_set_away_from_zero(seed):
    rows, limits, box, objectives = polytope(seed, 4, 0.3, "signs")
    rows, limits = np.vstack([rows, rows, np.zeros(4)]), np.r_[limits, limits, 0]
    location = rows, limits + rows @ np.full(4, 20), box - [[20], [0]], objectives
    (duals,), undone = solved(location)
    assert not undone.any()
    assert_optimal(*location, duals)


def test_a_row_that_barely_cuts_the_box_is_used():
    location = [[1.0, 0.0]], [1 - 1e-5], np.ones((2, 2)), [[1.0, 1.0], [1.0, 0.0]]
    duals, _ = solved(location)
    assert duals.tolist() == [[[1], [1]]]


def test_an_unbounded_objective_gets_nan():
    rows, limits, box, objectives = polytope(0, 3, 0.1, "signs")
    rows[:, 2] = 0
    (duals,), undone = solved((rows, limits, box, objectives))
    assert not undone.any()
    assert np.flatnonzero(np.isnan(duals).any(axis=1)).tolist() == [6, 7]
    assert_optimal(rows, limits, box, objectives, duals)


def test_only_wanted_objectives_are_solved():
    location, wanted = polytope(0, 4, 0.3, "closed"), np.arange(10)[None] % 3 == 1
    (duals,), undone = solved(location, wanted=wanted)
    assert not undone.any()
    assert (duals[~wanted[0]] == UNTOUCHED).all()
    assert_optimal(*location[:3], location[3][wanted[0]], duals[wanted[0]])


def test_an_empty_set_is_left_undone_and_disturbs_no_other():
    location = rows, limits, box, objectives = polytope(0, 3, 0.05, "signs")
    empty, wanted = (rows, limits - 10, box, objectives), np.ones((2, 8), bool)
    wanted[0, 2] = False
    assert naive.dual_solutions(*empty[:3], objectives[0])[0] == -np.inf
    duals, undone = solved(empty, location, wanted=wanted)
    assert undone.tolist() == [wanted[0].tolist(), [False] * 8]
    assert_optimal(*location, duals[1])


def test_without_rows_a_closed_box_needs_no_duals():
    _, _, box, objectives = polytope(0, 2, 0, "closed")
    _, undone = solved((np.zeros((0, 2)), np.zeros(0), box, objectives))
    assert not undone.any()


def test_without_rows_an_unbounded_objective_writes_nothing():
    """A location that is warming up has no rows, and by default its box is open."""
    rows, limits, box, objectives = batch((np.zeros((0, 1)), [], [[0], [np.inf]], [[1]]))
    memory = np.full(8, UNTOUCHED)
    duals = memory[:0].reshape(1, 1, 0)  # so that a write past its end is seen, and harmless
    dual_simplex.dual_solutions(rows, limits, box, objectives, np.ones((1, 1), bool), duals)
    assert (memory == UNTOUCHED).all()
