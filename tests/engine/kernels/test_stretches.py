"""Packing idle steps into stretches loses nothing, and no count chooses its own step's row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tests.engine.naive import accumulation
from tests.engine.naive import stretches as naive

from gglm._data.buffer import LONG_AGO
from gglm._data.design import has_lags, is_complete
from gglm._kernels import stretches
from gglm._kernels.base.records import PACKING, PackingRules, Rows

every_model = pytest.mark.parametrize(("memory", "span"), [(0, 32), (1, 8), (3, 32)])
every_trouble = pytest.mark.parametrize("trouble", [0, 0.01])


def sparse_steps(steps, width=2, rate=0.02, trouble=0, first=-300):
    """Rare events, some in pairs. `trouble` is the chance of a gap, and of a missing count."""
    random = np.random.default_rng(0)
    counts = random.poisson(rate / width, (steps, width)).astype(float)
    counts[2:] += random.poisson(0.5 * counts[:-2, ::-1])
    counts[random.random(counts.shape) < trouble / width] = np.nan
    at = first + np.cumsum(1 + (random.random(steps) < trouble) * random.integers(1, 4, steps))
    return Rows.of_steps(counts, at, np.arange(steps) * 0.25, np.zeros((steps, 0)))


def packed(new, memory, span, zeros=None, cuts=(), chunk=10**6, allowed=True):
    """The rows that these steps make. They come in batches, and leave in chunks as they fill."""
    zeros = np.zeros(len(new.at), np.int64) if zeros is None else zeros.copy()
    size, state = 1 + len(new.at) + zeros.sum(), np.zeros(1, PACKING)
    store = Rows._make(np.full((size, *array.shape[1:]), 7, array.dtype) for array in new)
    store.at[0] = state["last_ordinary"] = LONG_AGO
    end, rules = 1, PackingRules(allowed, memory, span, 1 + chunk)
    for part in map(slice, [0, *cuts], [*cuts, None]):
        done, batch = 0, new.part(part)
        while done < len(batch.at):
            done, end = stretches.pack(batch, zeros[part], done, rules, state, store, end)
            assert end <= rules.full
            if end == rules.full and not state["room"]:
                rules = rules._replace(full=end + chunk)
    assert state["steps"] == size - 1
    return store.part(slice(1, end))


def assert_same_rows(found, expected):
    for name, values in expected._asdict().items():
        assert_array_equal(getattr(found, name), values, name, strict=True)


@every_model
@every_trouble
@pytest.mark.parametrize("rate", [0, 0.003, 0.05, 2])
@pytest.mark.parametrize("chunk", [10**6, 40])
def test_the_rows_are_the_plain_ones_and_unpack_to_the_steps(memory, span, trouble, rate, chunk):
    steps = sparse_steps(1500, rate=rate, trouble=trouble)
    rows = packed(steps, memory, span, chunk=chunk)
    firsts, stretch = naive.pack(steps.counts, steps.at, memory, span)
    assert_array_equal(rows.stretch, stretch)
    assert_array_equal(rows.clock_offset, steps.clock_offset[firsts])
    assert rows.stretch.any() == (rate < 1)
    counts, at, _ = naive.unpack(rows)
    assert_array_equal(counts, steps.counts)
    assert_array_equal(at, steps.at)
    assert rows.steps == 1500


def test_a_model_without_stretches_keeps_every_step_and_its_covariates():
    steps = sparse_steps(300, trouble=0.01)._replace(covariates=np.arange(600.0).reshape(300, 2))
    assert_same_rows(packed(steps, 1, 32, chunk=7, allowed=False), steps)


@every_model
@every_trouble
@pytest.mark.parametrize("chunk", [10**6, 1, 16])
@pytest.mark.parametrize("as_zeros", [0, 0.7, 1])
def test_batches_and_the_way_that_zeros_come_change_nothing(memory, span, trouble, chunk, as_zeros):
    random, steps = np.random.default_rng(1), sparse_steps(800, trouble=trouble)
    spared = (steps.counts == 0).all(axis=1) & (np.diff(steps.at, append=0) == 1)
    (kept,) = np.nonzero(~spared | (random.random(800) >= as_zeros))
    zeros, fewer = np.diff(kept, prepend=-1) - 1, Rows._make(array[kept] for array in steps)
    steps = steps._replace(clock_offset=fewer.clock_offset.repeat(zeros + 1))
    for cuts in [], range(1, len(kept)), np.sort(random.integers(0, len(kept), 9)):
        found = packed(fewer, memory, span, zeros, cuts, chunk)
        assert_same_rows(found, packed(steps, memory, span, chunk=chunk))


@every_model
@every_trouble
@pytest.mark.parametrize("later", [0.0, 3.0])
def test_no_count_chooses_the_row_of_its_own_step_or_of_an_earlier_one(
    memory, span, trouble, later
):
    steps = sparse_steps(300, rate=0.03, trouble=trouble)

    def by_step(counts):
        rows = packed(steps._replace(counts=counts), memory, span, chunk=40)
        places = np.array([np.arange(len(rows.at)), rows.stretch > 0, rows.clock_offset])
        return places.repeat(np.maximum(rows.stretch, 1), axis=1)

    before, felt = by_step(steps.counts), 0
    for t in range(300):
        after = by_step(np.vstack([steps.counts[:t], 0 * steps.counts[t:] + later]))
        assert np.array_equal(after[:, : t + 1], before[:, : t + 1])
        felt += not np.array_equal(after[:, : t + 2], before[:, : t + 2])
    assert felt  # the very next step's row does depend on it


@pytest.mark.parametrize("memory", [1, 4])
@every_trouble
def test_lags_by_rows_are_the_lags_by_steps(memory, trouble):
    steps = sparse_steps(1000, trouble=trouble)
    rows, ranges = packed(steps, memory, 32), np.arange(1, memory + 1).repeat(2).reshape(-1, 2)
    lengths = np.maximum(rows.stretch[memory:], 1)
    unbroken = steps.at[memory:] - steps.at[:-memory] == memory
    assert_array_equal(has_lags(rows, memory).repeat(lengths), unbroken)
    found, expected = (
        accumulation.sum_lags(one.counts, ranges, len(one.at) - memory) for one in (rows, steps)
    )
    assert_array_equal(found.repeat(lengths, 1)[:, unbroken], expected[:, unbroken])


def test_rows_are_complete_just_if_their_steps_are():
    rows = packed(sparse_steps(1000, trouble=0.01), 2, 32)
    for first in range(len(rows.at) - 5):
        some = rows.part(slice(first, first + 5))
        counts, at, _ = naive.unpack(some)
        assert is_complete(some) == ((np.diff(at) == 1).all() and not np.isnan(counts).any())


@every_trouble
@pytest.mark.parametrize(("memory", "span"), [(1, 8), (3, 32)])
def test_a_stretch_never_runs_out_of_a_span_that_has_an_ordinary_row(memory, span, trouble):
    rows = packed(sparse_steps(3000, trouble=trouble), memory, span)
    begins, ends = (rows.at - np.maximum(rows.stretch - 1, 0)) // span, rows.at // span
    assert (begins < ends).any()
    assert not np.isin(begins[begins < ends], ends[rows.stretch == 0]).any()


@pytest.mark.parametrize("shape", [(1, 0), (1, 1), (1, 9), (4, 300), (40, 50)], ids=str)
@pytest.mark.parametrize("unit", [1, -1e15, 1e-30])  # the last gives all columns one hash
def test_distinct_columns_and_their_sums(shape, unit):
    random = np.random.default_rng(0)
    x, values = unit * random.poisson(0.3, shape).astype(float), random.normal(size=(2, shape[1]))
    first, which = stretches.distinct_columns(x)
    assert (first.tolist(), which.tolist()) == naive.distinct_columns(x)
    found = stretches.column_sums(values, which, len(first))
    assert_allclose(found, naive.column_sums(values, which, len(first)), atol=1e-12, strict=True)
