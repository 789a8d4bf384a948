"""Verdicts and failed checks in the terminal, the JSON, the metrics and the log."""

import json
import logging
import re
from dataclasses import replace

import numpy as np
import pytest
from tests.support.processes import samples
from tests.support.snapshots import judged

import gglm
from gglm_connectors.daemon.news import log_news
from gglm_connectors.outputs import terminal
from gglm_connectors.outputs.prometheus import series
from gglm_connectors.outputs.ranking import Verdicts, bounds_by_kind
from gglm_connectors.outputs.verdict import advice

MOVING = [("moving_baseline", "a"), ("moving_baseline", "b")]
HOLD = "All intervals hold"


@pytest.fixture
def shown(capsys):
    def show(snapshot, as_data=False):
        terminal.show(snapshot, as_data)
        return capsys.readouterr().out

    return show


def certain(text):
    """The last column of the table of influences, by source and target."""
    rows = re.findall(r"(?m)^ (\w) +(\w) +1 .*… \S+ +(\w*) *$", text)
    return {source + target: word for source, target, word in rows}


def exported(snapshot, budget=1000):
    text = "".join(family.as_text() for family in series.families({"s": snapshot}, budget))
    return {
        (
            s.name.removeprefix("gglm_"),
            *(v for k, v in sorted(s.labels.items()) if k != "stream"),
        ): s.value
        for s in samples(text)
    }


def test_with_nothing_against_them_links_are_certain_and_intervals_hold(shown):
    text = shown(judged())
    assert certain(text) == {"aa": "yes", "ba": "", "ab": "yes", "bb": ""}
    assert HOLD in text
    assert not re.search("doubt|check", text, re.I)


def test_a_failed_check_is_shown_once_with_its_cure_and_the_links_that_it_spoils(shown):
    text = shown(judged(("moving_baseline",), MOVING))
    assert certain(text) == {"aa": "yes", "ba": "", "ab": "doubtful", "bb": ""}
    assert "status ok, 1 failed check.\nThe intervals may be wrong: the baseline moves." in text
    assert "Certified links: 1 of 4, and 1 doubtful." in text
    assert "Doubtful: a → b. A moving baseline could be the cause." in text
    assert "Failed check, moving baseline, at a, b. Cure moving_baseline.\n" in text


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ({"checks": [("rhythm", "b")]}, "may be wrong: the counts follow a rhythm"),
        ({"checks": [("together", "b")]}, "an influence may only predict"),
        ({"outcomes": {"a": gglm.Outcome.OK, "b": gglm.Outcome.REJECTED}}, "is rejected"),
        ({"changes": (gglm.Change(900, "b", 899),)}, "may be wrong: the parameters changed"),
        ({"warnings": ("Too much scatter.",)}, "may be wrong: the data contradict"),
    ],
)
def test_no_trouble_goes_with_a_claim_that_all_intervals_hold(shown, trouble, words):
    text = shown(judged(**trouble))
    assert HOLD not in text
    assert words in text.splitlines()[1]


def test_after_a_restart_the_intervals_hold_again(shown):
    assert HOLD in shown(judged(changes=(gglm.Change(900, "b", 899),), regime_start=900))


@pytest.mark.parametrize("reason", ["rhythm", "together", "mixed_regimes", "rejected"])
def test_every_reason_is_put_in_words(shown, reason):
    assert re.search(r"Doubtful: a → b\. [A-Z][a-z ,]{25,}\.", shown(judged((reason,))))


def test_advice_that_names_partners_is_given_for_one_location(shown):
    checks = tuple(gglm.Check("together", *pair) for pair in (("a", "With b."), ("b", "With a.")))
    assert "together, at a, b. For a: With b.\n" in shown(replace(judged(), checks=checks))


def test_unchecked_links_are_called_so(shown):
    text = shown(judged(("unchecked",), checked_from=None))
    assert certain(text)["ab"] == "unchecked"
    assert "Links are unchecked" in text


def test_under_drift_the_baseline_is_called_an_average(shown):
    assert "span of 32 steps, and its average is shown" in shown(judged(drift=32))


def test_the_json_has_links_and_checks(shown):
    snapshot = judged(("rhythm", "together"), [("rhythm", "b")], drift=32)
    found = json.loads(shown(snapshot, as_data=True))
    bounds = snapshot.influence(source="a", target="b")._asdict()
    verdict = {"verdict": "doubtful", "reasons": ["rhythm", "together"]}
    assert found["links"][1] == {"source": "a", "target": "b"} | bounds | verdict
    assert found["certified"] == [{"target": "a", "source": "a"}]
    assert found["checks"] == [{"check": "rhythm", "target": "b", "advice": "Cure rhythm."}]
    assert (found["checked_from"], found["drift"]) == (0, 32)


def test_doubtful_links_do_not_mean_that_the_data_are_too_short():
    snapshot = judged(_reasons=dict.fromkeys(range(4), ("rhythm",)))
    wide = replace(snapshot.totals, upper=snapshot.totals.upper + 2)
    assert advice(replace(snapshot, totals=wide)) == []
    assert "too short" in advice(replace(snapshot, totals=replace(wide, lower=np.zeros(4))))[0]


def test_a_certified_link_outranks_a_stronger_doubtful_one():
    for reasons, target in ((), "b"), (("rhythm",), "a"):
        snapshot = judged(reasons)
        bounds, (row,) = bounds_by_kind(snapshot)["influence"].strongest(1, Verdicts(snapshot))
        assert bounds.labels[row] == gglm.Label(target, "a", 1)


def test_the_metrics_have_verdicts_reasons_and_checks():
    found = exported(judged(("moving_baseline", "together"), MOVING))
    assert {key: value for key, value in found.items() if re.search("link|check", key[0])} == {
        ("certified_links",): 1,
        ("doubtful_links",): 1,
        ("checked",): 1,
        ("failed_checks", "moving_baseline"): 2,
        ("failed_checks", "rhythm"): 0,
        ("failed_checks", "together"): 0,
        ("location_check_failed", "moving_baseline", "a"): 1,
        ("location_check_failed", "moving_baseline", "b"): 1,
        ("link_certified", "a", "a"): 1,
        ("link_certified", "a", "b"): 0,
        ("link_reason", "moving_baseline", "a", "b"): 1,
        ("link_reason", "together", "a", "b"): 1,
    }
    assert exported(judged(checked_from=None))["checked",] == 0


def test_every_budget_is_kept_and_leaves_what_alerts_need():
    snapshot = judged(("moving_baseline", "together"), MOVING)
    always, everything = exported(snapshot, 0), exported(snapshot)
    assert (always["failed_checks", "moving_baseline"], always["doubtful_links",]) == (2, 1)
    for budget in range(70):
        found = exported(snapshot, budget)
        assert len(found) - len(always) <= budget
        assert found["omitted_series",] == len(everything) - len(found)
        reasons = sum(key[0] == "link_reason" for key in found)
        assert reasons == 2 * (("link_certified", "a", "b") in found)


def test_a_check_is_logged_when_it_begins_to_fail(caplog):
    both = [*MOVING, ("rhythm", "b")]
    solves = [judged(checks=checks) for checks in ([], MOVING[:1], MOVING, both, both)]
    with caplog.at_level(logging.WARNING):
        for before, now in zip([None, *solves], solves, strict=False):
            log_news("s", now, before)
    assert [(r.msg, r.fields["check"], r.fields["advice"]) for r in caplog.records] == [
        ("check failed", "moving_baseline", "Cure moving_baseline."),
        ("check failed", "rhythm", "Cure rhythm."),
    ]
