"""Scaled Gram matrices and leading eigenvectors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.engine.naive import linear_algebra as naive

from gglm._kernels import linear_algebra

SQUARINGS = 8  # as the engine asks for


@pytest.mark.parametrize(("locations", "size"), [(1, 1), (3, 1), (3, 6)])
@pytest.mark.parametrize("ridge", [0.0, 1e-13, 0.5])
def test_standardised_matrices(locations, size, ridge):
    random = np.random.default_rng(0)
    x = random.normal(size=(locations, size, 20)) * np.geomspace(1e-6, 1e6, size)[:, None]
    x[1:2, -1] = 0  # a regressor that was always 0
    grams = x @ x.mT
    for gram, found, scale in zip(grams, *linear_algebra.standardised(grams, ridge), strict=True):
        expected, expected_scale = naive.standardised(gram, ridge)
        assert_allclose(found, expected, rtol=1e-14)
        assert_allclose(scale, expected_scale, rtol=1e-15)


@pytest.mark.parametrize("size", [1, 2, 5, 30])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e6])
def test_leading_vectors_of_positive_matrices(size, scale):
    matrices = scale * np.random.default_rng(size).uniform(0.05, 1, (3, size, size))
    expected = [naive.leading_vectors(matrix) for matrix in matrices]
    before = matrices.copy()
    assert_allclose(linear_algebra.leading_vectors(matrices, SQUARINGS), expected, rtol=1e-10)
    assert np.array_equal(matrices, before)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_powers_of_a_cycle_settle(size):
    cycle = np.roll(np.diag(np.linspace(0.5, 1.5, size)), 1, axis=1)
    (found,) = linear_algebra.leading_vectors(cycle[None], SQUARINGS)
    assert_allclose(found, naive.leading_vectors(cycle), rtol=1e-12)


@pytest.mark.parametrize("squarings", range(5))
def test_each_squaring_doubles_the_power(squarings):
    matrix = np.array([[0.9, 0.1, 0], [0, 0.7, 0.3], [0.05, 0, 0.2]])
    shifted = matrix + np.eye(3) * matrix.sum(axis=1).mean() / 4
    sums = np.linalg.matrix_power(shifted, 2**squarings).sum(axis=1)
    (found,) = linear_algebra.leading_vectors(matrix[None], squarings)
    assert_allclose(found, sums / sums.max(), rtol=1e-7)


def test_every_entry_is_positive_as_the_bound_on_the_radius_needs():
    matrices = np.array([np.zeros((3, 3)), np.diag([0.1, 0.9, 0]), np.eye(3, k=1)])
    found = linear_algebra.leading_vectors(matrices, SQUARINGS)
    assert (found >= 1e-9).all()
    assert_allclose(found[:2], [np.ones(3), naive.leading_vectors(matrices[1])], atol=2e-9)
    assert found[2].max() == found[2, 0] == 1
