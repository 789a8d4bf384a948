"""The tables of labels, and the sequence that stands for a large one."""

import pickle
import tracemalloc

import numpy as np
import pytest
from tests.support.snapshots import invented

import gglm
from gglm import Label
from gglm._model.layout import lay_out

RING = [(str(n), str((n + 1) % 4)) for n in range(4)] + [("0", "2")]
GAPS = {"b": [{"target": "2", "source": "0"}], "a": [{"target": "2"}, {"target": "0"}]}


@pytest.fixture(scope="module")
def large():
    return invented(101, lags=[(1, 1), (2, 3)])


@pytest.fixture(scope="module")
def spelt(large):
    names = large.locations
    return tuple(
        label
        for target in names
        for label in [Label(target)]
        + [Label(target, source, *lag) for lag in [(1, None), (2, 3)] for source in names]
    )


def test_only_small_tables_are_tuples(large):
    assert type(invented(100).totals.labels) is type(large.branching.labels) is tuple
    assert not isinstance(large.totals.labels, tuple)


def test_a_large_table_equals_hashes_and_pickles_as_its_tuple(large, spelt):
    labels = large.parameters.labels
    assert (labels == spelt, spelt == labels, hash(labels)) == (True, True, hash(spelt))
    for other in spelt[:-1], (*spelt[:-1], Label("x")), list(spelt), large.totals.labels:
        assert labels != other
    assert labels[1:] != labels[:-1]
    copy = pickle.loads(pickle.dumps(labels))
    assert (copy, copy.index(spelt[-1])) == (labels, len(spelt) - 1)
    assert (labels + spelt[:1], spelt[:1] + labels) == (spelt + spelt[:1], spelt[:1] + spelt)


@pytest.mark.parametrize(
    "index", [0, -1, np.int64(203), *np.s_[:5, 3:, ::2, ::-1, 9:2, -3:, 300:100:-7]], ids=str
)
def test_it_is_indexed_as_its_tuple(large, spelt, index):
    assert large.parameters.labels[index] == spelt[index]


def test_it_refuses_what_its_tuple_does(large, spelt):
    labels = large.parameters.labels
    for index, error in (len(spelt), IndexError), (-len(spelt) - 1, IndexError), (1.0, TypeError):
        with pytest.raises(error):
            labels[index]
    with pytest.raises(TypeError):
        labels[0] = Label("0")


def test_it_finds_its_own_labels_and_no_others(large, spelt):
    labels = large.parameters.labels
    assert [labels.index(label) for label in spelt[::7]] == [*range(0, len(spelt), 7)]
    assert (labels.index(tuple(spelt[9]), 9, 10), labels.count(spelt[9])) == (9, 1)
    wrong = Label("0", "1"), Label("0", "1", 2), Label("0", None, 1), Label("x"), Label(None)
    for value in *wrong, None, "0", (), ("0",), ([], 0, 0), list(spelt[0]):
        assert value not in labels
    assert spelt[0] not in labels[1:]
    assert spelt[-1] not in labels[:-1]
    with pytest.raises(ValueError, match="not among"):
        labels.index(spelt[9], 10)


def test_columns_and_iteration_agree_with_the_labels(large, spelt):
    bounds, rows = large.parameters, np.array([7, 0, 20_000])
    sides = bounds.estimate, bounds.lower, bounds.upper
    assert list(bounds) == list(zip(spelt, zip(*sides, strict=True), strict=True))
    for table in bounds, gglm.Bounds(spelt, *sides):
        for field in Label._fields:
            assert table.column(field).tolist() == [getattr(label, field) for label in spelt]
            assert table.column(field, rows).tolist() == [getattr(spelt[r], field) for r in rows]
        with pytest.raises(KeyError, match="no 'lower'"):
            table.column("lower")


def test_an_influence_is_found_at_any_lag_of_its_range(large, spelt):
    row = spelt.index(Label("100", "7", 2, 3))
    assert large.influence(target="100", source="7", lag=3)[0] == large.parameters.estimate[row]
    for source, lag in ("7", 4), ("7", 0), ("x", 1):
        with pytest.raises(KeyError, match="the model has no"):
            large.influence(target="100", source=source, lag=lag)


def test_each_label_of_a_ragged_model_stands_at_its_own_quantity():
    options = gglm.Options(lags=[(1, 1), (2, 3)], neighbours=RING, covariates=["x"], contrasts=GAPS)
    layout = lay_out(tuple("0123"), options)
    quantities = [(str(t), row) for g in layout.groups for t in g.targets for row in g.quantities]
    found = {}
    for kind, table in layout.tables.items():
        for label, position in zip(table.labels, table.positions, strict=True):
            assert quantities[position][0] == label.target
            found[kind, label] = quantities[position][1].tolist()
    # The coefficients of "2": its baseline, x, and then the sources 0, 1 and 2 at each range.
    assert found["covariates", Label("2", name="x")] == [0, 1, 0, 0, 0, 0, 0, 0]
    assert found["parameters", Label("2", "1", 2, 3)] == [0, 0, 0, 0, 0, 0, 1, 0]
    assert found["totals", Label("2", "1")] == [0, 0, 0, 1, 0, 0, 2, 0]
    assert found["branching", Label("2")] == [0, 0, 1, 1, 1, 2, 2, 2]
    assert found["contrasts", Label("2", name="b")] == found["totals", Label("2", "0")]
    ends = [Label(*map(str, pair)) for pair in zip(*layout.edges, strict=True)]
    assert ends == sorted(ends) == list(layout.tables["totals"].labels)


def test_a_layout_keeps_no_object_for_each_coefficient():
    tracemalloc.start()
    try:
        layout = lay_out(tuple(f"n{n}" for n in range(300)), gglm.Options())
        assert len(layout.edges.targets) == 90_000
        blocks = len(tracemalloc.take_snapshot().traces)
    finally:
        tracemalloc.stop()
    assert blocks < 9_000
