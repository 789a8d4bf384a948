"""Checks and verdicts. The first tests are `benchmarks.links`, with fewer and shorter runs."""

import numpy as np
import pytest
from benchmarks import links, worlds

import gglm

SEEDS, STEPS, LOOKS = range(8), 20_000, 10


def solved(counts, **options):
    estimator = gglm.Estimator(map(str, range(counts.shape[1])), **options)
    estimator.update(counts)
    return estimator.solve()


def failed(snapshot):
    return {check.check for check in snapshot.checks}


def link(snapshot, source="0", target="1"):
    (found,) = (one for one in snapshot.links if (one.source, one.target) == (source, target))
    return found


@pytest.mark.parametrize("make", [worlds.standard, worlds.varied], ids=lambda make: make.__name__)
def test_a_slow_baseline_rarely_ever_certifies_a_false_link(make):
    runs = [links.run(make(name, seed, STEPS), LOOKS) for name in worlds.SLOW for seed in SEEDS]
    total = links.summed(runs)
    assert total.ever_false <= 0.05 * len(runs)
    assert total.false_by_bounds > len(runs)  # so it is the verdicts that keep them out


def test_a_true_link_survives_a_slow_baseline_unless_its_target_is_rejected():
    runs = [
        links.run(worlds.standard(name, seed), looks=1) for name in worlds.SLOW for seed in SEEDS
    ]
    assert not any(run.true and run.rejected for run in runs)
    assert np.mean([run.true for run in runs if not run.rejected]) >= 0.85


def test_a_fast_shared_load_leaves_few_false_links():
    total = links.summed(links.run(worlds.standard(worlds.FAST, seed), looks=1) for seed in SEEDS)
    assert total.false <= 0.5 * len(SEEDS) < total.false_by_bounds / 10


def test_steady_streams_keep_their_links_and_pass_their_checks():
    runs = [links.steady(name, seed, 10_000, LOOKS) for name in links.STEADY for seed in SEEDS]
    total = links.Steady(*np.sum(runs, axis=0))
    assert total.certified >= 0.95 * total.links > 0
    assert total.failed <= 0.05 * len(runs)


def test_a_daily_cycle_names_both_cures_and_each_works():
    counts = worlds.standard("daily cycle", 0, STEPS).counts
    found = solved(counts, steps_per_day=worlds.DAY)
    assert failed(found) == {"moving_baseline", "rhythm"}
    advice = {check.check: check.advice for check in found.checks}
    assert "--drift 32" in advice["moving_baseline"]
    assert "--season 1d:24." in advice["rhythm"]
    assert link(found, "2", "3")[-2:] == ("doubtful", ("moving_baseline", "rhythm"))
    for cure in {"drift": 32}, {"season": [(worlds.DAY, 24)]}:
        cured = solved(counts, steps_per_day=worlds.DAY, **cure)
        assert not cured.checks
        assert len(cured.certified) == len(cured.links) == 5


def test_a_rhythm_needs_the_length_of_a_day():
    assert failed(solved(worlds.standard("daily cycle", 0, STEPS).counts)) == {"moving_baseline"}


def test_a_weekly_rhythm_is_told_from_a_daily_one():
    t, random = np.arange(24 * 7 * 40)[:, None], np.random.default_rng(0)
    counts = random.poisson(np.where(t // 24 % 7 < 5, 20, 8) * np.ones(2))
    advice = {c.advice for c in solved(counts, steps_per_day=24).checks if c.check == "rhythm"}
    assert advice
    assert all("each week" in text and "1w:" in text for text in advice)


def test_a_rhythm_finer_than_the_knots_asks_for_more_of_them():
    t, random = np.arange(144 * 60)[:, None], np.random.default_rng(0)
    counts = random.poisson(np.where(t % 6 == 0, 9, 4) * np.ones(2))
    coarse = solved(counts, steps_per_day=144, season=[(144, 24), (500, 2)])
    advice = {check.advice for check in coarse.checks if check.check == "rhythm"}
    assert [text.rpartition("Use ")[2] for text in advice] == ["--season 1d:144,500:2."]
    assert not solved(counts, steps_per_day=144, season=[(144, 144), (500, 2)]).checks


@pytest.mark.parametrize("options", [{}, {"drift": 32}], ids=str)
def test_two_jobs_on_one_clock_are_no_link(options):
    """One runs a minute after the other, every hour."""
    t, random = np.arange(1440 * 30)[:, None], np.random.default_rng(0)
    counts = random.poisson(np.where(t % 60 == [0, 1], 8, 2))
    assert link(solved(counts)).lower > 0
    estimator = gglm.Estimator(["0", "1"], steps_per_day=1440, **options)
    for days in np.split(counts, 15):  # the first look comes once the day has repeated
        estimator.update(days)
        assert not estimator.solve().certified
    assert "rhythm" in failed(estimator.solve())


def test_a_shock_within_the_step_fails_its_check_and_spares_a_one_way_link():
    random = np.random.default_rng(0)
    counts = random.poisson(4, (STEPS, 3)) + random.poisson(1, (STEPS, 1)) * [1, 1, 0]
    counts[1:, 1] += random.binomial(counts[:-1, 0], 0.3)
    found = solved(counts)
    assert [(check.check, check.target) for check in found.checks] == [
        ("together", "0"),
        ("together", "1"),
    ]
    assert "'1'" in found.checks[0].advice
    assert found.certified == (gglm.Label("1", "0"),)


def test_a_locations_own_states_do_not_move_together():
    counts = gglm.Simulator.random(locations=2, memory=1, states=3).draw(STEPS)
    assert not solved(counts, family="categorical", states=3).checks


def test_a_dispersion_declared_too_low_fails_no_check():
    counts = gglm.Simulator.random(locations=3, memory=1, dispersion=20).draw(STEPS)
    assert not solved(counts, dispersion=1).checks


def test_no_link_into_a_rejected_target_is_certified():
    counts = gglm.Simulator([[1.0, 0.2, 0.0], [0.5, 0.8, 0.0]]).draw(STEPS)
    found = solved(counts, max_branching=0.5)
    assert link(found)[-2:] == ("doubtful", ("rejected",))
    assert found.certified == (gglm.Label("0", "0"),)


@pytest.mark.parametrize("options", [{}, {"drift": 32}], ids=str)
def test_a_link_that_has_gone_rests_on_mixed_regimes(options):
    simulator = gglm.Simulator([[5.0, 0.0, 0.0], [5.0, 0.4, 0.0]])
    estimator = gglm.Estimator(["0", "1"], **options)
    estimator.update(simulator.draw(STEPS))
    assert link(estimator.solve()).verdict == "certified"
    simulator.truth = np.array([[5.0, 0.0, 0.0], [7.0, 0.0, 0.0]])
    estimator.update(simulator.draw(4000))
    found = estimator.solve()
    assert [change.target for change in found.changes][:1] == ["1"]
    assert "mixed_regimes" in link(found).reasons
    assert not found.certified


def test_a_negative_link_survives_a_moving_baseline():
    random, t = np.random.default_rng(0), np.arange(STEPS)
    tide = 20 + 2 * np.sin(2 * np.pi * t / 500)
    source = random.poisson(20, STEPS)
    found = solved(np.c_[source, random.poisson(tide - 0.3 * np.roll(source, 1))], signed=True)
    assert "moving_baseline" in failed(found)
    assert link(found).upper < 0
    assert found.certified == (gglm.Label("1", "0"),)


def test_in_a_graph_a_failed_check_costs_only_its_neighbours():
    quiet = gglm.Simulator([[5.0, 0.0, 0.0], [5.0, 0.05, 0.0]]).draw(STEPS)
    counts = np.c_[quiet, worlds.standard("daily cycle", 0, STEPS).counts[:, 2:]]
    found = solved(counts, neighbours=[("0", "1"), ("2", "3")])
    assert {check.target for check in found.checks} == {"2", "3"}
    assert (link(found).verdict, link(found, "2", "3").verdict) == ("certified", "doubtful")


def test_the_papers_methods_say_that_their_links_are_unchecked():
    counts = gglm.Simulator([[1.0, 0.0, 0.0], [0.5, 0.4, 0.0]]).draw(STEPS)
    found = solved(counts, method="advanced", max_baseline=2, max_branching=0.5)
    assert (found.checked_from, link(found)[-2:]) == (None, ("certified", ("unchecked",)))
    assert solved(counts).checked_from == 0
