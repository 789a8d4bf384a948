"""Dense models in which all targets have one weight."""

import numpy as np
import pytest
from benchmarks import links, worlds
from benchmarks.speed.dense import planted

import gglm
from gglm._checks.together import with_steps
from gglm._kernels.base.records import SameStepSums
from gglm._model.layout import lay_out

SHARED = {"shared_weights": "always"}


def names(width):
    return list(map(str, range(width)))


def fitted(counts, **options):
    estimator = gglm.Estimator(names(counts.shape[1]), **options)
    estimator.update(counts)
    return estimator


@pytest.mark.parametrize(
    ("width", "options", "shared"),
    [
        (49, {}, False),
        (50, {}, True),
        (26, {"memory": 12}, False),
        (26, {"memory": 16}, True),
        (50, {"shared_weights": "never"}, False),
        (50, {"neighbours": [("0", "1")]}, False),
        (50, {"weights": "unit"}, False),
        (50, {"family": "bernoulli"}, False),
        (2, SHARED, True),
    ],
)
def test_weights_are_shared_past_the_stated_size(width, options, shared):
    assert gglm.Estimator(names(width), **options).solve().shared_weights == shared


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"neighbours": [("0", "1")]}, "graph"), ({"family": "bernoulli"}, "bernoulli family")],
)
def test_a_model_that_cannot_share_weights_says_why(options, cause):
    with pytest.raises(gglm.OptionError, match=f"shared_weights cannot be always with .*{cause}"):
        gglm.Estimator(names(2), **options, **SHARED)


def test_memory_grows_as_the_square_of_the_locations():
    def stored(width):
        return sum(a.nbytes for a in gglm.Estimator(names(width)).state().values())

    assert stored(500) < 4.1 * stored(250)
    assert stored(300) < gglm.Estimator.bytes_needed(names(300))
    assert gglm.Estimator.bytes_needed(names(1000)) < 2e9


def test_planted_links_are_certified_and_bounds_are_about_as_narrow_as_with_own_weights():
    counts, truth = planted(30, 8000)
    shared, own = (fitted(counts, **options).solve() for options in (SHARED, {}))
    assert {(int(t), int(s)) for t, s, *_ in shared.certified} == set(
        zip(*truth.nonzero(), strict=True)
    )
    widths = [one.totals.upper - one.totals.lower for one in (shared, own)]
    assert np.median(widths[0] / widths[1]) < 1.25
    assert abs(shared.totals.estimate - truth.ravel()).max() < 0.06
    assert shared.spectral_radius.estimate == pytest.approx(0.3, abs=0.03)


def test_silent_late_and_repeated_sources_leave_the_other_bounds_finite():
    counts = planted(6, 4000)[0]
    counts[:, 0], counts[:-5, 1], counts[:, 2] = 0, 0, counts[:, 3]
    snapshot = fitted(counts, **SHARED).solve()
    assert snapshot.influence(source="0", target="5").upper == np.inf
    assert snapshot.outcomes["5"] == "unbounded"
    assert snapshot.influence(source="1", target="5").upper < np.inf
    assert 0 < snapshot.influence(source="5", target="5").lower < 0.15
    assert snapshot.influence(source="4", target="4").upper < 0.3


@pytest.mark.parametrize("alike", [False, True])
def test_same_step_sums_by_matrix_products_are_those_by_pairs(alike):
    random = np.random.default_rng(0)
    residuals, weights = random.normal(size=(4, 50)), random.random((1 if alike else 4, 50))
    weights = np.tile(weights, (4 // len(weights), 1)) * (random.random(50) < 0.8)
    found, expected = (
        with_steps(
            lay_out(tuple(names(4)), gglm.Options(**o)), SameStepSums.zeros(16), residuals, weights
        )
        for o in (SHARED, {})
    )
    assert np.array(found) == pytest.approx(np.array(expected))


def test_a_steady_stream_raises_no_alarm_and_fails_no_check():
    for seed in range(5):
        snapshot = fitted(planted(20, 10_000, seed, spread=10)[0], **SHARED).solve()
        assert (snapshot.changes, snapshot.checks) == ((), ())


def test_rare_links_are_proved_among_hundreds_of_locations_of_which_many_hardly_fire():
    random, steps = np.random.default_rng(0), 30_000
    counts = random.poisson(np.r_[np.full(105, 0.005), np.full(105, 1e-4)], (steps, 210))
    counts[1:, 1] += random.poisson(0.9 * counts[:-1, 0])
    estimator = fitted(counts)
    assert not estimator._layout.fits_own_bets
    snapshot = estimator.solve()
    assert snapshot.certified == (gglm.Label("1", "0"),)
    assert snapshot.influence(source="2", target="3").upper < 0.4


def test_limits_hold_and_a_wrong_one_is_rejected():
    counts = planted(4, 20_000)[0]
    capped = fitted(counts, max_branching=0.32, **SHARED).solve()
    assert (capped.status, capped.branching.upper.max()) == ("ok", 0.32)
    wrong = fitted(counts, max_branching=0.1, **SHARED).solve()
    assert set(wrong.outcomes.values()) == {"rejected"}
    assert (wrong.branching.lower > 0.1).all()


@pytest.mark.parametrize("on_change", ["alarm", "restart"])
def test_a_change_is_found_at_its_target(on_change):
    counts = planted(8, 12_000)[0]
    counts[8000:, 3] += np.random.default_rng(1).poisson(1.0, 4000).astype(np.int16)
    changes = fitted(counts, on_change=on_change, **SHARED).solve().changes
    assert changes[0].target == "3"
    assert 8000 < changes[0].step < 10_100
    assert [change.target for change in changes].count("3") == 1


def test_with_drift_a_change_of_influence_is_found():
    before, after = ([[1.0, own, 0.0], [1.0, 0.0, 0.2]] for own in (0.0, 0.6))
    counts = np.r_[gglm.Simulator(before).draw(10_000), gglm.Simulator(after, seed=1).draw(6000)]
    changes = fitted(counts, drift=64, **SHARED).solve().changes
    assert [(change.target, change.step > 10_000) for change in changes] == [("0", True)]


@pytest.mark.parametrize("options", [{}, {"drift": 32}], ids=str)
@pytest.mark.parametrize("name", ["daily cycle", "shared slow load", "shared incidents"])
def test_a_moving_baseline_certifies_no_false_link(name, options):
    found = links.run(worlds.standard(name, 0, 30_000), looks=8, **options, **SHARED)
    assert not found.ever_false
    assert found.ever_true


@pytest.mark.parametrize("width", [20, 170])
def test_forecasts_follow_the_sources(width):
    counts, truth = planted(width, 6000)
    forecast = fitted(counts, **SHARED).forecast()
    expected = 1 + truth @ counts[-1]
    assert np.median(abs(forecast.mean[0] - expected)) < 0.06
    assert np.median(forecast.variance[0] / expected) == pytest.approx(1, abs=0.15)
