"""The dashboard's queries on a real Prometheus, with no rules, when two members export a stream."""

import json
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from tests.support.processes import Prometheus, need
from tests.support.snapshots import invented

import gglm
from gglm_connectors.outputs.page.trust import trust
from gglm_connectors.outputs.prometheus.series import FAMILIES, by_stream

BOARD = json.loads((Path(__file__).parents[2] / "deploy/grafana/dashboard.json").read_text())
QUERIES = [target["expr"] for panel in BOARD["panels"] for target in panel.get("targets", [])]
(CHANGES,) = (annotation["expr"] for annotation in BOARD["annotations"]["list"])
OF_A_STREAM = [query for query in [*QUERIES, CHANGES] if "$stream" in query]
START, SCRAPES, EVERY = 1_700_006_400, range(40), 15
BOUNDS_SUM = 200  # of one copy's lower and upper bound, and never of two copies'
FROZEN = 70  # above every value of a live copy
LABELS = {"target": "api", "source": "db", "ahead": "1", "below": "1e-06"}
OWN_LABELS = {name: spec.labels for name, spec in FAMILIES.items()}
OWN_LABELS["location_missing"] = ("target",)
METRICS = set(re.findall(r"gglm_(\w+)\{stream", " ".join(OF_A_STREAM))) - {"last_step"}
PANELS = {panel["title"]: panel for panel in BOARD["panels"] if "targets" in panel}
VERDICTS = "certified", "likely", "doubtful"
# Each verdict once between two locations, and once from a location to itself.
LINKS = [(k, end, verdict, 9) for k, verdict in enumerate(VERDICTS) for end in (k, k + 1)]
CALM = invented(4, LINKS)


def with_bursts(count):
    alarms = gglm.Alarms(0, {1e-3: count, 1e-6: count, 1e-9: 0}, 1e-7, 9)
    return replace(CALM, alarms=CALM.alarms | {"0": alarms})


SNAPSHOTS = {
    "calm": CALM,
    "no links": invented(4),
    "one burst": with_bursts(1),
    "bursts": with_bursts(291),
    "rhythm": replace(with_bursts(291), checks=(gglm.Check("rhythm", "1", ""),)),
    "together": replace(CALM, checks=(gglm.Check("together", "1", ""),)),
    "rejected": replace(CALM, outcomes=CALM.outcomes | {"2": gglm.Outcome.REJECTED}),
    "warning": replace(CALM, warnings=("Too narrow.",)),
    "unchecked": replace(CALM, checked_from=None),
    "young": replace(CALM, outcomes=dict.fromkeys(CALM.locations, gglm.Outcome.WARMING_UP)),
}


def member(stream, instance, step, value, scrapes=SCRAPES):
    """Lines for every metric that the dashboard reads. Bounds add up to BOUNDS_SUM."""
    for name in sorted(METRICS | ({"last_step"} if step else set())):
        labels = {key: LABELS.get(key, "x") for key in OWN_LABELS.get(name, ())}
        labels |= {"stream": stream} | ({"job": "gglm", "instance": instance} if instance else {})
        for own in [labels, labels | {"source": "api"}] if "source" in labels else [labels]:
            for n in scrapes:
                number = step(n) if name == "last_step" else value(n)
                yield line(name, own, BOUNDS_SUM - number if name.endswith("upper") else number, n)


def line(name, labels, value, scrape):
    text = ",".join(f'{key}="{label}"' for key, label in labels.items())
    return f"gglm_{name}{{{text}}} {value} {START + scrape * EVERY}\n"


def exported():
    """What the daemon would export of each of SNAPSHOTS."""
    for stream, samples in by_stream(SNAPSHOTS, 10_000, None):
        for name, values, value in samples:
            labels = dict(zip(FAMILIES[name].labels, values, strict=True))
            yield line(name, labels | {"stream": stream}, float(value), 0)


def live(n):
    return 1000 + n


def rising(n):
    return 1 + n // 30


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    need("prometheus", "promtool", install="Prometheus")
    folder = tmp_path_factory.mktemp("dashboard")
    lines = [
        *member("alone", "b", live, rising),
        *member("backfilled", None, None, rising),
        *member("frozen above", "a", lambda n: 900, lambda n: FROZEN),
        *member("frozen above", "b", live, rising),
        *member("frozen below", "b", live, rising),
        *member("frozen below", "c", lambda n: 900, lambda n: 0),
        *member("tied", "a", live, lambda n: 1),
        *member("tied", "b", live, lambda n: 5),
        *member("moved", "a", live, lambda n: 3, range(10)),
        *member("moved", "b", live, lambda n: 3, range(20, 40)),
        *member("changed while moving", "a", live, lambda n: 3, range(10)),
        *member("changed while moving", "b", live, lambda n: 4, range(20, 40)),
        *member("from 0", "a", lambda n: n % 20, lambda n: 3 * (n < 20)),
        *member("overtaken", "a", lambda n: 1020, lambda n: 0),
        *member("overtaken", "b", live, lambda n: 2),
        *exported(),
    ]
    (folder / "data").write_text("".join(lines) + "# EOF\n")
    load = ["promtool", "tsdb", "create-blocks-from", "openmetrics", folder / "data"]
    subprocess.run([*load, folder / "tsdb"], check=True, capture_output=True)

    def run(query, stream="", by_link=False):
        names = LABELS | {"stream": stream, "__rate_interval": "1m", "__interval": f"{EVERY}s"}
        expression = re.sub(r"\$(\w+)", lambda found: names[found[1]], query)
        found = server.query(expression, start=START, end=START + SCRAPES[-1] * EVERY, step=EVERY)
        if by_link:
            return {
                (one["metric"]["source"], one["metric"]["target"]): float(one["values"][0][1])
                for one in found
            }
        return [[float(value) for _, value in one["values"]] for one in found]

    with Prometheus(folder) as server:
        yield run


@pytest.mark.parametrize("stream", ["frozen above", "frozen below", "backfilled"])
def test_every_panel_shows_what_the_live_copy_alone_would(ask, stream):
    assert len(OF_A_STREAM) > 20
    for query in OF_A_STREAM:
        alone = ask(query, "alone")
        assert alone, query
        assert ask(query, stream) == alone, query


def test_the_worst_solve_is_not_a_frozen_copys(ask):
    (query,) = (q for q in QUERIES if "solve_age" in q and q not in OF_A_STREAM)
    assert 0 < max(ask(query)[0]) < FROZEN


def test_bounds_come_from_one_copy_when_two_are_equally_far(ask):
    lower, upper = (
        next(query for query in QUERIES if f"gglm_baseline_{side}" in query)
        for side in ("lower", "upper")
    )
    for _ in range(20):  # Prometheus gives some results in a random order
        assert ask(upper, "tied") == [[BOUNDS_SUM - value for value in ask(lower, "tied")[0]]]


@pytest.mark.parametrize(
    ("stream", "marks"),
    [
        ("frozen above", 1),
        ("changed while moving", 1),
        ("moved", 0),
        ("from 0", 0),
        ("overtaken", 0),
    ],
)
def test_a_change_is_marked_once_and_a_move_is_not(ask, stream, marks):
    assert sum(map(len, ask(CHANGES, stream))) == marks


def first_query(title):
    return PANELS[title]["targets"][0]["expr"]


@pytest.mark.parametrize("stream", SNAPSHOTS)
def test_the_first_panel_trusts_a_stream_as_its_page_does(ask, stream):
    first = next(panel for panel in BOARD["panels"] if "targets" in panel)
    ((code, *_),) = ask(first["targets"][0]["expr"], stream)
    shown = first["fieldConfig"]["defaults"]["mappings"][0]["options"][f"{code:.0f}"]
    title, _, in_doubt = trust(SNAPSHOTS[stream])
    assert (shown["text"], shown["color"] == "orange") == (title, in_doubt)


def test_each_verdict_has_its_own_table_and_self_links_are_apart(ask):
    for title, links in {
        "Certified links between locations": {("0", "1")},
        "Who drives whom": {("0", "1")},
        "Likely links between locations (no guarantee)": {("1", "2")},
        "Doubtful links between locations, and why": {("2", "3")},
        "Links of locations to themselves": {("0", "0"), ("2", "2")},
    }.items():
        for target in PANELS[title]["targets"]:
            assert ask(target["expr"], "calm", by_link=True).keys() == links, title
    sizes = ask(first_query("Certified links between locations"), "calm", by_link=True)
    assert sizes["0", "1"] == CALM.influence(source="0", target="1").lower
    for title in "Certified links", "Likely links (no guarantee)", "Doubtful links":
        assert [ask(first_query(title), stream)[0][0] for stream in ("calm", "no links")] == [1, 0]


def test_a_colour_has_one_meaning():
    for title, panel in PANELS.items():
        colours = set(re.findall(r'"(?:fixedC|c)olor": "([^"]+)"', json.dumps(panel)))
        assert colours <= {"text", "#808080", "blue", "purple", "orange"}, title
        assert ("purple" in colours) == title.startswith("Likely"), title
        assert "blue" not in colours or "gglm_link_certified" in json.dumps(panel), title
        if panel["type"] == "timeseries":  # Grafana's own palette has all of these colours
            assert panel["fieldConfig"]["defaults"]["color"]["mode"] == "shades", title
