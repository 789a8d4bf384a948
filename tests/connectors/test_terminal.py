"""The one screen: that it fits, what it puts first, and that its advice can be followed."""

import os
import pty
import re
import shlex
import subprocess
import termios
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from rich.cells import cell_len
from tests.interface import sample
from tests.support import tides
from tests.support.processes import GGLM
from tests.support.snapshots import invented, judged

import gglm
from gglm_connectors.outputs import terminal
from gglm_connectors.outputs.terminal import screen
from gglm_connectors.outputs.terminal.lines import Line
from gglm_connectors.outputs.words.origin import Origin

VERDICTS = "certified", "likely", "doubtful"
MANY = [(n % 30, n // 30, VERDICTS[n % 3], 500.0 - n) for n in range(240)]
CHOSEN = tuple(f"Choice {n}: " + "a reason that takes up room, " * 4 for n in range(7))


def rows(text):
    """On a screen of 80 columns."""
    return sum(max(-(-cell_len(line) // 80), 1) for line in text.splitlines())


def troubled():
    """Far more links than fit, and every check failed everywhere."""
    snapshot = invented(30, MANY, memory=2)
    names = snapshot.locations
    advice = {
        "moving_baseline": "Use --drift 32.",
        "rhythm": "Use --season 1d:24.",
        "together": "No.",
    }
    checks = tuple(
        gglm.Check(check, name, text) for name in names for check, text in advice.items()
    )
    return replace(snapshot, checks=checks, events=dict.fromkeys(names, 900))


@pytest.fixture(params=["pipe", "terminal"])
def shown(request, capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(request.param == "terminal")))
    monkeypatch.setenv("TERM", "dumb")  # which has 80 columns and no colours

    def show(snapshot, *more, **keywords):
        terminal.show(snapshot, False, *more, **keywords)
        return capsys.readouterr().out

    return show


def write(path, counts, start=tides.START, step=tides.STEP, names="a,b"):
    times = start + step * np.arange(len(counts))
    np.savetxt(path, np.c_[times, counts], "%d", ",", header=f"time,{names}", comments="")
    return path


def next_command(text):
    (line,) = re.findall(r"(?m)^  (gglm replay .*)", text)
    return shlex.split(line)[1:]


@pytest.mark.parametrize("chosen", [None, CHOSEN])
def test_a_crowded_result_fits_and_keeps_every_verdict_and_note(shown, chosen):
    origin = Origin(command="gglm replay " + "folder/" * 12 + "f.csv", chosen=chosen)
    notes = ["Skipped 3 row(s).", "Warning: these look like running totals."]
    text = shown(troubled(), notes, origin=origin, written={"report": "r.html"})
    assert 40 < rows(text) <= 45
    order = ["Trust: low", notes[1], "Try this next", "Certified:", "no guarantee:", "Doubtful,"]
    order += ["Self-excitation", *["Choice 0", "Choice 6"] * bool(chosen), notes[0], "r.html"]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert ("--auto" in text) == (chosen is None)
    assert rows(re.search(r"(?m)^Self-excitation.*(\n  .*)*", text)[0]) <= 2


def test_the_links_shown_are_the_best_and_the_rest_are_counted(shown):
    text = shown(troubled())
    for verdict, verb in zip(VERDICTS, ["explains", "may explain", "would explain"], strict=True):
        every = [f"{a} → {b}" for a, b, own, _ in MANY if own == verdict and a != b]
        listed = re.findall(rf"(?m)^  (\d+ → \d+) +after 2 steps +{verb} about \d+% \(", text)
        assert listed
        assert listed == every[: len(listed)]
        assert f"and {len(every) - len(listed)} more {verdict} (--tables)" in text


def test_notes_are_kept_even_if_they_overflow(shown):
    notes = [f"Note {n}." for n in range(60)]
    text = shown(troubled(), notes)
    assert all(note in text for note in notes)
    assert "Certified:" in text


def test_tables_cut_nothing_until_they_are_huge(shown, monkeypatch):
    snapshot = invented(9, [(n % 9, n // 9, "certified", 1.0) for n in range(81)])
    text = shown(snapshot, tables=True)
    assert len(re.findall(r"(?m)^  \d → \d ", text)) == 81
    assert len(re.findall(r"(?m)^ \d +\d +1 .* yes", text)) == 81
    assert "more" not in text
    monkeypatch.setattr(screen, "HUGE", 70)
    text = shown(snapshot, tables=True)
    assert "The strongest 70, and 11 more (--json)." in text
    assert "and 2 more certified (--json)" in text


@pytest.mark.parametrize(
    ("snapshot", "notes", "level"),
    [
        ({}, [], "good"),
        ({}, ["Warning: ones and holes."], "limited"),
        ({"reasons": ("rhythm",)}, [], "limited"),
        ({"checks": [("together", "b")]}, [], "limited"),
        ({"checked_from": None}, [], "limited"),
        ({"checks": [("rhythm", "b")]}, [], "low"),
    ],
)
def test_trust_is_good_only_with_nothing_against_it(shown, snapshot, notes, level):
    assert shown(judged(**snapshot), notes).splitlines()[1].startswith(f"Trust: {level}. ")


@pytest.mark.parametrize(
    ("verdict", "words"),
    [("likely", "likely (no guarantee) at 0."), ("doubtful", "doubtful at 0, could be a rhythm.")],
)
def test_self_excitation_is_no_surer_than_its_verdict(shown, verdict, words):
    assert f"Self-excitation: {words}" in shown(invented(2, [(0, 0, verdict, 9)]))


def test_wide_characters_and_long_words_are_counted_as_they_fold():
    assert Line("東京" * 30).height(80) == 2
    assert Line("a " + "b" * 79 + " c").height(80) == 4
    assert Line("use " * 18 + "--drift 32").rows(80)[1] == "  --drift 32"


def test_on_a_real_terminal_it_fits_and_the_command_is_one_line(tmp_path):
    random, names = np.random.default_rng(0), [f"[red]service-{n}\x1b[2J" for n in range(9)]
    tide = 10 + 9 * np.sin(2 * np.pi * np.arange(5000) / 288)
    path = write(tmp_path / "t.csv", random.poisson(tide, (9, 5000)).T, names=",".join(names))
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    env = {key: value for key, value in os.environ.items() if key != "COLUMNS"} | {"TERM": "xterm"}
    streams = {"stdin": theirs, "stdout": theirs, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*GGLM, "replay", path], env=env, **streams):
        os.close(theirs)
        raw = b""
        with suppress(OSError):  # which is how Linux ends a terminal's output
            while piece := os.read(ours, 65536):
                raw += piece
    os.close(ours)
    text = re.sub(r"\x1b\[[\d;]*m|\r", "", raw.decode())
    assert 40 < rows(text) <= 45
    assert "\x1b" not in text
    assert "[red]service-1\\x1b[2J" in text
    assert next_command(text)[:2] == ["replay", str(path)]
    assert all(len(line) <= 80 or "gglm replay" in line for line in text.splitlines())


def test_the_command_to_try_next_runs_in_a_shell_and_cures(gglm_cli, tmp_path):
    path = tides.write(tmp_path / "it's $a tide.csv", days=20)
    (config := tmp_path / "c.toml").write_text('lags = "1"\nweights = "unit"')
    rest = "--config", config, "--where", "time!=1", "--where", "time!=2", "--missing", "<5"
    text = gglm_cli("replay", path, *rest)
    assert "--lags" not in text.partition("Try this next")[0]
    assert {"--drift", "--season", "--lags", "time!=2"} <= set(next_command(text))
    (line,) = re.findall(r"(?m)^  gglm( replay .*)", text)
    done = subprocess.run(shlex.join(GGLM) + line, shell=True, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Failed check" not in done.stdout
    link = r"Certified:\n  db → api  after 5 min  explains about \d+% \((\d+)–(\d+)%"
    lower, upper = map(int, re.search(link, done.stdout).groups())
    assert lower < 100 * tides.LINK / (1 + tides.LINK) < upper


def test_a_finer_season_replaces_the_one_given(gglm_cli, tmp_path):
    rates = np.where(np.arange(144 * 60)[:, None] % 6 == 0, 9, 4) * np.ones(2)
    path = write(tmp_path / "t.csv", np.random.default_rng(0).poisson(rates), step=600)
    words = next_command(gglm_cli("replay", path, "--season", "1d"))
    assert (words[2:4], words.count("--season")) == (["--season", "1d:144"], 1)
    assert "Trust: good" in gglm_cli(*words)


def test_cures_that_go_through_millions_of_empty_bins_come_with_a_caution(shown):
    origin = Origin(command="gglm replay f.csv", options={"events": True, "bin": "1s"})
    few, many, too_many = (
        shown(replace(troubled(), steps=10**n), origin=origin) for n in (4, 7, 8)
    )
    assert "slow" not in few
    assert "(slow: it visits every bin)" in many
    assert "at most 50,000,000 bins" in too_many
    assert "gglm replay" not in too_many


def test_moving_together_offers_auto_once(shown):
    snapshot = judged(checks=[("together", "b")])
    origin = Origin(command="gglm replay f.csv", options={"memory": 2})
    words = next_command(shown(snapshot, origin=origin))
    assert words == ["replay", "f.csv", "--memory", "2", "--auto"]
    assert "--auto" not in shown(snapshot, origin=replace(origin, chosen=()))


def test_changes_and_bursts_have_their_dates_across_a_gap(gglm_cli, tmp_path):
    counts = np.random.default_rng(0).poisson(np.c_[np.full(6000, 3), np.repeat([3, 5], 3000)])
    counts[2000, 0] = 90
    lines = write(path := tmp_path / "t.csv", counts).read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:500] + lines[800:]))

    def date(row):
        return f"{datetime.fromtimestamp(tides.START + tides.STEP * row, UTC):%Y-%m-%d %H:%M}"

    (change,) = gglm_cli("replay", path, "--json")["changes"]
    noticed = date(change["step"] - 1 + 300)
    text = gglm_cli("replay", path, "--save-state", tmp_path / "state")
    assert f"{date(0)} to {date(5999)}." in text
    assert f"most extreme at a, {date(2000)}." in text
    assert not re.search(r"step \d|on_change", text)
    stored = gglm_cli("inspect", tmp_path / "state")
    assert all(f"most recently at b by {noticed}." in one for one in (text, stored))
    assert "gglm replay" not in stored
    assert "branching" not in stored
    assert "branching" in gglm_cli("inspect", tmp_path / "state", "--tables")
    restarted = gglm_cli("replay", path, "--on-change", "restart")
    assert f"regime since {noticed}." in restarted
    assert "--on-change" not in restarted


def test_what_was_asked_for_is_shown_and_files_are_named(gglm_cli, tmp_path):
    path, report, history = tmp_path / "t.csv", tmp_path / "[b]r.html", tmp_path / "h.parquet"
    np.savetxt(path, sample.rows(), "%d", ",", header="t,api,db,heat", comments="")
    asked = "--forecast", 2, "--placebo", 1, "--report", report, "--history", history
    text = gglm_cli("replay", path, *sample.MODEL, *asked)
    assert rows(text) <= 45
    assert re.findall(r"(?m)^ (gap|heat|api|db) ", text) == [
        "gap",
        "heat",
        "heat",
        *["api", "db"] * 2,
    ]
    assert "Placebo: " in text
    assert f"Wrote the report to {report} and the history to {history}." in text
    long = "replay", path, *sample.MODEL, "--forecast", 40
    assert "The first 60, and 20 more (--tables)." in gglm_cli(*long)
    assert len(re.findall(r"(?m)^ db +40 ", gglm_cli(*long, "--tables"))) == 1


def test_links_among_one_locations_states_are_not_between_locations(gglm_cli, tmp_path):
    truth = np.c_[np.full(4, 0.1), np.zeros((4, 4))]
    truth[1, 1] = truth[2, 1] = 0.5  # a=1 leads to a=2, and to b=1
    path = write(tmp_path / "t.csv", gglm.Simulator(truth, states=3).draw(9000))
    text = gglm_cli("replay", path, "--family", "categorical")
    assert "Links between locations: 1 certified, of 8 possible." in text
    assert re.search(r"a=1 → b=1  after 5 min  explains about 3\d%", text)
    assert re.search(r"Self-excitation: certified at a=1 → a=2 \(\d+–\d+% of its time", text)


def test_an_inhibiting_link_is_worded_so(gglm_cli, tmp_path):
    random = np.random.default_rng(0)
    source = random.binomial(4, 0.5, 9000)
    path = write(tmp_path / "t.csv", np.c_[source, random.poisson(8 - np.r_[0, source[:-1]])])
    text = gglm_cli("replay", path, "--signed")
    lower, upper = re.search(
        r"a → b  after 5 min  prevents about \d+% \((\d+)–(\d+)%", text
    ).groups()
    assert int(lower) < 25 < int(upper)
