"""Bounds over a polytope: never below the exact maximum, and as tight as the multipliers allow."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.kernels.polytopes import batch, polytope
from tests.engine.naive import certificate as naive
from tests.engine.naive.dual_simplex import dual_solutions

from gglm._kernels import certificate

BOXES = ["closed", "signs", "open"]
SOLVER_ERROR = 1e-9  # of the twin's linear programs


def exactly(values):
    return np.vectorize(Fraction, otypes=[object])(values)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 0, 3), (3, 7, 1), (3, 7, 4)], ids=str)
def test_rescaled_rows(shape):
    random, (locations, length, size) = np.random.default_rng(0), shape
    rows, limits = random.normal(size=shape), random.normal(size=(locations, length))
    centre, scale = (
        random.normal(size=(locations, size)),
        random.uniform(0.01, 9, (locations, size)),
    )
    if length > 1:
        rows[:, 1], limits[:, 1], limits[:, 2] = 0, [0, -1e-9, 1], np.inf
        limits[:, 3:5] = abs(rows[:, 3:5] * scale[:, None]).max(axis=2) * [0.99e9, 1.01e9]
    found = certificate.rescaled_rows(rows, limits, centre, scale)
    for g in range(locations):
        plain = naive.rescaled_rows(rows[g], limits[g], centre[g], scale[g])
        assert_allclose(found[0][g], plain[0], rtol=1e-15)
        assert_allclose(found[1][g], plain[1], rtol=1e-14, atol=1e-10)
        assert found[2][g] == plain[2] == (length > 1 and g == 1)


def test_rounding_never_tightens_a_rescaled_row():
    random = np.random.default_rng(0)
    rows, centre = random.uniform(-1, 1, (1, 50, 6)), random.normal(0, 1e9, (1, 6))
    rows[..., 0] = 1  # so that no row is divided
    limits = rows @ centre[0] + 1
    _, found, _ = certificate.rescaled_rows(rows, limits, centre, np.ones((1, 6)))
    assert (exactly(found) >= exactly(limits) - exactly(rows) @ exactly(centre[0])).all()


@pytest.mark.parametrize(("count", "size"), [(0, 2), (1, 1), (30, 4)])
@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("open_sides", [False, True])
def test_maxima_over_a_box(count, size, sign, open_sides):
    random = np.random.default_rng(0)
    objectives = random.normal(size=(count, size)) * (random.random((count, size)) < 0.6)
    box = np.array([-random.normal(size=size), 4 + random.random(size)])  # may leave out 0
    if open_sides:
        box[0, 0] = box[1, -1] = np.inf
    expected = naive.maxima_over_box(sign * objectives, box)
    assert_allclose(certificate.maxima_over_box(objectives, box, sign), expected, rtol=1e-13)


def certified(rows, limits, box, objectives, multipliers):
    """The kernel's bounds at one location."""
    found, arrays = np.empty((1, len(objectives))), (rows, limits, box, objectives, multipliers)
    certificate.certified_bounds(*batch(arrays), np.arange(1), found)
    return found[0]


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("tilt", [0.02, 0.3])
@pytest.mark.parametrize("box_kind", BOXES)
def test_any_multipliers_give_valid_bounds_and_the_best_give_the_maximum(size, tilt, box_kind):
    random = np.random.default_rng(0)
    location = rows, limits, box, objectives = polytope(size, size, tilt, box_kind)
    exact = naive.certified_bounds(*location)
    best = np.array([dual_solutions(rows, limits, box, c)[1] for c in objectives])
    assert_allclose(certified(*location, best), exact, rtol=0, atol=SOLVER_ERROR)
    for error in (1e-6, 1e-2, 1):
        sloppy = best + error * random.normal(size=best.shape)
        found = certified(*location, sloppy)
        assert (found >= exact - SOLVER_ERROR).all()
        assert (found <= naive.weak_duality(*location, sloppy.clip(0)) + 1e-9).all()
        assert np.array_equal(found, certified(*location, sloppy.clip(0)))
    for junk in (np.nan, np.inf, -np.inf, 1e300):
        broken = best.copy()
        broken[::2, 1] = junk
        assert (certified(*location, broken) >= exact - SOLVER_ERROR).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("box_kind", BOXES)
def test_the_box_shrinks_until_it_settles(seed, box_kind):
    location = rows, limits, box, objectives = polytope(seed, 3, 0.05, box_kind)
    multipliers, _ = naive.single_row_multipliers(rows, objectives)
    box = np.minimum(box, 1e9)
    for _ in range(100):
        bounds = naive.weak_duality(rows, limits, box, objectives, multipliers)
        box = np.minimum(box, bounds.reshape(2, -1)[:, :3])
    found = certified(*location, multipliers)
    assert (found >= naive.certified_bounds(*location) - SOLVER_ERROR).all()
    assert (
        found <= bounds + 1e-3
    ).all()  # it stops at a gain of 1e-4 of a width, which is below 10


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("multiplier", [0, np.nan])
def test_without_multipliers_each_row_still_shrinks_the_box(sign, multiplier):
    rows, limits = sign * np.array([[1, 0.5, -0.25]]), np.array([0.5])
    box, objectives = np.array([[1, 2, 9.0], [7, 8, 3.0]])[::sign], polytope(0, 3, 0, "open")[3]
    found = certified(rows, limits, box, objectives, np.full((8, 1), multiplier))
    implied = naive.implied_box(rows, limits, box)
    assert (implied < box).sum() == 2
    assert_allclose(found, naive.maxima_over_box(objectives, implied), rtol=1e-10)


@pytest.mark.parametrize("side", [np.inf, 10.0])
def test_rounding_never_narrows_a_bound(side):
    random, objectives = np.random.default_rng(0), np.array([[-1.0], [1.0]])
    # Rows this small do not shrink the box, so each bound rests on its multiplier.
    for slopes, limits in random.uniform(1e-4, 9e-4, (50, 2, 2)):
        rows, box = objectives * slopes[:, None], np.full((2, 1), side)
        found = certified(rows, limits, box, objectives, np.diag(1 / slopes))
        # The limits come from `rescaled_rows`, whose own sums and divisions may round them down.
        assert (exactly(found) >= exactly(limits * (1 + 1e-14)) / exactly(slopes)).all()
        assert_allclose(found, limits / slopes, rtol=1e-11)


def test_a_residual_that_rounds_to_zero_is_still_paid_for():
    # 3·fl(1/3) rounds to 1 but is less, so along the row the objective really rises above 0.
    rows, quantities = np.array([[1 / 3, -1.0]]), np.array([[1, 0], [0, 1], [1, -3.0]])
    multipliers, box = np.eye(6, 1, -5) * 3, np.full((2, 2), 9e5)
    found = certified(rows, np.zeros(1), box, np.vstack([-quantities, quantities]), multipliers)
    assert 0 < 900_000 * (1 - 3 * Fraction(1 / 3)) <= Fraction(found[5]) < 1e-7


def test_what_the_rows_leave_open_is_infinite():
    location = rows, limits, box, objectives = polytope(0, 3, 0.05, "signs")
    rows[:, 2] = 0
    exact = naive.certified_bounds(*location)
    best = np.array([dual_solutions(rows, limits, box, c)[1] for c in objectives])
    assert np.isinf(exact).sum() == 2
    assert_allclose(certified(*location, best), exact, rtol=0, atol=SOLVER_ERROR)


@pytest.mark.parametrize(
    ("limit", "multiplier", "finite"),
    [(0.99e6, 1, True), (1.01e6, 1, False), (990, np.nan, True), (1010, np.nan, False)],
)
def test_a_far_bound_is_infinite_and_sooner_without_multipliers(limit, multiplier, finite):
    rows = np.array([[-1.0], [1.0]])
    found = certified(rows, [1, limit], np.full((2, 1), np.inf), rows, np.diag([1, multiplier]))
    assert_allclose(found, [1, limit if finite else np.inf])


def test_an_empty_set_has_bounds_that_cross():
    rows = np.array([[-1.0], [1.0]])
    assert certified(rows, [-3, 2], np.full((2, 1), np.inf), rows, np.eye(2)).sum() < 0


def test_without_rows_the_bounds_are_those_of_the_box():
    _, _, box, objectives = polytope(0, 3, 0, "signs")
    found = certified(np.zeros((0, 3)), np.zeros(0), box, objectives, np.zeros((8, 0)))
    assert_allclose(found, naive.maxima_over_box(objectives, box))


def test_only_the_given_places_are_bounded():
    locations = [polytope(seed, 3, 0.05, kind) for seed, kind in enumerate(BOXES)]
    cases = [(*own, naive.single_row_multipliers(own[0], own[3])[0]) for own in locations]
    arrays, found = batch(*cases), np.full((3, 8), 7.0)
    certificate.certified_bounds(*arrays, np.array([0, 2]), found)
    assert np.array_equal(found, [certified(*cases[0]), np.full(8, 7), certified(*cases[2])])
    assert all(map(np.array_equal, arrays, batch(*cases)))  # the engine uses them again


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("tilt", [0, 0.1, 3])  # the last turns some rows against their objectives
def test_single_row_multipliers(size, tilt):
    rows, _, _, objectives = batch(*(polytope(seed, size, tilt, "open") for seed in range(3)))
    rows[1, :-2, -1] = 0  # a regressor that was always 0, though the constraint set's rows have it
    rows[2, 0] = 0
    multipliers, residual = certificate.single_row_multipliers(rows, objectives)
    assert np.isnan(multipliers).sum(axis=(1, 2)).tolist() == [0, 4, 0]
    for g in range(3):
        expected, expected_residual = naive.single_row_multipliers(rows[g], objectives[g])
        assert_allclose(multipliers[g], expected, rtol=1e-12)
        assert_allclose(residual[g], expected_residual, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("size", [1, 5, 12])
@pytest.mark.parametrize("share", [0.08, 0.3])
def test_loose_objectives(size, share):
    random, count = np.random.default_rng(size), 2 * (size + 2)
    spread = np.geomspace(0.05, 5, 200)[:, None, None] * share / size
    residual = spread * random.normal(size=(200, count, size))
    bounds, boxes = random.uniform(1, 5, (200, count)), random.uniform(4, 20, (200, 2, size))
    bounds[::3, 0], bounds[::7, -1], boxes[::2, 1] = -0.9, np.inf, np.inf
    sides = bounds.reshape(200, 2, -1)[..., :size]
    sides[:] = np.minimum(sides, boxes - 1e-9)  # some rest on the constraint set
    multipliers = np.eye(count, count + 2) * np.where(
        random.random((200, count, 1)) < 0.05, np.nan, 1
    )
    found = certificate.loose_objectives(multipliers, residual, boxes, bounds, share)
    cases = zip(multipliers, residual, boxes, bounds, strict=True)
    assert np.array_equal(found, [naive.loose_objectives(*case, share) for case in cases])
    assert 0.1 < found.mean() < 0.9
