"""Graphs, seasons, covariates, signs, grouped lags, missing counts and contrasts."""

import numpy as np
import pytest
from benchmarks.coverage import PARTS, Rich
from tests.support.snapshots import bits

import gglm
from gglm import Label

TRUTH = [[1.0, 0.3, 0, 0], [0.5, 0.4, 0.1, 0], [1.0, 0, 0, 0.2]]
COUNTS = gglm.Simulator(TRUTH).draw(20_000).astype(float)
NAMES = ["a", "b", "c"]


def solved(counts=COUNTS, rows=None, **options):
    estimator = gglm.Estimator(NAMES[: counts.shape[1]], **options)
    estimator.update(counts, **rows or {})
    return estimator.solve()


def near(interval, truth, width):
    return interval.lower <= truth <= interval.upper and interval.upper - interval.lower < width


def test_every_part_at_once_is_found_under_its_own_label():
    estimator, _, rows = Rich(PARTS, steps=60_000).start(0)
    estimator.update(**rows)
    found = estimator.solve()
    assert near(found.influence(source="b", target="c", lag=1), -0.08, 0.06)
    assert near(found.influence(source="a", target="b", lag=3), 0.04, 0.04)
    assert near(found.influence(source="a", target="a"), 0.3 * 1.6, 0.15)
    assert near(found.covariates[Label("b", name="heat")], -0.5, 0.35)
    assert near(found.seasons[Label("a", name="18/24")], 6, 1.6)
    assert near(found.seasons[Label("a", name="112/168")], 0.7, 0.7)
    assert near(found.baseline("a"), 4.5 + 0.2 / 3, 1.5)
    assert found.parameters.labels[:3] == (Label("a"), Label("a", "a", 1), Label("a", "a", 2, 3))
    with pytest.raises(KeyError):
        found.influence(source="c", target="a", lag=1)


def test_every_part_at_once_is_independent_of_batches_and_restarts():
    whole, _, rows = Rich(PARTS).start(1)
    pieces, ends = whole.copy(), np.sort(np.random.default_rng(0).integers(0, 3000, 40))
    whole.update(**rows)
    for start, end in zip([0, *ends], [*ends, 3000], strict=True):
        pieces.update(**{name: values[start:end] for name, values in rows.items()})
        pieces = gglm.Estimator.from_state(NAMES, pieces.state(), **pieces.options.keywords())
    assert bits(pieces.solve()) == bits(whole.solve())


def test_a_missing_count_masks_only_the_locations_that_it_touches():
    holed = COUNTS.copy()
    holed[100:19_000:50, 0] = np.nan
    model, holes = {"neighbours": [("a", "b")], "memory": 2}, np.isnan(holed).sum()
    found, clean = solved(holed, **model), solved(**model)
    assert dict(found.usable_steps) == {
        "a": 19_998 - 3 * holes,
        "b": 19_998 - 2 * holes,
        "c": 19_998,
    }
    assert found.baseline("c") == pytest.approx(clean.baseline("c"), rel=1e-9)


def test_a_full_graph_is_the_dense_model():
    graph = solved(neighbours=[(a, b) for a in NAMES for b in NAMES], memory=2).parameters
    dense = solved(memory=2).parameters
    assert graph.labels == dense.labels
    assert graph.upper == pytest.approx(dense.upper, abs=1e-6)


def test_a_graphs_memory_grows_with_its_edges():
    def ring(size):
        names = [str(k) for k in range(size)]
        graph = [(names[k - 1], names[k]) for k in range(size)]
        state = gglm.Estimator(names, neighbours=graph).state()
        needed = gglm.Estimator.bytes_needed(names, neighbours=graph)
        assert needed > sum(array.nbytes for array in state.values())
        return needed

    assert ring(2000) <= 10 * ring(200)


def test_gaps_do_not_shift_a_season():
    random, rates = np.random.default_rng(0), np.array([1.0, 5, 2, 0.2])
    at = np.flatnonzero(random.random(8000) < 0.7) + 4 * 10**14
    counts = random.poisson(rates[at % 4])[:, None]
    found = solved(counts, {"at": at}, memory=0, season=4).seasons
    assert all(near(interval, rate, 0.7) for (_, interval), rate in zip(found, rates, strict=True))
    shifted = solved(counts, {"at": at, "clock": at + 1}, memory=0, season=4).seasons
    assert shifted.estimate == pytest.approx(np.roll(found.estimate, 1))


def test_signed_unit_weights_give_the_papers_unconstrained_estimate():
    expected = np.linalg.lstsq(np.c_[np.ones(499), COUNTS[:499]], COUNTS[1:500])[0].T
    found = solved(COUNTS[:500], signed=True, weights="unit").parameters.estimate
    assert (expected < 0).any()
    assert found == pytest.approx(expected.ravel(), abs=1e-9)


def test_sums_have_tighter_bounds_than_their_parts_added_up():
    found = solved(memory=4, signed=True)
    parts = [found.influence(source="a", target="b", lag=lag) for lag in range(1, 5)]
    total = found.influence(source="a", target="b")
    assert near(total, 0.4, sum(part.upper - part.lower for part in parts) / 2)


def test_contrasts_within_a_target_and_across_targets():
    into_b = {"target": "b", "source": "a"}
    contrasts = {
        "a over b": [into_b, {"target": "b", "source": "b", "lag": 1, "weight": -1}],
        "one way": [into_b, {"target": "a", "source": "b", "weight": -1}],
        "baselines": [{"target": name} for name in NAMES],
    }
    found = solved(memory=2, contrasts=contrasts)
    assert near(found.contrast("a over b"), 0.3, 0.15)
    assert near(found.contrast("one way"), 0.4, 0.15)
    assert near(found.contrast("baselines"), 2.5, 0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"neighbours": [("a", "z")]}, "names 'z'"),
        ({"neighbours": ["ab"]}, "pairs of names"),
        ({"season": 1}, "at least 2 steps"),
        ({"season": [(7, 8)]}, "knots"),
        ({"season": [24, 7]}, "shortest to the longest"),
        ({"lags": [1, (1, 3)]}, "without overlap"),
        ({"lags": [1, (2, 3)], "memory": 5}, "memory is 5"),
        ({"lags": 3}, "wrong form"),
        ({"contrasts": {"x": [{"target": "a", "source": "b", "lag": 2}]}}, "not in the model"),
        ({"contrasts": {"x": [{"to": "a"}]}}, "list of terms"),
        ({"season": 7, "method": "basic"}, "needs the efficient method"),
    ],
)
def test_bad_structure_is_named(options, message):
    with pytest.raises(gglm.OptionError, match=message):
        gglm.Estimator(NAMES, **options)


@pytest.mark.parametrize("covariates", [None, [1, 2, 3], [np.inf, 0]])
def test_covariates_must_come_with_the_counts(covariates):
    with pytest.raises(ValueError, match="covariates must"):
        gglm.Estimator(NAMES, covariates=["x"]).update(COUNTS[:2], covariates=covariates)
