"""The demo's story holds for any seed, and its picture tells what really happened."""

import re

import pytest
from tests.support.processes import command
from tests.support.snapshots import invented

import gglm
from gglm_connectors.jobs import demo


@pytest.mark.parametrize("seed", range(5))
def test_the_load_is_told_from_the_link(seed):
    estimator = gglm.Estimator(demo.NAMES)
    estimator.update(demo.counts(seed))
    snapshot = estimator.solve()
    assert snapshot.certified == (gglm.Label("api", "db"),)
    (false,) = (link for link in snapshot.links if (link.source, link.target) == ("web", "db"))
    assert false.lower > 0
    assert "moving_baseline" in false.reasons


def test_the_last_picture_has_verdicts_and_reasons_and_no_log_tears_it():
    done = command("demo", "--seconds", 0.5, "--listen", "127.0.0.1:0")
    last = done.stdout.partition("After 100,000 steps:")[2]
    assert re.search(r"db → api .* 0\.50 .* certified", last)
    assert re.search(r"web → db .* 0\.00 +0\.2\d+ … .* doubtful", last)
    assert "doubtful could be a moving baseline" in last
    assert "bounds may be wrong: the baseline moves" in last
    assert done.stderr == ""


def test_a_wrong_verdict_would_be_owned_up_to():
    lines = demo._score(invented(3, [(0, 1, "certified", 9), (1, 2, "likely", 9)]))
    assert lines[0] == "The true link is not yet seen."
    assert lines[1] == "False links whose bounds exclude 0: 1, with 1 certified."
    assert "no guarantee" in lines[2]
