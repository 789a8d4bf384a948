"""Verdicts and failed checks in the terminal, the JSON, the metrics and the log."""

import json
import logging
import re
from dataclasses import replace

import numpy as np
import pytest
from tests.support.processes import samples
from tests.support.snapshots import invented, judged

import gglm
from gglm_connectors.daemon.news import log_news
from gglm_connectors.jobs.placebo import between_locations
from gglm_connectors.outputs import terminal
from gglm_connectors.outputs.placebo import PlaceboResult
from gglm_connectors.outputs.prometheus import series
from gglm_connectors.outputs.ranking import Verdicts, bounds_by_kind
from gglm_connectors.outputs.verdict import advice, remarks

MOVING = [("moving_baseline", "a"), ("moving_baseline", "b")]
HOLD = "All intervals hold"
# In the order in which they are kept. Neither their evidence nor their rows give that order.
MIXED = [
    (2, 2, "certified", 30.0),
    (0, 1, "certified", 20.0),
    (1, 2, "likely", 25.0),
    (1, 0, "likely", 9.0),
    (2, 1, "doubtful", 90.0),
    (0, 0, "doubtful", 40.0),
]


@pytest.fixture
def shown(capsys):
    def show(snapshot, as_data=False):
        terminal.show(snapshot, as_data, tables=True)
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
    assert "locations.\nTrust: low. The intervals may be wrong: the baseline moves." in text
    assert "Links between locations: 0 certified, 1 doubtful, of 2 possible." in text
    assert "Self-excitation: 1 certified." in text
    assert "Doubtful, could be a moving baseline:\n  a → b " in text
    assert text.count("Failed check") == 1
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
    snapshot = judged((reason,))
    assert re.search(r"Doubtful, could be a [a-z ]{6,}:\n  a → b ", shown(snapshot))
    assert re.fullmatch(r"Doubtful: a → b\. [A-Z][a-z ,]{25,}\.", *remarks(snapshot))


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
    snapshot = replace(snapshot, _evidence=np.array([9, 0, 7.5, 0]))
    found = json.loads(shown(snapshot, as_data=True))
    bounds = snapshot.influence(source="a", target="b")._asdict()
    verdict = {"verdict": "doubtful", "reasons": ["rhythm", "together"], "evidence": 7.5}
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
        ("likely_links",): 0,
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


def test_the_terminal_counts_and_shows_likely_links_and_promises_nothing(shown):
    text = shown(invented(3, MIXED))
    words = {"22": "yes", "01": "yes", "12": "likely", "10": "likely"}
    words |= {"21": "doubtful", "00": "doubtful"}
    assert {link: word for link, word in certain(text).items() if word} == words
    assert "Links between locations: 1 certified, 2 likely, 1 doubtful, of 6 possible." in text
    assert "Self-excitation: 1 certified, 1 doubtful." in text
    assert re.search(r"(?m)^Likely, .* no guarantee:\n  1 → 2 .*\n  1 → 0 ", text)
    assert re.findall(r"(?m)^Doubtful, .*\n  (. → .)", text) == ["2 → 1", "0 → 0"]
    assert "likely" not in shown(invented(3, MIXED[:2])).lower()


def test_a_likely_link_is_shown_at_its_largest_lag_only(shown):
    graph = [("0", "1"), ("1", "2"), ("0", "2")]
    text = shown(invented(3, [(1, 2, "likely", 9)], lags=[(1, 1), (2, 3)], neighbours=graph))
    assert re.findall(r"(?m)^ (\d) +(\d) +(\S+) .* likely *$", text) == [("1", "2", "2-3")]


def test_a_likely_link_whose_bounds_exclude_zero_is_still_only_likely(shown):
    snapshot = judged(("moving_baseline",), MOVING, _likely=frozenset({2}))
    assert snapshot.totals.lower[2] > 0
    assert certain(shown(snapshot))["ab"] == "likely"
    found = exported(snapshot)
    assert [found[f"{word}_links",] for word in ("certified", "likely", "doubtful")] == [1, 1, 0]
    assert ("link_certified", "a", "b") not in found


def test_the_json_ranks_by_evidence_and_has_a_note_on_likely_links(shown):
    found = json.loads(shown(invented(3, MIXED), as_data=True))
    links = [
        (int(k["source"]), int(k["target"]), k["verdict"], k["evidence"]) for k in found["links"]
    ]
    assert links == sorted(MIXED, key=lambda link: -link[3])
    assert len(found["certified"]) == 2
    assert "no guarantee" in found["likely_note"]
    assert json.loads(shown(invented(3, MIXED[:2]), as_data=True))["notes"] == []


def test_likely_links_have_series_of_their_own_and_change_no_others():
    snapshot = invented(3, MIXED)
    found, without = exported(snapshot), exported(replace(snapshot, _likely=frozenset()))
    assert dict(found.items() ^ without.items() - {(("likely_links",), 0)}) == {
        ("likely_links",): 2,
        ("likely_link_evidence", "1", "2"): 25,
        ("likely_link_evidence", "1", "0"): 9,
    }
    assert all("no guarantee" in s.text for name, s in series.FAMILIES.items() if "likely" in name)


@pytest.mark.parametrize("kind", ["total_influence", "influence"])
def test_a_cut_keeps_certified_then_likely_then_doubtful_links_each_by_evidence(kind):
    snapshot = invented(3, MIXED, memory=2)
    for count in range(len(MIXED) + 1):
        kept = bounds_by_kind(snapshot)[kind].strongest(count, Verdicts(snapshot))
        ends = [(int(label.source), int(label.target)) for label, _ in kept.items()]
        assert ends == [link[:2] for link in MIXED[:count]]


def test_the_budget_keeps_verdicts_in_that_order_too():
    snapshot, sizes = invented(3, MIXED), set()
    for budget in range(120):
        found = exported(snapshot, budget)
        kept = {key[1:] for key in found if key[0] in ("link_certified", "likely_link_evidence")}
        assert kept == {(str(link[0]), str(link[1])) for link in MIXED[: len(kept)]}
        sizes.add(len(kept))
    assert sizes == {0, 1, 2, 3, 6}  # a cut allows each link room for a reason


def test_likely_links_alone_leave_the_data_too_short_to_prove_anything():
    snapshot = invented(3, MIXED[2:4])
    wide = replace(snapshot, totals=replace(snapshot.totals, upper=snapshot.totals.upper + 2))
    assert "too short to prove anything" in advice(wide)[0]
    assert "too short to say anything" in advice(replace(wide, _likely=frozenset()))[0]


def test_placebos_count_likely_links_apart_and_do_not_warn_of_them():
    snapshot = invented(3, MIXED)
    assert (between_locations(snapshot), between_locations(snapshot, "likely")) == (1, 2)
    result = PlaceboResult([0, 0], 1, None, 1.0, likely=[1, 0], real_likely=2)
    _, line = result.lines
    assert re.search(r"have 2 likely .* 2 copies had 1, 0\. .* no guarantee", line)
    assert result.section().data["placebo"]["likely"] == [1, 0]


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
