"""The page, in Chromium."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from tests.support.processes import need
from tests.support.snapshots import forecast_for, invented, judged
from tests.support.streams import message

import gglm
from gglm_connectors.outputs.history import HistoryPoint
from gglm_connectors.outputs.page.report import Report

AWKWARD = '<script>"\\'
NAMES = [AWKWARD, "</script><img src=x onerror=alert(1)>"]
COUNTS = gglm.Simulator([[1, 0.3, 0], [0.5, 0.5, 0]]).draw(6000)


@pytest.fixture(scope="module")
def browser():
    need("chromium", install="Chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture
def page(browser):
    opened = browser.new_page(viewport={"width": 1300, "height": 900})
    opened.troubles, opened.requests_made = [], []
    opened.on("pageerror", lambda error: opened.troubles.append(error))
    opened.on("dialog", lambda dialog: opened.troubles.append(dialog))
    opened.on(
        "console", lambda line: "Failed to load" in line.text or opened.troubles.append(line.text)
    )
    opened.on("request", lambda request: opened.requests_made.append(request.url))
    expect.set_options(timeout=60_000)
    yield opened
    opened.close()
    assert opened.troubles == []


@pytest.fixture
def report(gglm_cli, page, tmp_path):
    def show(names, counts, *flags):
        with open(tmp_path / "table.csv", "w", newline="") as file:
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows(
                [["t", *names], *np.c_[: len(counts), counts]]
            )
        result = gglm_cli(
            "replay", tmp_path / "table.csv", "--report", tmp_path / "r.html", *flags, "--json"
        )
        page.goto((tmp_path / "r.html").as_uri())
        assert len(page.requests_made) == 1
        assert page.evaluate("document.documentElement.scrollWidth") <= 1300
        return result

    return show


@pytest.fixture
def drawn(page, tmp_path):
    """Opens the report of a snapshot."""

    def show(snapshot):
        with Report.to_file(tmp_path / "r.html") as written:
            written.finish(HistoryPoint("s", snapshot, None), forecast_for(snapshot), [], None)
        page.goto((tmp_path / "r.html").as_uri())

    return show


def test_a_doubtful_link_is_drawn_as_doubtful_and_the_cure_is_shown(drawn, page):
    drawn(judged(("rhythm",), [("rhythm", "b")], drift=32))
    verdicts = page.locator("#links td:last-child")
    assert verdicts.all_inner_texts() == ["yes", "doubtful", "", ""]
    assert "rhythm could be the cause" in verdicts.nth(1).get_attribute("title")
    assert page.locator("#network .edge:not(.unsure)").count() == 1
    assert page.locator("#network .edge.doubtful").count() == 1
    assert page.locator("#network .node.alarm").count() == 1
    assert page.locator("#tiles b").all_inner_texts()[:3] == ["1 of 4", "In doubt", "Check failed"]
    assert "Cure rhythm." in page.inner_text("#problems")
    assert "its average is shown" in page.inner_text("#locations-note")


def test_a_likely_link_is_drawn_like_no_other_and_has_no_guarantee(drawn, page):
    links = [(0, 1, "doubtful", 50), (1, 2, "likely", 9), (2, 0, "certified", 30)]
    snapshot = invented(3, links)
    drawn(snapshot)
    verdicts = page.locator("#links td:last-child")
    assert verdicts.all_inner_texts()[:4] == ["yes", "likely", "doubtful", ""]
    assert "and 1 likely and 1 doubtful" in page.inner_text("#tiles")
    looks = page.locator("#network .edge").evaluate_all(
        "(edges) => edges.map(getComputedStyle).map((s) => [s.stroke, s.strokeDasharray])"
    )
    assert [len(set(own)) for own in zip(*looks, strict=True)] == [3, 3]
    assert page.locator("#network .edge.likely").count() == 1
    for note in "links", "network", "heatmap":
        assert "no guarantee" in page.inner_text(f"#{note}-note")
    picture = "document.querySelector('canvas').toDataURL()"
    marked = page.evaluate(picture)
    drawn(replace(snapshot, _likely=frozenset()))
    assert page.evaluate(picture) != marked
    assert "likely" not in page.inner_text("#main")


@pytest.mark.parametrize(
    ("trouble", "green", "holds"),
    [
        ({}, True, True),
        ({"checks": [("moving_baseline", "a")]}, False, False),
        ({"checks": [("together", "a")]}, False, False),
        ({"outcomes": {"a": gglm.Outcome.OK, "b": gglm.Outcome.REJECTED}}, False, False),
        ({"changes": (gglm.Change(900, "b", 899),)}, False, False),
        ({"reasons": ("unchecked",), "checked_from": None}, False, True),
    ],
)
def test_nothing_is_green_while_there_is_doubt(drawn, page, trouble, green, holds):
    drawn(judged(**trouble))
    assert bool(page.locator(".good").count()) == green
    assert ("All intervals hold" in page.inner_text("#state")) == holds


def test_a_report_shows_names_as_text_and_the_replays_bounds(report, page):
    result = report(NAMES, COUNTS)
    first = page.locator("#links tr").nth(1).locator("td").all_inner_texts()
    (link,) = [t for t in result["totals"] if (t["source"], t["target"]) == tuple(NAMES)]
    lower, upper = map(float, first[3].split(" to "))
    assert (first[0], first[4]) == (" → ".join(NAMES), "yes")
    assert link["lower"] - 0.001 < lower <= link["lower"] < link["upper"] <= upper
    assert page.locator("#network text").first.text_content() == AWKWARD
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    assert page.locator("#network .edge:not(.unsure)").count() == len(result["certified"]) == 2
    assert page.locator("#forecasts .band").count() == 2
    expect(page.locator("#tiles")).to_contain_text("Stable")


def test_five_hundred_locations_stay_readable(report, page, tmp_path):
    names, random = [f"n{k}" for k in range(500)], np.random.default_rng(0)
    counts = np.zeros((300, 500), int)
    for t in range(1, 300):
        counts[t] = random.poisson(1 + 0.7 * np.roll(counts[t - 1], 1))
    (tmp_path / "e.csv").write_text(
        "from,to\n" + "".join(f"{names[k - 1]},{names[k]}\n" for k in range(500))
    )
    report(names, counts, "--neighbours", tmp_path / "e.csv", "--record-every", 150)
    assert 10 < page.locator("#network .node").count() <= 40
    assert page.locator("#locations tr").count() == 15
    page.select_option("#focus", label="n250")
    assert sorted(page.locator("#network text").all_text_contents()) == ["n249", "n250", "n251"]


def test_cells_of_a_grid_stand_on_a_map(report, page):
    report(["N35E139", "N36E140"], COUNTS)
    south_west, north_east = (cell.bounding_box() for cell in page.locator("#network .cell").all())
    assert south_west["x"] < north_east["x"]
    assert south_west["y"] > north_east["y"]


@pytest.mark.parametrize("flags", [(), ("--memory", 0), ("--signed",)])
def test_a_report_of_next_to_no_data_says_so(report, page, flags):
    report(["a", "b"], COUNTS[:3], *flags)
    expect(page.locator("#problems")).to_contain_text("too short")


def test_the_live_page_follows_the_daemon(broker, daemon, page):
    topic = broker.topic()
    running = daemon(topic)
    running.reach("gglm_partition_offset", 0)
    page.goto(f"http://{running.address}/")
    expect(page.locator("#state")).to_contain_text("Waiting")
    values = [
        message(t, dict(zip(NAMES, row, strict=True))) for t, row in enumerate(COUNTS.tolist())
    ]
    broker.send(topic, [(b"other", value) for value in values[:1000]])
    expect(page.locator("#tiles")).to_contain_text("after 1,000 steps")
    broker.send(topic, [(AWKWARD.encode(), value) for value in values])
    page.select_option("#stream", label=AWKWARD)
    expect(page.locator("#tiles")).to_contain_text("after 6,000 steps")
    assert page.title() == f"{AWKWARD} · gglm"
    assert all(url.startswith(f"http://{running.address}/") for url in page.requests_made)

    status, text = running.get("/snapshot.json?stream=other")
    assert (status, json.loads(text)["steps"], json.loads(text)["locations"]) == (200, 1000, NAMES)
    assert running.get("/snapshot.json?stream=none")[0] == 404
    running.kill()
    expect(page.locator("#problems")).to_contain_text("does not answer")
