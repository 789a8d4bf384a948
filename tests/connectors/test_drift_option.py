"""How `--drift` and the length of a day reach each stream's estimator."""

from pathlib import Path

import numpy as np
import pytest
from tests.support.processes import command
from tests.support.streams import Fed, rules, values

from gglm_connectors.checkpoints.format import Checkpoint
from gglm_connectors.errors import UsageError
from gglm_connectors.options.units import DAY, SECOND, span
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams.stream import arguments

FLIGHTS = Path(__file__).parents[2] / "examples" / "flights.csv"
NOON = 1_800_014_400  # seconds since 1970


def timed(seconds):
    return values(20, times=range(NOON, NOON + 20 * seconds, seconds))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--drift", "1h"], "--drift 1h is 6 steps of 10min: the steps in a span must be from 8"),
        (["--drift", "95min"], "--drift 95min is 9.5 steps of 10min: a span must be a whole"),
    ],
)
def test_a_duration_must_suit_the_step(gglm_cli, flags, message):
    assert message in gglm_cli("replay", FLIGHTS, *flags, expect=2)


def test_a_duration_is_resolved_for_each_stream():
    partition = Fed({"drift": span("2h")})
    partition.feed(timed(60), b"fast").feed(timed(600), b"slow").feed(timed(3600), b"too slow")
    options = {name: stream.estimator.options for name, stream in partition.streams.items()}
    assert {name: (o.drift, o.steps_per_day) for name, o in options.items()} == {
        "fast": (120, 1440),
        "slow": (12, 144),
    }
    assert set(partition.reasons) == {"unfit"}


def test_the_daemon_refuses_a_span_that_does_not_suit_its_step(tmp_path):
    done = command(
        "run", "--state", tmp_path, "--step", "1h", "--drift", "2h", expect=2, timeout=60
    )
    assert "--drift 2h is 2 steps of 1h" in done.stderr


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (TimeGrid("microsecond", 300 * SECOND), 288),
        (TimeGrid("microsecond", DAY), 1),
        (TimeGrid("microsecond", 7 * DAY), None),
        (TimeGrid("week"), None),
        (TimeGrid("month"), None),
        (TimeGrid(), None),
    ],
)
def test_a_day_has_a_length_only_among_times(grid, expected):
    assert grid.steps_per_day == expected


def test_the_rhythm_check_gets_the_local_clock_without_a_season():
    grid, made = TimeGrid("microsecond", 3600 * SECOND, zone="Europe/Berlin"), rules()
    winter_and_summer = np.array([0, 180 * 24]) + NOON // 3600
    block = Block(winter_and_summer, np.zeros((2, 1)), np.zeros((2, 0)))
    clock = arguments(made.factory.create(["a"], grid, made.input), grid, block)["clock"]
    assert (clock - block.at).tolist() == [1, 2]


def test_a_checkpoint_belongs_to_its_span():
    plain, drifting = (Checkpoint.of(Fed(m).feed(timed(60))) for m in ({}, {"drift": span("1h")}))
    assert (plain.model, drifting.model) == ({}, {"drift": "1h"})
    drifting.check(rules({"drift": span("60min")}), None, "it")
    for saved, now, message in [
        (drifting, {"drift": span("2h")}, "--drift was 1h and is now 2h"),
        (drifting, {}, "--drift was 1h and is now the default"),
        (plain, {"drift": span("32")}, "--drift was the default and is now 32 steps"),
    ]:
        with pytest.raises(UsageError, match=message):
            saved.check(rules(now), None, "it")


@pytest.mark.parametrize("call", [("fit",), ("evaluate", "--test-from", 280)])
def test_fit_and_evaluate_refuse_the_flag_and_remark_on_the_key(gglm_cli, tmp_path, call):
    call = *call, FLIGHTS, "--until", "2013-01-09"
    assert "--drift is for replay and run" in gglm_cli(*call, "--drift", 32, expect=2)
    (config := tmp_path / "gglm.toml").write_text("drift = 32")
    found, plain = gglm_cli(*call, "--config", config, "--json"), gglm_cli(*call, "--json")
    assert "drift is not used" in found["notes"].pop()
    assert found == plain
