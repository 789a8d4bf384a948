"""The page, in Chromium."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import combinations

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from tests.support.processes import need
from tests.support.snapshots import estimator_for, invented, judged
from tests.support.streams import message

import gglm
from gglm_connectors.outputs.history import HistoryPoint
from gglm_connectors.outputs.page.report import Report
from gglm_connectors.outputs.placebo import PlaceboResult
from gglm_connectors.outputs.words.origin import Origin

AWKWARD = '<script>"\\'
NAMES = [AWKWARD, "</script><img src=x onerror=alert(1)>"]
COUNTS = gglm.Simulator([[1, 0.3, 0], [0.5, 0.5, 0]]).draw(6000)
# Whatever reaches beyond the page's margin.
OVERFLOWING = """() => [...document.querySelectorAll("body *:not(svg *, option)")]
  .filter((node) => node.getBoundingClientRect().right > innerWidth - 5)
  .map((node) => node.outerHTML)"""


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
    def show(names, counts, *flags, times=None):
        rows = zip(times or range(len(counts)), *counts.T.tolist(), strict=True)
        with open(tmp_path / "table.csv", "w", newline="") as file:
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows([["t", *names], *rows])
        every = "--record-every", -(-len(counts) // 12)
        outputs = *every, "--report", tmp_path / "r.html", "--json"
        result = gglm_cli("replay", tmp_path / "table.csv", *outputs, *flags)
        page.goto((tmp_path / "r.html").as_uri())
        assert len(page.requests_made) == 1
        assert page.evaluate(OVERFLOWING) == []
        return result

    return show


@pytest.fixture
def drawn(page, tmp_path):
    """Opens the report of some snapshots, each a stream."""

    def show(*snapshots, placebo=None, origin=None):
        with Report.to_file(tmp_path / "r.html") as written:
            for index, snapshot in enumerate(snapshots):
                point = HistoryPoint(f"s{index}", snapshot, None)
                written.finish(point, estimator_for(snapshot), [], placebo, origin or Origin())
        page.goto((tmp_path / "r.html").as_uri())

    return show


def listed(page, group):
    return page.locator(f"#links .group.{group} .link > b").all_inner_texts()


def with_totals(snapshot, **intervals):
    """Each keyword, such as n0_1, gives that link's estimate and bounds."""
    totals = snapshot.totals
    sides = np.array([totals.estimate, totals.lower, totals.upper])
    for name, interval in intervals.items():
        source, target = name[1:].split("_")
        sides[:, totals.labels.index(gglm.Label(target, source))] = interval
    return replace(snapshot, totals=gglm.Bounds(totals.labels, *sides))


def with_bursts(count):
    return dict.fromkeys("ab", gglm.Alarms(0, {1e-3: count, 1e-6: count, 1e-9: 0}, 1e-7, 900))


def test_certified_links_between_locations_lead_and_weigh_what_is_sure(drawn, page):
    links = [(0, 0, "certified", 99), (0, 1, "certified", 50), (1, 2, "certified", 9)]
    sizes = {"n0_0": (0.9, 0.8, 1), "n0_1": (0.8, 0.01, 9), "n1_2": (0.3, 0.25, 0.35)}
    drawn(with_totals(invented(3, links), **sizes, n2_0=(5, 0, 50)))
    assert page.inner_text("#answer h2") == "2 certified links between locations"
    assert listed(page, "certified") == ["1 → 2", "0 → 1"]
    widths = page.locator("#network .edge").evaluate_all(
        "(edges) => edges.map((e) => [e.parentNode.textContent, +e.getAttribute('stroke-width')])"
    )
    assert [title[:5] for title, _ in sorted(widths, key=lambda one: -one[1])] == ["1 → 2", "0 → 1"]
    # Only the bar that is cut has an arrowhead, and its bounds are there in full.
    rows = page.locator("#links .group.certified .link").all()
    assert [row.locator(".cut").count() for row in rows] == [0, 1]
    assert "0.010 to 9.00" in rows[1].inner_text()
    assert "beyond the scale" in page.inner_text("#links")
    assert listed(page, "own") == []
    page.click("#links .group.own button")
    assert listed(page, "own") == ["0 → 0 certified"]


def test_a_doubtful_link_is_apart_with_its_reason_and_the_cure_is_shown(drawn, page):
    drawn(judged(("rhythm",), [("rhythm", "b")], drift=32))
    assert page.inner_text("#answer h2") == "No certified link between locations"
    assert (listed(page, "certified"), listed(page, "doubtful")) == ([], ["a → b"])
    assert "rhythm could be the cause" in page.inner_text("#links .group.doubtful")
    assert page.locator("#network .edge").count() == 1
    assert page.locator("#network .doubtful .edge").count() == 1
    assert "Stability is in doubt" in page.inner_text("#trust")
    assert "Cure rhythm." in page.inner_text("#checks .found")
    assert "its average is shown" in page.inner_text("#locations-note")


def test_a_likely_link_is_drawn_like_no_other_and_has_no_guarantee(drawn, page):
    links = [(0, 1, "doubtful", 50), (1, 2, "likely", 9), (2, 0, "certified", 30)]
    snapshot = invented(3, links)
    drawn(snapshot)
    assert page.locator("#links .link > b").all_inner_texts()[:3] == ["2 → 0", "1 → 2", "0 → 1"]
    assert "1 likely (no guarantee) and 1 doubtful" in page.inner_text("#answer")
    assert page.locator("#network .doubtful").count() == 0
    page.check("#network-key input")
    looks = page.locator("#network .edge").evaluate_all(
        "(edges) => edges.map(getComputedStyle).map((s) => [s.stroke, s.strokeDasharray])"
    )
    assert [len(set(own)) for own in zip(*looks, strict=True)] == [3, 3]
    page.click("#heatmap-card summary")
    for place in "#links .group.likely", "#network-key", "#heatmap-key":
        expect(page.locator(place)).to_contain_text("no guarantee")
    picture = "(canvas) => canvas.toDataURL()"
    marked = page.locator("canvas").evaluate(picture)
    drawn(replace(snapshot, _likely=frozenset()))
    page.click("#heatmap-card summary")
    assert page.locator("canvas").evaluate(picture) != marked
    assert "likely" not in page.inner_text("#main")


@pytest.mark.parametrize(
    ("trouble", "title", "found"),
    [
        ({}, "No check has failed", []),
        ({"checks": [("moving_baseline", "a")]}, "The bounds may be wrong", ["Moving baseline"]),
        ({"checks": [("together", "a")]}, "Links may only predict", ["Moving together"]),
        (
            {"outcomes": {"a": gglm.Outcome.OK, "b": gglm.Outcome.REJECTED}},
            "The bounds may be wrong",
            ["Rejection"],
        ),
        ({"changes": (gglm.Change(900, "b", 899),)}, "The bounds may be wrong", ["Changes"]),
        ({"alarms": with_bursts(150)}, "More bursts than the model allows", ["Bursts"]),
        ({"reasons": ("unchecked",), "checked_from": None}, "The model is unchecked", []),
    ],
)
def test_the_top_of_the_page_shows_any_doubt(drawn, page, trouble, title, found):
    drawn(judged(**trouble))
    assert page.inner_text("#trust h2") == title
    assert page.locator("#checks .found b").all_inner_texts() == found
    assert page.locator("#trust.found").count() == bool(trouble)
    assert ("All intervals hold" in page.inner_text("#trust")) == (not trouble)


def test_counts_that_scatter_more_than_was_declared_are_a_finding(report, page):
    report(["a", "b"], 5 * COUNTS[:1000], "--dispersion", 1)
    assert "Dispersion" in page.locator("#checks .found b").all_inner_texts()
    assert page.inner_text("#trust h2") == "The bounds may be wrong"


def test_placebos_that_certify_links_come_before_all_else(drawn, page):
    drawn(judged(), placebo=PlaceboResult([0, 2], 1, None, 1.0))
    assert page.inner_text("#trust.found h2") == "Certified links may be false"
    assert page.locator("#checks .found b").all_inner_texts() == ["Placebos"]


def test_a_report_shows_names_as_text_and_the_replays_bounds(report, page):
    result = report(NAMES, COUNTS, "--epsilon", 0.01)
    (link,) = [t for t in result["totals"] if (t["source"], t["target"]) == tuple(NAMES)]
    size = page.locator("#links .size").first.inner_text()
    lower, upper = map(float, size[size.index("(") + 1 : -1].split(" to "))
    assert listed(page, "certified") == [" → ".join(NAMES)]
    assert link["lower"] - 0.01 < lower <= link["lower"] < link["upper"] <= upper
    assert page.locator("#network text").first.text_content() == AWKWARD
    assert page.locator("#locations .own.certified").count() == len(result["certified"]) - 1 == 1
    assert page.inner_text("#source").endswith("table.csv")
    assert page.inner_text("#about").endswith("6,000 steps · --epsilon 0.01")
    expect(page.locator("#trust")).to_contain_text("Stable")
    for card in "forecasts", "heatmap":
        page.click(f"#{card}-card summary")
    expect(page.locator("#forecasts .band")).to_have_count(2)
    expect(page.locator("canvas")).to_have_count(1)
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)

    # The first bounds are far wider than the last, which set the axis.
    assert page.evaluate("shown.history.totals[0].upper[0]") > 1.2 * upper
    ticks = page.locator("#history figure").first.locator(".tick").all_text_contents()
    assert max(map(float, ticks)) <= 1.5 * upper

    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => shownWidth < 390")
    assert page.evaluate(OVERFLOWING) == []


def test_a_report_tells_of_delays_shares_bursts_and_changes_with_dates(report, page):
    counts = np.vstack([COUNTS[:3000], gglm.Simulator([[6, 0.3, 0], [0.5, 0.5, 0]]).draw(1000)])
    counts[2000, 1] = 90
    # A gap of ten days comes before the burst.
    steps = [*range(1000), *range(3880, 6880)]
    times = [datetime(2024, 1, 1) + timedelta(minutes=5 * step) for step in steps]
    result = report(["db", "api"], counts, times=times)
    assert "4,000 steps of 5 min · 2024-01-01 00:00 to 2024-01-24 21:15" in page.inner_text(
        "#about"
    )
    share = 0.5 * counts[:, 0].mean() / counts[:, 1].mean()
    words = page.locator("#links .link", has_text="db → api").inner_text()
    assert int(words.split("about ")[1][:2]) == pytest.approx(100 * share, abs=4)
    assert "After 5 min" in words
    checks = page.inner_text("#checks")
    assert f"api, {times[2000]:%F %R}" in checks
    assert f"db by {times[result['changes'][-1]['step'] - 1]:%F %R}" in checks

    fit = page.evaluate("shown.fit")
    assert fit["dates"] == [f"{times[row]:%F %R}" for row in fit["edges"][:-1]]
    assert fit["all"]["counts"][-1] == pytest.approx(counts[-16:].sum() / 16, rel=0.01)
    assert "averaged over 16 steps of 5 min" in page.inner_text("#fit-note")
    for mark in "counts", "rate":
        assert page.locator(f"#fit .{mark}").bounding_box()["width"] > 400


def test_charts_of_the_bounds_begin_again_after_a_restart(report, page):
    counts = np.vstack([COUNTS[:2000], gglm.Simulator([[9, 0.3, 0], [0.5, 0.5, 0]]).draw(2000)])
    result = report(["a", "b"], counts, "--on-change", "restart")
    assert page.evaluate("shown.history.steps[0]") > result["regime_start"] > 2000
    assert f"from step {result['regime_start'] + 1:,}, after a change" in page.inner_text("#answer")


def test_a_link_that_damps_says_so(report, page):
    cause, random = COUNTS[:, 0], np.random.default_rng(0)
    effect = random.poisson(np.maximum(8 - np.roll(cause, 1), 0))
    report(["a", "b"], np.c_[cause, effect], "--signed")
    assert "prevents about" in page.inner_text("#links .group.certified")
    assert "ends in a bar" in page.inner_text("#network-note")


def test_the_states_of_one_location_make_no_link_between_locations(report, page):
    states = np.random.default_rng(0).choice(["ok", "slow"], (1500, 2))
    states[1:][states[:-1] == "slow"] = "down"
    result = report(["a", "b"], states, "--family", "categorical", "--states", "ok,slow,down")
    assert {"source": "a=slow", "target": "a=down"} in result["certified"]
    assert page.inner_text("#answer h2") == "No certified link between locations"
    page.click("#links .group.own button")
    assert "a=slow → a=down certified" in listed(page, "own")


def test_three_hundred_locations_stay_readable_and_small(drawn, page, tmp_path):
    drawn(invented(300, [(k, (k + 1) % 300, "certified", 9) for k in range(300)]))
    assert (tmp_path / "r.html").stat().st_size < 1_000_000
    assert page.inner_text("#answer h2") == "300 certified links between locations"
    boxes = page.locator("#network .node rect").evaluate_all(
        "(boxes) => boxes.map((box) => box.getBoundingClientRect().toJSON())"
    )
    assert 10 < len(boxes) <= 40
    for one, other in combinations(boxes, 2):
        assert abs(one["x"] - other["x"]) > one["width"] or abs(one["y"] - other["y"]) > 22
    assert len(listed(page, "certified")) == page.locator("#locations .place > b").count() == 10
    page.select_option("#focus", label="250")
    assert sorted(page.locator("#network text").all_text_contents()) == ["249", "250", "251"]
    assert sorted(listed(page, "certified")) == ["249 → 250", "250 → 251"]
    assert "or more" in page.inner_text("#links .other h3")  # the page holds only the strongest
    assert "or more" not in page.inner_text("#links .certified h3")


def test_a_map_names_its_cells_and_draws_every_certified_link(report, page):
    report(["N35E139", "N36E140"], COUNTS)
    south_west, north_east = (cell.bounding_box() for cell in page.locator("#network .cell").all())
    assert south_west["x"] < north_east["x"]
    assert south_west["y"] > north_east["y"]
    assert sorted(page.locator("#network .node text").all_text_contents()) == ["N35E139", "N36E140"]
    assert page.locator("#network .certified .head").count() == 1
    ring = page.locator("#network .loop.certified").bounding_box()
    assert south_west["x"] < ring["x"] < ring["x"] + ring["width"] < north_east["x"]


def test_a_report_of_several_streams_keeps_private_things_out(drawn, page, tmp_path):
    options = {"memory": 2, "sasl_password": None}
    origin = Origin(source="<b>", command="gglm replay --bootstrap secret.host", options=options)
    drawn(
        invented(3, [(0, 1, "certified", 9)]), invented(2), origin=replace(origin, chosen=("<i>",))
    )
    assert "secret.host" not in (tmp_path / "r.html").read_text()
    assert page.inner_text("#source") == "<b>"
    assert page.inner_text("#about").endswith("--memory 2 · --auto says why below")
    assert page.inner_text("#notes").startswith("<i>")
    page.select_option("#focus", label="2")
    page.select_option("#stream", label="s1")
    assert page.inner_text("#answer h2") == "No certified link between locations"


@pytest.mark.parametrize("flags", [(), ("--memory", 0), ("--signed",)])
def test_a_report_of_next_to_no_data_says_so_and_passes_no_check(report, page, flags):
    report(["a", "b"], COUNTS[:3], *flags)
    expect(page.locator("#answer")).to_contain_text("too short")
    assert page.locator("#checks .clear").count() == 0


def test_the_live_page_follows_the_daemon(broker, daemon, page):
    topic = broker.topic()
    running = daemon(topic)
    running.reach("gglm_partition_offset", 0)
    page.goto(f"http://{running.address}/")
    expect(page.locator("#about")).to_contain_text("Waiting")
    values = [
        message(t, dict(zip(NAMES, row, strict=True))) for t, row in enumerate(COUNTS.tolist())
    ]
    broker.send(topic, [(b"other", value) for value in values[:1000]])
    expect(page.locator("#about")).to_contain_text("1,000 steps")
    broker.send(topic, [(AWKWARD.encode(), value) for value in values])
    page.select_option("#stream", label=AWKWARD)
    expect(page.locator("#about")).to_contain_text("6,000 steps")
    expect(page.locator("#source")).to_have_text(f"topic {topic}")
    # The fit has every step, and not only those since the first solve.
    assert page.evaluate("shown.fit.edges[0]") == 0
    (events,) = running.values("gglm_fit_events_total", stream=AWKWARD)
    assert 0.98 * COUNTS.sum() < events < COUNTS.sum()
    assert f"there were {events:,.0f}." in page.inner_text("#fit-totals")
    assert page.title() == f"{AWKWARD} · gglm"
    assert all(url.startswith(f"http://{running.address}/") for url in page.requests_made)

    status, text = running.get("/snapshot.json?stream=other")
    assert (status, json.loads(text)["steps"], json.loads(text)["locations"]) == (200, 1000, NAMES)
    assert running.get("/snapshot.json?stream=none")[0] == 404
    running.kill()
    expect(page.locator("#problems")).to_contain_text("does not answer")


def test_the_live_page_keeps_its_history_across_a_restart(broker, daemon, page, tmp_path):
    topic, flags = broker.topic(), ("--history", tmp_path / "history", "--history-every", "1ms")
    values = [(b"k", message(t, row)) for t, row in enumerate(COUNTS.tolist())]
    running = daemon(topic, *flags)
    for end in 1000, 2000:
        broker.send(topic, values[end - 1000 : end])
        running.reach("gglm_steps_total", end)
    assert running.stop() == 0
    broker.send(topic, values[2000:3000])
    running = daemon(topic, *flags)
    running.reach("gglm_steps_total", 3000)
    page.goto(f"http://{running.address}/")
    expect(page.locator("#history-note")).to_contain_text("read from the daemon's history")
    assert {1000, 2000, 3000} <= set(page.evaluate("shown.history.steps"))
