"""Links between rare events: large bets, the verdict `likely`, and the order in time."""

import numpy as np
import pytest
from benchmarks import links, rare_worlds, worlds

import gglm
from gglm._sequences.large_bets import LargeBets

LINK = gglm.Label("b", "a")


def from_times(*times, **options):
    """A snapshot of locations a, b, … with events at these steps."""
    at = np.unique(np.concatenate(times))
    counts = np.array([np.bincount(at.searchsorted(own), minlength=len(at)) for own in times]).T
    estimator = gglm.Estimator(list("abcd")[: len(times)], **options)
    estimator.update(counts, idle=np.diff(at, prepend=-1) - 1)
    return estimator.solve()


def followed(seed, events, chance, steps=1_000_000, background=200):
    """Steps of a's events, and of b's: some that follow those, and some of its own."""
    random = np.random.default_rng(seed)
    source = random.integers(0, steps, events)
    children = np.repeat(source, random.poisson(chance, events)) + 1
    return source, np.r_[children, random.integers(0, steps, background)]


def verdict(snapshot, label=LINK):
    found = [link for link in snapshot.links if (link.target, link.source) == label[:2]]
    return found[0].verdict if found else None


@pytest.mark.parametrize("weights", ["never", "always"])
def test_sixteen_triggered_events_prove_a_link_only_by_large_bets(weights, monkeypatch):
    def proved():
        runs = (from_times(*followed(seed, 80, 0.2), shared_weights=weights) for seed in range(20))
        return sum(snapshot.totals[LINK].lower > 0 for snapshot in runs)

    assert proved() >= 13
    monkeypatch.setattr(LargeBets, "judged", lambda *_: None)
    assert proved() <= 5


def test_a_link_is_likely_before_its_bounds_exclude_zero():
    runs = [from_times(*followed(seed, 300, 0.07, steps=20_000)) for seed in range(20)]
    likely = [snapshot for snapshot in runs if verdict(snapshot) == "likely"]
    assert len(likely) >= 5
    for snapshot in likely:
        assert LINK not in snapshot.certified
        assert snapshot.evidence[LINK] > np.log(4 / snapshot.epsilon)
    assert sum(snapshot.totals[LINK].lower == 0 for snapshot in likely) >= 5


def test_links_are_ranked_by_evidence_and_not_by_size():
    random = np.random.default_rng(0)
    source, often = followed(0, 3000, 0.1)
    seldom = random.integers(0, 1_000_000, 40)
    snapshot = from_times(source, often, seldom, np.r_[seldom[:30] + 1, often[-50:] + 999])
    first, second = snapshot.links[:2]
    assert [(link.source, link.target) for link in (first, second)] == [("a", "b"), ("c", "d")]
    assert first.estimate < second.estimate


@pytest.mark.parametrize("world", rare_worlds.WORLDS)
def test_hidden_causes_of_rare_events_give_no_certified_link_and_few_likely_ones(world):
    runs = links.summed_rare(links.rare_run(world, seed, looks=3) for seed in range(4))
    assert runs.ever_false == 0
    assert runs.false_likely <= 1
    assert runs.certified + runs.likely >= runs.true_links / 2


def test_bursts_that_fake_links_are_what_the_verdicts_remove():
    runs = links.summed_rare(
        links.rare_run("bursts of 2 steps", seed, looks=1) for seed in range(4)
    )
    assert runs.false_by_bounds >= 4
    assert runs.ever_false == 0


def test_a_timetable_of_rare_events_is_neither_certified_nor_likely():
    random, days = np.random.default_rng(0), 1440 * np.arange(200)
    noise = [random.integers(0, days[-1], 100) for _ in range(2)]
    times = np.r_[days + 600, noise[0]], np.r_[days + 601, noise[1]]
    assert verdict(from_times(*times, steps_per_day=1440)) == "doubtful"
    assert verdict(from_times(*times)) in ("certified", "likely")  # with no clock, nothing can tell


def test_rare_links_in_both_directions_are_both_certified():
    source, children = followed(0, 1000, 0.3, background=1000)
    replies = children[-1000:][:300] + 1
    snapshot = from_times(np.r_[source, replies], children)
    assert {LINK, gglm.Label("a", "b")} <= set(snapshot.certified)


def test_bursts_within_a_minute_are_no_daily_rhythm():
    events = rare_worlds.draw("bursts of 50", 0)
    estimator = gglm.Estimator(map(str, range(len(events.links))), steps_per_day=86_400_000)
    estimator.update(**events.rows(slice(None)))
    reasons = {reason for link in estimator.solve().links for reason in link.reasons}
    assert "moving_baseline" in reasons
    assert "rhythm" not in reasons


@pytest.mark.parametrize("name", ["daily cycle", "shared slow load"])
def test_among_many_events_a_link_whose_bounds_exclude_zero_is_never_likely(name):
    for snapshot in links.snapshots(worlds.standard(name, 0, 10_000).counts, looks=8):
        assert all(link.lower == 0 for link in snapshot.links if link.verdict == "likely")
    assert any(link.verdict == "doubtful" for link in snapshot.links)


def test_the_papers_methods_rank_links_and_call_none_likely():
    estimator = gglm.Estimator(["a", "b"], method="advanced", max_baseline=2, max_branching=1)
    estimator.update(gglm.Simulator([[1.0, 0.6, 0.02], [1.0, 0.3, 0.0]]).draw(50_000))
    found = [(link.source, link.target, link.verdict) for link in estimator.solve().links]
    assert found == [("a", "a", "certified"), ("a", "b", "certified")]
