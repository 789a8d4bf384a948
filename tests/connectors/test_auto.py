"""`replay --auto`: what it finds, and that its list of candidates shares one ε."""

import itertools
import json
import math
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from benchmarks import auto, delayed_worlds
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.support.processes import GGLM

import gglm
from gglm_connectors.jobs.auto import candidates, lag_ranges
from gglm_connectors.jobs.auto.delays import Term
from gglm_connectors.options.groups import ModelOptions
from gglm_connectors.options.parsers import Season
from gglm_connectors.options.units import Span
from gglm_connectors.streams.messages import encode

LATE_FLIGHTS = Path(__file__).parents[2] / "examples" / "late_flights.csv"
TWICE = "time,place\n" + "".join(f"{t * t},x\n{t * t},x\n{t * t + 2},y\n" for t in range(200))
LONG_ROWS = "".join(f"2026-01-{day:02},{place},1\n" for day in range(1, 29) for place in "xy")


def table(path, counts, first="step", steps=None):
    steps = np.arange(len(counts)) if steps is None else steps
    names = [f"s{index}" for index in range(counts.shape[1])]
    np.savetxt(path, np.c_[steps, counts], "%g", ",", header=",".join([first, *names]), comments="")
    return path


def between(found, verdict="certified"):
    links = (link for link in found["links"] if link["verdict"] == verdict)
    return {(k["source"], k["target"]) for k in links if k["source"] != k["target"]}


def follower(delay, steps=6000, effect=0.5, seed=0):
    """The second location follows the first."""
    rng = np.random.default_rng(seed)
    source = rng.poisson(3, steps)
    return np.c_[source, rng.poisson(np.maximum(5 + effect * np.roll(source, delay), 0))]


def all_lags(first, reach):
    """Every set of ranges that begins at `first`."""
    for last in range(first, reach + 1):
        yield ((first, last),)
        for following in range(last + 1, reach + 1):
            yield from (((first, last), *rest) for rest in all_lags(following, reach))


def test_the_shares_of_all_lags_sum_to_at_most_one(monkeypatch):
    monkeypatch.setattr(candidates, "REACH", 9)
    listed = list(all_lags(1, 9))
    usual = [lags for lags in candidates._USUAL_LAGS if lags[-1][1] > 9]
    beyond = 0.3 * len(usual) / len(candidates._USUAL_LAGS)

    assert len(set(listed)) == len(listed) > 1000
    assert 0.99 < sum(map(candidates.lag_share, listed)) + beyond <= 1


def test_the_shares_of_all_seasons_and_bins_sum_to_at_most_one():
    periods = [candidates.A_DAY, candidates.A_WEEK, candidates.A_YEAR]
    periods += [Span(steps, "step") for steps in range(2, candidates.MOST_PERIOD + 1)]
    listed = [(), *((Season(p, k),) for p in periods for k in candidates.KNOTS)]
    for day, week in itertools.product(candidates.KNOTS, candidates.WEEK_KNOTS):
        listed.append((Season(candidates.A_DAY, day), Season(candidates.A_WEEK, week)))

    assert 0.99 < math.fsum(map(candidates.season_share, listed)) <= 1
    assert candidates.count(ModelOptions(), ["bin"]) > len(candidates.BINS)
    assert len(candidates.BINS) >= len(candidates.STEP_BINS)


def test_signs_and_drift_share_too_and_a_users_own_count_is_multiplied():
    models = [
        ModelOptions(signed=signed, drift=drift)
        for signed in (False, True)
        for drift in (None, candidates.drift_span(1))
    ]
    assert sum(1 / candidates.count(model, ["signed", "drift"]) for model in models) <= 1
    assert candidates.count(replace(models[-1], candidates=10), ["signed", "drift"]) == 160
    assert candidates.count(models[-1], []) == 1


ENDS = st.lists(st.integers(1, candidates.REACH), min_size=2, max_size=2).map(sorted)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(ENDS, max_size=12), st.integers(1, 40))
def test_the_chosen_lags_are_on_the_list_and_hold_every_term(ends, most):
    terms = [Term(index, 0, first, last, 6.0) for index, (first, last) in enumerate(ends)]
    lags = lag_ranges.covering(terms, most)
    held = {lag for first, last in lags for lag in range(first, last + 1)}

    assert gglm.Options(lags=lags).ranges == lags
    assert len(lags) <= most
    assert candidates.lag_share(lags) > 0
    assert all(held.issuperset(range(term.first, term.last + 1)) for term in terms)


@pytest.mark.parametrize(
    "options",
    [{}, {"drift": 64}, {"method": "advanced", "max_baseline": 2, "max_branching": 0.9}],
    ids=str,
)
@pytest.mark.parametrize("baseline", [1, 0.01])
def test_candidates_give_the_bounds_of_their_share_of_epsilon(options, baseline):
    counts = gglm.Simulator([[baseline, 0.2, 0], [baseline, 0.4, 0]], seed=2).draw(5000)

    def solved(**more):
        estimator = gglm.Estimator(["a", "b"], **options, **more)
        estimator.update(counts)
        return estimator.solve()

    shared, small, whole = solved(candidates=1024), solved(epsilon=0.05 / 1024), solved()
    assert shared.epsilon == 0.05
    assert shared.totals.lower.tolist() == small.totals.lower.tolist()
    assert shared.totals.upper.tolist() == small.totals.upper.tolist()
    assert shared.parameters.upper.sum() > whole.parameters.upper.sum()


@pytest.mark.parametrize(
    "name", ["fixed delays", "fixed delays, numbered steps", "fixed delays, slow load"]
)
def test_it_finds_a_rhythm_and_delayed_links(name, tmp_path):
    runs = [auto.run(name, seed, tmp_path, most=4, baselines=(0.5, 3)) for seed in range(3)]
    total = auto.Run(*np.sum(runs, axis=0))

    assert total.certified + total.likely == total.links
    assert total.certified > total.likely
    assert not total.false_certified
    assert total.season == 3
    assert total.drift == 3 * name.endswith("load")


def test_the_readmes_example_certifies_its_true_links_and_passes_every_check(gglm_cli):
    found = gglm_cli("replay", LATE_FLIGHTS, "--auto", "--json")

    assert between(found) == {(f"left for {c}", f"landed in {c}") for c in ("Boston", "Charlotte")}
    assert len(found["links"]) == 2
    assert (found["checks"], found["warnings"], found["status"]) == ([], [], "ok")


def test_its_options_as_a_config_file_or_as_flags_give_the_same_bounds(gglm_cli, tmp_path):
    delayed_worlds.draw(0, steps=4000, most=3).write(path := tmp_path / "a.csv", "times")
    found = gglm_cli("replay", path, "--auto", "--epsilon", 0.1, "--json")
    config = tmp_path / "chosen.toml"
    config.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in found["options"].items()))
    flags = found["chosen"][-1].removeprefix("For gglm run: ").split()

    assert {"lags", "season", "candidates", "epsilon"} <= found["options"].keys()
    assert found["epsilon"] == 0.1
    for given_ in ["--config", config], flags:
        again = gglm_cli("replay", path, *given_, "--json")
        assert again == {k: v for k, v in found.items() if k not in ("options", "chosen")}


def test_noise_gets_the_simplest_model(gglm_cli, tmp_path):
    for seed in range(5):
        path = table(tmp_path / "a.csv", np.random.default_rng(seed).poisson(2, (3000, 4)))
        assert gglm_cli("replay", path, "--auto", "--json")["options"] == {"candidates": 8}
    assert "--auto chose the simplest model" in gglm_cli("replay", path, "--auto")


def test_it_finds_an_inhibition_unless_signs_are_refused(gglm_cli, tmp_path):
    path = table(tmp_path / "a.csv", follower(7, effect=-0.5))
    found = gglm_cli("replay", path, "--auto", "--json")

    assert (found["options"]["signed"], found["options"]["lags"]) == (True, "1,7")
    assert [link["upper"] < 0 for link in found["links"]] == [True]
    assert "signed" not in gglm_cli("replay", path, "--auto", "--no-signed", "--json")["options"]


def test_what_the_user_set_stays_even_at_its_default_and_costs_no_share(gglm_cli, tmp_path):
    path = table(tmp_path / "a.csv", follower(7))
    (config := tmp_path / "a.toml").write_text("memory = 1\n")
    given_ = "--config", config, "--season", 10, "--drift", 100, "--no-signed"
    found = gglm_cli("replay", path, "--auto", *given_, "--json")

    assert found["options"] == {"season": "10", "drift": "100"}
    assert "nothing to choose" in found["chosen"][0]


def test_gaps_and_missing_counts_do_not_shift_the_lags(gglm_cli, tmp_path):
    counts, rng = follower(9).astype(float), np.random.default_rng(1)
    counts[rng.random(counts.shape) < 0.01] = np.nan
    kept = np.flatnonzero(rng.random(len(counts)) > 0.03)
    found = gglm_cli(
        "replay", table(tmp_path / "a.csv", counts[kept], steps=kept), "--auto", "--json"
    )

    assert found["options"]["lags"] == "1,9"
    assert between(found) == {("s0", "s1")}


@pytest.mark.parametrize("delay", [0.004, 3, 2000])
def test_the_bin_of_rare_events_follows_their_delay(delay, gglm_cli, tmp_path):
    rng = np.random.default_rng(3)
    causes = rng.uniform(0, 100_000 * delay, 600)
    effects = np.r_[
        causes[:300] + rng.exponential(delay, 300), rng.uniform(0, 100_000 * delay, 300)
    ]
    rows = sorted([*((t, "a") for t in causes), *((t, "b") for t in effects)])
    (path := tmp_path / "a.csv").write_text(
        "time,location\n" + "".join(f"{1.7e9 + t:.6f},{name}\n" for t, name in rows)
    )
    found = gglm_cli("replay", path, "--auto", "--json")
    step = 100_000 * delay / found["steps"]

    assert between(found) == {("a", "b")}
    assert delay / 20 < step < delay


@pytest.mark.parametrize(
    ("text", "flags", "chosen"),
    [
        ("a,b\n1,2\n3,4\n", [], {}),
        ("a,b\n" + "0,0\n" * 100, [], {}),
        ("a\n" + "1\n0\n0\n5\n" * 30, ["--family", "categorical"], {}),
        ("day,place,cases\n" + LONG_ROWS, [], {}),
        ("time,place\n2026-01-01 10:00:07,x\n", ["--events"], {"bin"}),
        ("date,place\n2026-01-01,x\n2026-01-15,y\n2026-01-29,x\n", ["--events"], {"bin"}),
        ("week,place\n2026-W01,x\n2026-W03,y\n2026-W03,x\n2026-W09,x\n", ["--events"], {"bin"}),
        (TWICE, ["--events", "--family", "bernoulli"], {"bin"}),
        ("month,place\n2026-01,x\n2026-03,y\n2026-03,x\n2026-09,x\n", ["--events"], {"bin"}),
    ],
    ids=["two rows", "zeros", "states", "long", "one event", "dates", "weeks", "yes or no",
         "months"],
)  # fmt: skip
def test_small_and_odd_files_get_an_answer(text, flags, chosen, gglm_cli, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    found = gglm_cli("replay", path, "--auto", *flags, "--json")

    assert found["steps"] > 0
    assert found["options"].keys() & {"bin"} == set(chosen)


def test_it_keeps_to_a_graph_of_neighbours(gglm_cli, tmp_path):
    path = table(tmp_path / "a.csv", np.c_[follower(7), follower(3, seed=1)])
    (edges := tmp_path / "edges.csv").write_text("from,to\ns2,s3\n")
    found = gglm_cli("replay", path, "--neighbours", edges, "--auto", "--json")

    assert found["options"]["lags"] == "1,2,3"
    assert between(found) == {("s2", "s3")}


def test_a_daemon_carries_on_from_a_topics_replay_with_the_printed_options(
    broker, daemon, gglm_cli, tmp_path
):
    topic, counts = broker.topic(), follower(7, steps=2100).tolist()
    sent = [(b"s", encode(t, {"s0": a, "s1": b})) for t, (a, b) in enumerate(counts)]
    broker.send(topic, sent[:2000])
    source = "--bootstrap", broker.address, "--topic", topic
    found = gglm_cli("replay", *source, "--auto", "--save-state", tmp_path / "state", "--json")
    broker.send(topic, sent[2000:])
    running = daemon(topic, *found["chosen"][-1].removeprefix("For gglm run: ").split())

    assert found["options"]["lags"] == "1,7"
    running.reach("gglm_steps_total", 2100, stream="s")


def test_a_long_table_without_its_zeros_is_not_taken_for_events(gglm_cli, tmp_path):
    rng = np.random.default_rng(0)
    counts = rng.poisson(3, (400, 12)) * (rng.random((400, 12)) < 0.45)
    rows = (f"{1_700_000_040 + 60 * t},s{k},{counts[t, k]}\n" for t, k in np.argwhere(counts))
    (path := tmp_path / "a.csv").write_text("time,service,oops\n" + "".join(rows))
    found = gglm_cli("replay", path, "--absent", "zero", "--auto", "--json")

    assert "bin" not in found["options"]
    assert any("counts in 'oops'" in note for note in found["notes"])


def test_frequent_events_get_the_bin_that_their_delays_have(gglm_cli, tmp_path):
    world = delayed_worlds.World(follower(20, steps=3000), {})
    world.write(path := tmp_path / "a.csv", "events")
    found = gglm_cli("replay", path, "--auto", "--json")

    assert (found["options"]["bin"], found["options"]["lags"]) == ("5min", "1,20")
    assert between(found) == {("s0", "s1")}


def test_a_pipe_is_read_once(tmp_path):
    text = table(tmp_path / "a.csv", follower(4)).read_text()
    words = [*GGLM, "replay", "-", "--auto", "--json"]
    done = subprocess.run(words, input=text, capture_output=True, text=True, check=True)

    assert between(json.loads(done.stdout)) == {("s0", "s1")}


def test_the_papers_methods_are_refused(gglm_cli):
    message = gglm_cli("replay", LATE_FLIGHTS, "--auto", "--method", "basic", expect=2)
    assert "--auto needs --method efficient" in message
