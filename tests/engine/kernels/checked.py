"""Tests that only `test_index_checks` runs, last in a process where numba checks every index."""

import numba
import numpy as np
import pytest
from tests.engine.kernels.test_twins import public_kernels

import gglm
from gglm import _kernels
from gglm._kernels import certificate

LIMITS = {"max_baseline": 5, "max_branching": 0.9}
GRAPH = {"neighbours": [("a", "b"), ("c", "d")], "lags": [1, (2, 4)]}


def test_an_index_out_of_range_raises():
    assert numba.config.BOUNDSCHECK
    # The box is a column short. It is cut from a longer array, so an unchecked read is harmless.
    box = np.ones(8)[:4].reshape(2, 2)
    with pytest.raises(IndexError, match="index is out of bounds"):
        certificate.maxima_over_box(np.ones((1, 3)), box, 1.0)


# The paper's methods refuse a graph.
@pytest.mark.parametrize(
    ("method", "options"), [("efficient", GRAPH), ("basic", LIMITS), ("advanced", LIMITS)]
)
def test_a_whole_stream_with_missing_counts(method, options):
    random = np.random.default_rng(0)
    counts = random.poisson(2, (1500, 4)).astype(float)
    counts[1000:, 1] *= 4
    counts[random.random(counts.shape) < 0.02] = np.nan
    estimator = gglm.Estimator(list("abcd"), method=method, **options)
    for part in np.split(counts, [1, 40, 700]):
        estimator.update(part)
        found = estimator.solve()
    assert found.baseline("a").lower <= 2 <= found.baseline("a").upper < np.inf
    assert ("b" in [change.target for change in found.changes]) == (method == "efficient")


@pytest.mark.parametrize("drift", [None, 8, 100])
@pytest.mark.parametrize("options", [{}, {"memory": 0}, GRAPH | {"season": [(24, 3)]}], ids=str)
def test_a_whole_stream_with_spans_rhythms_and_gaps(drift, options):
    random = np.random.default_rng(0)
    counts = random.poisson(2, (900, 4)).astype(float)
    counts[random.random(counts.shape) < 0.02] = np.nan
    at = np.cumsum(random.choice([1, 30], 900, p=[0.99, 0.01])) - 500
    estimator = gglm.Estimator(list("abcd"), drift=drift, steps_per_day=24, epsilon=1e-4, **options)
    for part in np.split(np.arange(900), [1, 40, 700]):
        estimator.update(counts[part], at=at[part])
        found = estimator.solve()
    assert found.baseline("a").lower <= 2 <= found.baseline("a").upper


@pytest.mark.parametrize(
    "options",
    [{}, {"memory": 0}, GRAPH, {"shared_weights": "always"}, {"shared_weights": "always"} | LIMITS],
    ids=str,
)
def test_a_whole_sparse_stream(options):
    random = np.random.default_rng(0)
    counts = random.poisson(0.002, (30_000, 4)).astype(float)
    counts[1:, 1] += random.poisson(0.8 * counts[:-1, 0])
    counts[random.random(counts.shape) < 2e-4] = np.nan
    at = np.cumsum(random.choice([1, 30], len(counts), p=[0.9995, 0.0005])) - 500
    estimator = gglm.Estimator(list("abcd"), steps_per_day=240, epsilon=1e-4, **options)
    for part in np.split(np.arange(len(counts)), [1, 40, 7000]):
        estimator.update(counts[part], at=at[part])
        found = estimator.solve()
    estimator.update(np.zeros((1, 4)), idle=[500])
    for snapshot in found, estimator.solve():
        assert snapshot.baseline("a").lower <= 0.002 <= snapshot.baseline("a").upper < 0.02


def test_the_tests_and_the_engine_share_one_freshly_compiled_signature():
    kernels = {name: getattr(getattr(_kernels, module), name) for module, name in public_kernels()}
    assert {name: k.signatures for name, k in kernels.items() if len(k.signatures) != 1} == {}
    assert [name for name, kernel in kernels.items() if kernel.stats.cache_hits] == []
