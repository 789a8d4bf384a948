"""Dates, delays, shares and cures, as the terminal and the page word them."""

import math
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.support.snapshots import invented

import gglm
from gglm_connectors.options.units import DAY, SECOND
from gglm_connectors.outputs import doubts, verdict
from gglm_connectors.outputs.placebo import PlaceboResult
from gglm_connectors.outputs.words import alarms, cures, links
from gglm_connectors.outputs.words.origin import LastRows, Origin
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.row_numbers import RowNumbers
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.tables.shapes.events import MAX_BINS

HOURS = TimeGrid("microsecond", 3600 * SECOND)
JULY = int(datetime(2024, 7, 1, tzinfo=UTC).timestamp()) // 3600


def replayed(**options):
    return Origin(HOURS, command="gglm replay f.csv", options=options)


def solved(counts, at=None, **options):
    estimator = gglm.Estimator(["a", "b", "c"][: counts.shape[1]], **options)
    estimator.update(counts, at=at)
    return estimator.solve()


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1), st.integers(1, 9))
def test_each_row_has_its_step_through_gaps_idle_steps_and_blocks(parts, size):
    steps, at, following = [], [], -5
    for gap, idle in parts:
        steps += range(following + gap, following := following + gap + idle + 1)
        at.append(steps[-1])
    none, numbers = np.zeros((len(at), 0)), RowNumbers()
    block = Block(np.array(at), none, none, np.array([idle for _, idle in parts]))
    while len(block.at):
        first, block = block.split(size)
        numbers.add(first)
    assert [numbers.step(row) for row in range(len(steps) + 2)] == [None, *steps, None]


def test_a_stored_stream_knows_only_its_last_rows():
    assert [LastRows(5, range(70, 72)).step(row) for row in range(3, 7)] == [None, 70, 71, None]


@pytest.mark.parametrize(
    ("grid", "step", "text"),
    [
        (TimeGrid(), 5, None),
        (HOURS, JULY + 1, "2024-07-01 01:00"),
        (replace(HOURS, zone="Europe/Berlin"), JULY, "2024-07-01 02:00"),
        (TimeGrid("microsecond", DAY), JULY // 24, "2024-07-01"),
        (
            TimeGrid("microsecond", DAY, 23 * 3600 * SECOND, "Europe/Berlin"),
            JULY // 24,
            "2024-07-02",
        ),
        (TimeGrid("microsecond", SECOND), JULY * 3600 + 7, "2024-07-01 00:00:07"),
        (TimeGrid("microsecond", SECOND // 2), 3, "1.5 s"),
        (TimeGrid("month"), 13, "1971-02"),
        (TimeGrid("week"), 53, "1971-W02"),
    ],
)
def test_a_date_is_as_fine_as_the_steps(grid, step, text):
    assert Origin(grid).date(step) == text


@pytest.mark.parametrize(
    ("grid", "lags", "text"),
    [
        (TimeGrid(), (1, 1), "1 step"),
        (TimeGrid("month", 3), (1, 2), "3–6 months"),
        (TimeGrid("microsecond", 300 * SECOND), (1, 12), "5–60 min"),
        (HOURS, (24, 24), "1 d"),
    ],
)
def test_a_delay_is_in_the_largest_whole_unit(grid, lags, text):
    assert links.delay_text(links.Delay(*lags), grid) == text


@pytest.mark.parametrize(
    ("by_lag", "lags", "expected"),
    [
        ([0, 0, 0.5, 0], None, (3, 3)),
        ([0, 0.3, 0.3, 0], None, (2, 3)),
        # Lag 1 is the largest, but the range holds most of the total.
        ([0.1, *[0.08] * 10], [(1, 1), (2, 11)], (2, 11)),
    ],
)
def test_delay_and_share_recover_the_truth(by_lag, lags, expected):
    random = np.random.default_rng(0)
    source = random.poisson(2, 30_000)
    caused = random.poisson(np.convolve(source, [0, *by_lag])[: len(source)])
    target = caused + random.poisson(1, len(source))
    snapshot = solved(np.c_[source, target], memory=len(by_lag), lags=lags)
    (link,) = snapshot.links
    assert links.delays(snapshot, [link]) == [expected]
    share = links.share(snapshot, link)
    assert share.lower < caused.sum() / target.sum() < share.upper < share.lower + 0.25


@pytest.mark.parametrize(
    ("interval", "verdict", "text"),
    [
        ((0.12, 0.059, 0.191), "certified", "explains about 12% (5–20%)"),
        ((0.003, 0.00019, 0.07), "certified", "explains about 0.3% (0.01–7%)"),
        ((0.7, 0.5, 1.4), "certified", "explains about 70% (at least 50%)"),
        ((1.4, 1.2, math.inf), "certified", "explains nearly all (at least 99%)"),
        ((0.0, 0.1, 0.2), "certified", "explains 10–20%"),
        ((-0.25, -1.0, -0.1), "certified", "prevents about 20% (9–50%)"),
        ((0.1, -math.inf, -0.25), "doubtful", "would prevent at least 20%"),
        ((0.1, -0.02, 0.3), "likely", "may explain about 10% (at most 30%)"),
        ((-0.25, -1.0, 0.1), "likely", "may prevent about 20% (at most 50%)"),
        ((0.1, 0.0, math.inf), "likely", "may explain about 10% (no bounds yet)"),
    ],
)
def test_a_share_is_rounded_outwards_and_no_surer_than_its_verdict(interval, verdict, text):
    snapshot = replace(invented(2), events={"0": 900, "1": 900})
    assert links.share_text(snapshot, gglm.Link("0", "1", *interval, verdict, ())) == text


def failing(*advice):
    checks = (gglm.Check("rhythm", str(n), f"A pattern. {text}") for n, text in enumerate(advice))
    return replace(invented(3), checks=tuple(checks))


def test_seasons_of_all_targets_merge_and_keep_the_users_spelling():
    snapshot = failing("Use --season 1d:24,8765.82:4.", "Use --season 1d:6,1w:14,8765.82:4.")
    origin = replayed(season="24:6,1y:4", memory=2)
    command = "gglm replay f.csv --season 24:24,1w:14,1y:4 --memory 2"
    assert cures.next_command(snapshot, origin) == command
    (line,) = doubts.failed_checks(snapshot, origin, brief=True)
    assert line == "Failed check, rhythm, at 0, 1. Use --season 24:24,1w:14,1y:4."


def test_no_command_is_offered_that_the_reader_would_refuse():
    snapshot = replace(failing("Use --drift 32."), steps=MAX_BINS)
    assert cures.options(snapshot, replayed(bin="1s")) == {"drift": "32"}
    assert cures.options(replace(snapshot, steps=MAX_BINS + 1), replayed(bin="1s")) == {}


def test_a_rejection_and_a_change_have_cures_until_they_are_given():
    outcomes = dict.fromkeys("01", gglm.Outcome.REJECTED)
    snapshot = replace(invented(2), outcomes=outcomes, changes=(gglm.Change(9, "0", 8),))
    assert cures.options(snapshot, replayed()) == {"signed": True}
    assert cures.options(snapshot, replayed(signed=True)) == {"on_change": "restart"}
    assert "Try --signed." in verdict.remarks(snapshot)[0]
    assert "--" not in verdict.remarks(snapshot, replayed(signed=True))[0]


@pytest.mark.parametrize(
    ("options", "words"), [({}, "--on-change restart"), ({"dispersion": 1}, "auto")]
)
def test_the_engines_warnings_get_dates_and_flags(options, words):
    counts = np.random.default_rng(0).poisson(np.repeat([2, 12], 3000)[:, None] * np.ones(2))
    counts *= 1 + len(options)
    snapshot = solved(counts, at=JULY + np.arange(6000), **options)
    text = " ".join(alarms.warnings(snapshot, replayed(**options)))
    assert f"changed by {Origin(HOURS).date(snapshot.changes[-1].at)}," in text
    assert words in text
    assert not any(word in text for word in ("step", "on_change", "efficient", "--dispersion"))


def test_scarce_events_are_told_from_few_steps():
    random = np.random.default_rng(0)
    (rare,) = verdict.advice(solved(random.poisson(0.001, (9000, 3))))
    assert rare.startswith("Events are too scarce")
    assert "step" not in rare
    (short,) = verdict.advice(solved(random.poisson(50, (6, 3))))
    assert "too short to say anything: 'a' has 5 usable steps" in short
    mixed = solved(random.poisson([5, 5, 0.002], (9000, 3)))
    assert verdict.scarcity(mixed) == [
        f"Events are scarce at c with {mixed.events['c']:.0f}, so links there may not show."
    ]


@pytest.mark.parametrize(
    ("options", "given", "flags"),
    [
        ({}, {}, ["--neighbours", "--top"]),
        ({}, {"top": 3}, ["--neighbours"]),
        ({"neighbours": [("a", "b")]}, {"neighbours": "e.csv"}, []),
        ({"memory": 4}, {"memory": 4}, ["--lags", "--neighbours", "--top"]),
        ({"lags": [1, (2, 4)]}, {"lags": "1,2-4"}, ["--neighbours", "--top"]),
        ({"memory": 4, "method": "basic", "max_baseline": 9, "max_branching": 1}, {}, ["--top"]),
    ],
)
def test_advice_names_only_flags_that_would_help(options, given, flags):
    (text,) = verdict.advice(solved(np.ones((8, 3)), **options), replayed(**given))
    assert [word.strip("(),.") for word in text.split() if "--" in word] == flags


def test_top_is_not_advised_for_a_topic():
    origin = Origin(command="gglm replay --bootstrap b:1 --topic t")
    assert "--top" not in verdict.advice(solved(np.ones((8, 3))), origin)[0]


def test_placebos_advise_no_flag_that_is_given():
    (text,) = PlaceboResult([2], 2, None, 1.0).warnings(replayed(season="1d"))
    assert text.endswith("try --drift.")
