import pickle
from dataclasses import replace

import numpy as np
import pytest
from benchmarks import changes
from benchmarks.coverage import CELLS, p_value
from tests.support.snapshots import bits, covers

import gglm
from gglm._alarms.left_inverse import left_inverses

OLD, NEW = [[1.0, 0.3, 0.0], [0.5, 0.4, 0.1]], [[1.0, 0.3, 0.0], [2.0, 0.0, 0.1]]
COUNTS = np.r_[gglm.Simulator(OLD).draw(8000), gglm.Simulator(NEW, seed=1).draw(8000)]


def fitted(counts, **options):
    estimator = gglm.Estimator(list("abcd")[: counts.shape[1]], **options)
    estimator.update(counts)
    return estimator


@pytest.mark.parametrize(("kind", "most"), [("baseline", 500), ("link", 2000)])
def test_changes_are_found_soon_and_in_the_right_place(kind, most):
    delays, covered = np.array([changes.delay(kind, seed) for seed in range(7)]).T
    assert np.median(delays) <= most
    assert covered.all()


def alarms(name, runs=40):
    raised = 0
    for seed in range(runs):
        estimator, _, rows = CELLS[name].start(seed)
        estimator.update(**rows)
        raised += bool(estimator._stream.change_counts.any())
    return p_value(raised, runs)


@pytest.mark.parametrize(
    "name",
    [
        "efficient",
        "growing",
        "rates of 0.01",
        "dispersion 4",
        "dispersion 20, auto",
        "all six at once",
    ],
)
def test_unchanged_streams_rarely_raise_an_alarm(name):
    assert alarms(name) > 0.01


def test_that_test_catches_a_watch_that_assumes_too_little_dispersion(monkeypatch):
    monkeypatch.setitem(CELLS, "wrong", replace(CELLS["dispersion 20"], options={"dispersion": 1}))
    assert alarms("wrong") < 0.01


@pytest.mark.parametrize("sums", [0, 1, 4])
def test_the_left_inverse_is_that_of_weighted_least_squares(sums):
    random = np.random.default_rng(sums)
    slopes, radii = random.normal(size=(2, 5 + sums, 5)), random.exponential(size=(2, 5 + sums))
    left, unidentified = left_inverses(slopes, radii)
    assert left @ slopes == pytest.approx(np.tile(np.eye(5), (2, 1, 1)), abs=1e-9)
    assert not unidentified.any()
    weights = np.r_[np.ones(5), np.full(sums, 3)] / radii
    plain = np.linalg.pinv(slopes * weights[:, :, None]) * weights[:, None, :]
    assert left == pytest.approx(plain, rel=1e-4, abs=1e-4)


def test_a_direction_that_the_past_never_took_is_named():
    slopes = np.random.default_rng(0).normal(size=(2, 6, 4))
    slopes[1, :, 2] = 0
    _, unidentified = left_inverses(slopes, np.ones((2, 6)))
    assert unidentified == pytest.approx(np.array([np.zeros((4, 4)), np.diag([0, 0, 1, 0])]))


def test_silent_and_duplicate_locations_neither_raise_nor_hide_an_alarm():
    found = fitted(np.c_[COUNTS, np.zeros(16_000), COUNTS[:, 0]]).solve()
    assert [change.target for change in found.changes] == ["b"]


def test_a_change_that_keeps_the_mean_is_found():
    counts = np.r_[COUNTS[:8000], gglm.Simulator([OLD[0], [1.07, 0, 0.1]], seed=1).draw(3000)]
    assert counts[:8000, 1].mean() == pytest.approx(counts[8000:, 1].mean(), rel=0.05)
    assert [change.target for change in fitted(counts).solve().changes] == ["b"]


def test_an_alarm_alone_warns_once_for_each_change():
    found = fitted(np.r_[COUNTS, COUNTS[:3000]]).solve()
    assert [(c.step // 8000, c.target, c.step - c.at) for c in found.changes] == [
        (1, "b", 1),
        (2, "b", 1),
    ]
    assert (found.regime_start, found.previous, found.alarms["b"].changes) == (0, None, 2)
    assert "mix old and new" in found.warnings[0]


def test_a_restart_begins_a_regime_and_keeps_the_old_result():
    estimator = fitted(COUNTS, on_change="restart")
    found = estimator.solve()
    (change,) = found.changes
    assert (found.steps, found.regime_start, found.warnings) == (16_000, change.step, ())
    assert covers(found.parameters, NEW)
    at_the_alarm = fitted(COUNTS[: change.step]).solve()
    assert np.array_equal(found.previous.parameters.upper, at_the_alarm.parameters.upper)

    pieces = gglm.Estimator(["a", "b"], on_change="restart")
    for batch in np.split(COUNTS, [8100, change.step - 1, change.step, change.step + 7]):
        pieces.update(batch)
        assert np.isfinite(pieces.forecast().mean).all()
        pieces = gglm.Estimator.from_state(["a", "b"], pieces.state(), on_change="restart")
    again = pickle.loads(pickle.dumps(pieces.solve()))
    assert (bits(again), bits(again.previous)) == (bits(found), bits(found.previous))


def test_the_state_does_not_grow():
    sizes = [sum(a.nbytes for a in fitted(COUNTS[:n]).state().values()) for n in (2000, 16_000)]
    assert sizes[1] < sizes[0] + 256 * 32  # rows that wait for a fold


@pytest.mark.parametrize("dense", [300, 0])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_spectral_radius_is_bounded(seed, signed, dense, monkeypatch):
    monkeypatch.setattr("gglm._alarms.spectral_radius._DENSE", dense)
    simulator = gglm.Simulator.random(locations=4, memory=2, branching=0.9, seed=seed)
    truth = simulator.truth * np.random.default_rng(seed).uniform(0.4, 1, (4, 1))
    radius = abs(np.linalg.eigvals(truth[:, 1:5] + truth[:, 5:])).max()
    found = fitted(gglm.Simulator(truth).draw(20_000), memory=2, signed=signed).solve()
    estimate, lower, upper = found.spectral_radius
    assert lower <= radius <= upper < radius + 0.25
    assert lower > radius - 0.15 or signed
    assert estimate == pytest.approx(radius, abs=0.06)


def test_a_strong_link_without_a_loop_is_not_near_critical():
    found = fitted(gglm.Simulator([[1, 0, 0], [1, 2, 0]]).draw(20_000)).solve()
    assert found.branching_ratio("b").lower > 1
    assert found.spectral_radius.upper < 0.3
    assert found.certified == (gglm.Label("b", "a"),)
    assert fitted(COUNTS[:3]).solve().spectral_radius[1:] == (0, np.inf)


@pytest.mark.parametrize("dispersion", [1, 5])
def test_surprises_are_about_as_rare_as_they_claim(dispersion):
    counts = gglm.Simulator(np.multiply(OLD, [30, 1, 1]), dispersion=dispersion).draw(60_000)
    for alarm in fitted(counts).solve().alarms.values():
        assert 25 <= alarm.surprises[1e-3] <= 90
        assert alarm.surprises[1e-6] <= 1


def test_a_burst_between_two_looks_is_not_lost():
    counts, estimator, tails = COUNTS[:1500].copy(), gglm.Estimator(["a", "b"]), []
    counts[1200, 0] = 40
    for row in counts:
        tails.append(estimator.surprise(row))
        estimator.update(row)
    for (name, alarm), own in zip(
        estimator.solve().alarms.items(), np.transpose(tails), strict=True
    ):
        assert alarm.surprises == {limit: (own < limit).sum() for limit in (1e-3, 1e-6, 1e-9)}
        if name == "a":
            assert (alarm.least_tail_step, alarm.surprises[1e-9]) == (1201, 1)
