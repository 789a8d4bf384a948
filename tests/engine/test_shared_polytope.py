"""Intervals over polytopes that share their rows, against scipy's linear programs."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog

from gglm._convex.constraints import ConstraintSet
from gglm._convex.shared_polytope import Ranges, shared_extents

TARGETS = 2
SETS = ["nonnegative", "signed", "free baseline", "capped", "signed and capped"]
FLAWS = ["none", "zero column", "new source", "duplicate columns", "infinite radii", "off centre"]


class Case(NamedTuple):
    ranges: Ranges
    constraints: ConstraintSet
    quantities: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    inside: np.ndarray  # (G, p): a point of each polytope

    def extents(self):
        total = len(self.quantities) - 1
        return shared_extents(*self[:3], total, centre=self.centre, scale=self.scale)

    def in_units(self, units, row_units):
        """The same polytopes, with each coefficient and each row multiplied by a factor."""
        (rows, lowest, highest, level), old = self.ranges, self.constraints
        rows, quantities = rows * row_units[:, None] / units, self.quantities / units
        quantities[: len(units)] = np.eye(len(units))
        return Case(
            Ranges(rows, lowest * row_units, highest * row_units, level),
            ConstraintSet(old.lower * units, old.upper * units, old.rows / units, old.limits),
            quantities,
            *(part * units for part in self[3:]),
        )


def drawn(random, kind, flaw="none", tilt=0.1, size=4, level_first=False, radius=1.0):
    """Row i is quantity i, tilted. The level's row is the last, or else takes the baseline's."""
    quantities = np.vstack([np.eye(size), np.r_[0, random.integers(1, 4, size - 1)]])
    level = np.r_[1, random.uniform(0.1, 1, size - 1)]
    rows = quantities + tilt * random.normal(size=quantities.shape)
    rows = np.vstack([level, rows[1:]] if level_first else [rows, level])
    place = 0 if level_first else size + 1
    if flaw == "zero column":
        rows[:, 1] = rows[1] = 0
    elif flaw == "new source":
        rows[1] = 0
    elif flaw == "duplicate columns":
        rows[:, 2] = rows[:, 1]
    inside = random.exponential(2, (TARGETS, size)) * (random.random((TARGETS, size)) < 0.6)
    free = np.full(size, "signed" in kind) | (np.arange(size) == 0) & (kind == "free baseline")
    inside -= 2 * free
    constraints = ConstraintSet.box(np.where(free, -np.inf, 0), np.full(size, np.inf))
    for row in quantities[[0, -1]] if "capped" in kind else []:
        constraints = constraints.cut(row, (inside @ row).max() + 0.3 * radius)
    scale = np.outer(random.uniform(0.5, 2, TARGETS), random.uniform(0.7, 1.4, size))
    radii = radius * random.uniform(0.5, 3, (2, TARGETS, len(rows)))
    if flaw == "infinite radii":
        radii[random.random(radii.shape) < 0.3] = np.inf
    centre = inside + random.normal(0, 30 if flaw == "off centre" else 0.3, inside.shape)
    ranges = Ranges(rows, inside @ rows.T - radii[0], inside @ rows.T + radii[1], place)
    return Case(ranges, constraints, quantities, centre, scale, inside)


def exact(case, g):
    """One target's least and largest quantities (2, q), or None if its polytope is empty."""
    (rows, lowest, highest, _), own = case.ranges, case.constraints
    limits = np.r_[-lowest[g], highest[g], own.limits]
    rows, limits = np.vstack([-rows, rows, own.rows])[limits < np.inf], limits[limits < np.inf]
    # Presolve may report an unbounded program as infeasible.
    settings = {"bounds": np.column_stack([own.lower, own.upper]), "options": {"presolve": False}}
    found = np.empty((2, len(case.quantities)))
    for side, i in np.ndindex(found.shape):
        sign = 1 - 2 * side
        result = linprog(sign * case.quantities[i], rows, limits, **settings)
        if result.status == 2:
            return None
        found[side, i] = sign * {0: result.fun, 3: -np.inf}[result.status]
    return found


def assert_contains(lower, upper, least, most):
    assert (lower <= least + 1e-9).all()
    assert (upper >= most - 1e-9).all()


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("flaw", FLAWS)
def test_the_intervals_contain_the_exact_ones_in_any_units(kind, flaw):
    random = np.random.default_rng([SETS.index(kind), FLAWS.index(flaw)])
    for tilt, level_first in (0.02, False), (0.1, True), (1, False):
        case = drawn(random, kind, flaw, tilt, level_first=level_first)
        least, most = np.stack([exact(case, g) for g in range(TARGETS)], axis=1)
        for spread in 0, 8:
            units, row_units = (
                10 ** random.uniform(-spread, spread, n) for n in case.ranges.rows.T.shape
            )
            lower, upper, empty = case.in_units(units, row_units).extents()
            assert not empty.any()
            assert_contains(lower / np.r_[units, 1], upper / np.r_[units, 1], least, most)


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("radius", [1, 1e-9, 0])
def test_a_polytope_with_a_point_is_never_called_empty_however_thin(kind, radius):
    random = np.random.default_rng(SETS.index(kind))
    for turn in range(60):
        flaw, tilt = FLAWS[turn % len(FLAWS)], 10 ** random.uniform(-4, 0.5)
        case = drawn(
            random, kind, flaw, tilt, random.integers(3, 30), random.random() < 0.5, radius
        )
        lower, upper, empty = case.extents()
        assert not empty.any()
        assert_contains(lower, upper, *[case.inside @ case.quantities.T] * 2)


@pytest.mark.parametrize("kind", SETS)
def test_only_an_empty_polytope_is_called_empty_and_then_nothing_is_claimed(kind):
    random, called = np.random.default_rng(SETS.index(kind)), 0
    for shift in np.geomspace(0.5, 1e3, 10):
        case = drawn(random, kind)
        moved = shift * random.normal(size=len(case.ranges.rows))
        case.ranges.lowest[0] += moved
        case.ranges.highest[0] += moved
        (lower, upper, empty), expected = case.extents(), exact(case, 0)
        assert not empty[1]
        if expected is not None:
            assert not empty[0]
            assert_contains(lower[0], upper[0], *expected)
        assert (lower[empty] == -np.inf).all()
        assert (upper[empty] == np.inf).all()
        called += empty[0]
    assert called >= 3


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("aimed", [slice(6), slice(6, 7)], ids=["coefficients", "sum"])
def test_nearly_aimed_rows_give_nearly_the_exact_intervals(kind, aimed):
    case = drawn(np.random.default_rng(SETS.index(kind)), kind, tilt=0.003, size=6)
    # The other rows are loose, so that each of these quantities is bounded by its own.
    more = np.full(8, 100.0 if aimed.stop == 6 else 3.0)
    more[aimed] = 0
    case.ranges.lowest[:] -= more
    case.ranges.highest[:] += more
    lower, upper, _ = case.extents()
    least, most = np.stack([exact(case, g) for g in range(TARGETS)], axis=1)
    assert_contains(lower, upper, least, most)
    assert (upper - lower <= 1.1 * (most - least))[:, aimed].all()
