"""`fit`, `evaluate`, forecasts and states on the command line."""

from pathlib import Path

import numpy as np
import pytest
from tests.support.streams import Fed, message

import gglm

FLIGHTS = Path(__file__).parents[2] / "examples" / "flights.csv"
NAMES = ["EWR", "JFK", "LGA"]
COUNTS = np.loadtxt(FLIGHTS, delimiter=",", skiprows=1, usecols=(1, 2, 3))


@pytest.fixture
def states(gglm_cli, tmp_path):
    """The same table with states as numbers and as names."""
    numbers, names = tmp_path / "numbers.csv", tmp_path / "names.csv"
    gglm_cli(
        "simulate", "--family", "categorical", "--locations", 2, "--steps", 3000, "--out", numbers
    )
    head, *rows = (line.split(",") for line in numbers.read_text().splitlines())
    rows = [[t, *(["ok", "down", "slow"][int(cell)] for cell in cells)] for t, *cells in rows]
    names.write_text("\n".join(map(",".join, [head, *rows])))
    return numbers, names


def test_fit_prints_the_engines_fit(gglm_cli):
    found = gglm_cli("fit", FLIGHTS, "--link", "exp", "--json")
    expected = gglm.fit(NAMES, COUNTS, link="exp").parameters
    assert [p["estimate"] for p in found["parameters"]] == list(expected.values())
    assert found["parameters"][0].keys() == {
        "target",
        "source",
        "lag",
        "estimate",
        "lower",
        "upper",
    }
    assert "Converged" in gglm_cli("fit", FLIGHTS, "--likelihood")
    assert "not one of the states 0, 1" in gglm_cli("fit", FLIGHTS, "--link", "sigmoid", expect=2)
    assert "holds all rows" in gglm_cli("fit", FLIGHTS, "--max-memory", "1MB", expect=2)


def test_fit_gives_intervals_and_says_what_they_promise(gglm_cli):
    found = gglm_cli("fit", FLIGHTS, "--epsilon", 0.1, "--json")
    expected = gglm.fit(NAMES, COUNTS, epsilon=0.1).intervals.values()
    assert [(p["estimate"], p["lower"], p["upper"]) for p in found["parameters"]] == [*expected]
    assert (found["level"], found["validity"]) == (0.9, "pointwise_one_look")
    shown = gglm_cli("fit", FLIGHTS, "--epsilon", 0.1)
    assert "90% interval, one look" in shown
    assert found["notes"][0] in shown
    assert "replay gives bounds for repeated looks" in found["notes"][0]


def test_an_unbounded_side_of_a_fit_is_null(gglm_cli, tmp_path):
    (path := tmp_path / "t.csv").write_text("t,a\n" + "".join(f"{t},0\n" for t in range(30)))
    baseline, influence = gglm_cli("fit", path, "--json")["parameters"]
    assert (influence["lower"], influence["upper"]) == (0, None)
    assert baseline["lower"] == 0 < baseline["upper"] < 1
    assert "the data do not determine" in gglm_cli("fit", path)


def test_a_fit_that_does_not_converge_says_so(gglm_cli, tmp_path):
    (tmp_path / "t.csv").write_text("t,a\n" + "".join(f"{t},0\n" for t in range(30)))
    assert "Did not converge at a" in gglm_cli("fit", tmp_path / "t.csv", "--link", "exp")


def test_evaluate_counts_rows_from_one(gglm_cli):
    found = gglm_cli("evaluate", FLIGHTS, "--test-from", 4001, "--forecast", 2, "--json")
    expected = gglm.evaluate(NAMES, COUNTS, train=4000, steps=2)
    assert (found["rows"], found["log_score"]) == (32, pytest.approx(expected.model.log_score))
    assert len(found["baselines"]["persistent"]["non_coverage"]) == 2
    assert "intervals missed" in gglm_cli("evaluate", FLIGHTS, "--test-from", 4001, "--fixed")
    assert "--test-from must leave" in gglm_cli("evaluate", FLIGHTS, "--test-from", 5000, expect=2)


def test_replay_adds_forecasts_and_recovery_bounds(gglm_cli):
    paper = "--method", "basic", "--horizon", 4000, "--max-baseline", 1, "--max-branching", 1.2
    found = gglm_cli("replay", FLIGHTS, *paper, "--forecast", 2, "--recovery", "--json")
    assert [(f["target"], f["ahead"]) for f in found["forecasts"]][2:4] == [("LGA", 1), ("EWR", 2)]
    assert 0 < found["recovery"]["error_inf"] < found["recovery"]["error_1"]
    assert "θ at least" in gglm_cli("replay", FLIGHTS, *paper, "--forecast", 2, "--recovery")
    assert "--method must be basic" in gglm_cli("replay", FLIGHTS, "--recovery", expect=2)


@pytest.mark.parametrize(
    "how", [("replay", "--family", "categorical"), ("fit", "--link", "softmax")]
)
def test_states_by_name_or_number_are_inferred(gglm_cli, states, how):
    numbers, names = (gglm_cli(*how, path, "--json")["parameters"] for path in states)
    assert [p["estimate"] for p in names] == [p["estimate"] for p in numbers]
    assert (names[0]["target"], numbers[0]["target"]) == ("s0=down", "s0=1")


def test_states_also_have_the_worst_case_bound(gglm_cli, states):
    paper = "--family", "categorical", "--method", "basic", "--horizon", 3000, "--recovery"
    found = gglm_cli("replay", states[0], *paper, "--json")["recovery"]
    hoeffding = np.sqrt(np.log(2 * 20 / 0.05) / (2 * 2999))
    assert found["worst_case_field_bound"] == pytest.approx(hoeffding, rel=1e-3)


def test_states_travel_through_kafka(broker, gglm_cli, states):
    where = "--bootstrap", broker.address, "--topic", broker.topic()
    model = "--family", "categorical", "--states", "ok,slow,down"
    gglm_cli("produce", states[1], *model, *where)
    replays = (gglm_cli("replay", *source, *model, "--json") for source in (where, states[1:]))
    assert next(replays)["parameters"] == next(replays)["parameters"]


def test_a_message_with_no_such_state_is_rejected():
    rows = [["ok", 1], [0, "down"], ["gone", 0], [2, 0], [None, "ok"]]
    partition = Fed({"family": "bernoulli", "states": ("ok", "down")})
    assert (
        partition.feed([message(t, row) for t, row in enumerate(rows)]).reasons == ["bad_count"] * 2
    )
