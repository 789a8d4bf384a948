"""The choice of regressors in a wide model."""

import numpy as np
import pytest
from tests.engine.naive import selection as naive

from gglm._kernels import selection


def chosen(x, y, least_gain, always, signed):
    return selection.forward_selection(x.T @ x, y @ x, least_gain, always, signed)


def drawn(size):
    """Correlated regressors of very different scales, and four targets."""
    random = np.random.default_rng(0)
    x = random.normal(size=(60, size)) + random.normal(1, 1, (60, 1))
    y = random.normal(size=(4, size)) * (random.random((4, size)) < 0.4) @ x.T
    return x * 10 ** random.uniform(-2, 2, size), y + random.normal(size=y.shape)


@pytest.mark.parametrize(("size", "always"), [(1, 0), (1, 1), (12, 0), (12, 1), (12, 3), (5, 5)])
@pytest.mark.parametrize("signed", [False, True])
def test_the_compiled_choice_is_the_plain_one(size, always, signed):
    (x, y), least_gain = drawn(size), np.array([1e-6, 1, 6, 1e9])
    pairs = zip(y, least_gain, strict=True)
    expected = [naive.forward_selection(x, *own, always, signed) for own in pairs]
    assert np.array_equal(chosen(x, y, least_gain, always, signed), expected)


def test_a_regressor_that_adds_nothing_is_chosen_only_if_it_must_be():
    x, y = drawn(8)
    x[:, 0], x[:, 3], x[:, 4], x[:, 6] = 0, 0, 3 * x[:, 1], x[:, 5] / 7
    found = chosen(x, y, np.zeros(4), 2, True)
    assert found[:, [0, 1, 2, 7]].all()
    assert not found[:, [3, 4]].any()
    assert (found[:, 5] != found[:, 6]).all()
