"""Tests that only `test_index_checks` runs, last in a process where numba checks every index."""

import importlib

import numba
import numpy as np
import pytest
from tests.engine.kernels.test_twins import public_kernels

import gglm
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


def test_the_tests_and_the_engine_share_one_freshly_compiled_signature():
    for module, name in public_kernels():
        kernel = getattr(importlib.import_module(f"gglm._kernels.{module}"), name)
        assert len(kernel.signatures) == 1, f"{name}: {kernel.signatures}"
        assert not kernel.stats.cache_hits, name
