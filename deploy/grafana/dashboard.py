"""Prints the dashboard: python deploy/grafana/dashboard.py > deploy/grafana/dashboard.json"""

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.common import DataSourceRef

SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
STREAM = 'stream="$stream"'
TARGET = f'{STREAM}, target="$target"'
LINK = f'{TARGET}, source="$source"'
WINDOW = "$__rate_interval"  # a range, and not an instant, keeps a backfill's points in view
LONGEST_MOVE = "10m"  # nobody exports a stream while it moves, or while its member restarts
# Without these, a series has only the labels of its stream and of its member.
OWN_LABELS = "target, source, lag, ahead, below, check, reason"
ENDS, SIDES, BURST = "source, target", ("estimate", "lower", "upper"), ', below="1e-06"'
REFS = "ABCDE"  # the names of a panel's queries
NO_GUARANTEE = "They have strong evidence and no rival explanation, but no guarantee."
INFLUENCE = "Extra events at the target for each event at the source, over all lags."
# As on the daemon's page, each colour has one meaning, and all else is grey.
CERTIFIED, LIKELY, DOUBT, PLAIN = "blue", "purple", "orange", "#808080"
COLOURED_TEXT = {"type": "color-text"}


def recent(metric, labels, within=WINDOW, offset=""):
    return f"last_over_time(gglm_{metric}{{{labels}}}[{within}]{offset})"


def furthest(series, stream=STREAM, **when):
    """Keeps the copy of each stream that is furthest on, for two members may export one.

    Of equal copies topk keeps the first, and its plain operand has the same order in every query,
    so a lower and an upper bound are of one copy. A backfill has no gglm_last_step.
    """
    live, backfilled = (
        f"topk by (stream) (1, {recent(metric, stream, **when)})"
        for metric in ("last_step", "steps_total")
    )
    return f"{series} and ignoring ({OWN_LABELS}) ({live} or on (stream) {backfilled})"


def latest(metric, labels, by="", **when):
    """One series whichever member has the stream: `max` only drops the labels of its one copy."""
    return f"max by ({by}) ({furthest(recent(metric, labels, **when), **when)})"


def rise(metric, labels, by):
    """A counter's rise in one copy, or else since the copy before, if the stream has just moved."""
    earlier = " offset $__interval"
    own = furthest(f"({recent(metric, labels)} - {recent(metric, labels, offset=earlier)})")
    before = latest(metric, labels, by, within=LONGEST_MOVE, offset=earlier)
    return f"clamp_min(max by ({by}) ({own}) or ({latest(metric, labels, by)} - {before}), 0)"


def panel(kind, title, description, queries, *, span=8, height=8, instant=False):
    built = kind.Panel().title(title).description(description).datasource(SOURCE)
    for index, (legend, expression) in enumerate(queries.items()):
        query = prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(REFS[index])
        query = query.instant() if instant else query.range()
        built.with_target(query.format("table") if kind is table else query)
    return built.span(span).height(height)


def lines(title, description, queries, unit="short", span=8):
    built = panel(timeseries, title, description, queries, span=span)
    built.color_scheme(dashboard.FieldColor().mode("shades").fixed_color(PLAIN))
    return built.unit(unit).legend(common.VizLegendOptions().show_legend(True))


def style(**properties):
    return [models.DynamicConfigValue(k.replace("_", "."), v) for k, v in properties.items()]


def colour(name):
    return {"mode": "fixed", "fixedColor": name}


def shaded(built):
    edge = {"color": colour(PLAIN), "custom_lineWidth": 0}
    built.override_by_name(
        "upper", style(**edge, custom_fillBelowTo="lower", custom_fillOpacity=25)
    )
    built.override_by_name("lower", style(**edge))
    return built.override_by_name("estimate", style(color=colour("text"), custom_lineWidth=2))


def bounded(title, description, kind, labels):
    sides = {side: latest(f"{kind}_{side}", labels) for side in SIDES}
    return shaded(lines(title, description, sides))


def against_one(built):
    built.with_target(prometheus.Dataquery().expr("vector(1)").legend_format("1").ref_id("Z"))
    dashes = {"fill": "dash", "dash": [10, 10]}
    built.override_by_name("1", style(color=colour("text"), custom_lineStyle=dashes))
    return built.axis_soft_min(0)  # a hard limit would cut off negative bounds


def thresholds(*steps):
    """No number is ever green: it could not know that a check beside it has failed."""
    found = [models.Threshold(value=value, color=name) for value, name in [(None, "text"), *steps]]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(found)


def number(title, description, expression, *steps):
    built = panel(stat, title, description, {"": expression}, span=4, height=4, instant=True)
    return built.thresholds(thresholds(*steps))


def in_words(words):
    """Value mappings, from each value to its text and colour."""
    results = {str(k): models.ValueMappingResult(text=t, color=c) for k, (t, c) in words.items()}
    return [models.ValueMap(options=results)]


def transformed(built, **steps):
    for name, options in steps.items():
        built.with_transformation(models.DataTransformerConfig(id_val=name, options=options))
    return built


def listing(title, description, expression):
    built = panel(table, title, description, {"": expression}, instant=True).no_value("None")
    return transformed(built, organize={"excludeByName": {"Time": True, "Value": True}})


def ranked(title, description, columns, tone):
    """A table with a column for each query, sorted by the first, which has the colour."""
    built = panel(table, title, description, columns, instant=True).no_value("None").decimals(3)
    # Grafana names the columns after their queries only if there are several.
    values = [f"Value #{ref}" for ref in REFS[: len(columns)]] if len(columns) > 1 else ["Value"]
    names = {
        "excludeByName": {"Time": True},
        "indexByName": {name: place for place, name in enumerate(["source", "target", *values])},
        "renameByName": dict(zip(values, columns, strict=True)),
    }
    first = next(iter(columns))
    built.override_by_name(first, style(color=colour(tone), custom_cellOptions=COLOURED_TEXT))
    order = {"sort": [{"field": first, "desc": True}]}
    return transformed(built, merge={}, organize=names, sortBy=order)


def of_links(metric):
    return latest(metric, STREAM, ENDS)


def self_links(series, operator="and"):
    """Those whose source is their target. PromQL cannot compare two labels, so one is copied."""
    own = f'label_join(max by (target) ({series}), "source", "", "target")'
    return f"(({series}) {operator} on ({ENDS}) {own})"


def between(series):
    return self_links(series, "unless")


def sure_size():
    """The size of the bound that is nearest to zero."""
    lower, upper = (of_links(f"total_influence_{side}") for side in ("lower", "upper"))
    return f"(clamp_min({lower}, 0) - clamp_max({upper}, 0))"


def bounds_of(links):
    """The columns of a table of these links."""
    sides = {side: of_links(f"total_influence_{side}") for side in SIDES}
    return {name: f"{query} and {links}" for name, query in sides.items()}


def trust():
    """The first of these findings that holds, as on the daemon's page."""

    def own(metric, labels=""):
        return latest(metric, STREAM + labels)

    faults = own("failed_checks", ', check!="together"'), own("rejected_locations"), own("warnings")
    together, bursts = (
        own("failed_checks", ', check="together"'),
        own("stream_surprises_total", BURST),
    )
    allowed = f"(1e-6 * {own('steps_total')} * count({latest('dispersion', STREAM, 'target')}))"
    findings = [
        ("The bounds may be wrong", DOUBT, " or ".join(f"{fault} > 0" for fault in faults)),
        ("Warming up", "text", f"min({latest('location_warming_up', STREAM, 'target')}) == 1"),
        ("The model is unchecked", DOUBT, f"{own('checked')} == 0"),
        ("Links may only predict", DOUBT, f"{together} > 0"),
        # Chance gives more than this about once in a thousand times.
        (
            "More bursts than the model allows",
            DOUBT,
            f"{bursts} > {allowed} + 3.3 * sqrt({allowed}) + 1",
        ),
        ("No check has failed", "text", own("steps_total")),
    ]
    expression = " or ".join(f"0 * ({holds}) + {n}" for n, (_, _, holds) in enumerate(findings))
    words = {n: (text, tone) for n, (text, tone, _) in enumerate(findings)}
    text = "The row of checks says where and why, and the daemon's page has the cures."
    return number("Trust", text, expression).mappings(in_words(words)).span(9)


def answer():
    certified, doubtful = (between(f"{of_links('link_certified')} == {n}") for n in (1, 0))
    likely = between(of_links("likely_link_evidence"))

    def count(title, text, links, tone):
        expression = f"count({links}) or 0 * {latest('steps_total', STREAM)}"
        text += " Between locations, and among the series within --max-series."
        return number(title, text, expression, (1, tone)).span(5)

    yield trust()
    sure = "Their bounds exclude zero, and they have no rival explanation."
    yield count("Certified links", sure, certified, CERTIFIED)
    yield count("Likely links (no guarantee)", NO_GUARANTEE, likely, LIKELY)
    unsure = "Their bounds exclude zero, but something else could explain them."
    yield count("Doubtful links", unsure, doubtful, DOUBT)

    sizes = f"{sure_size()} and {certified}"
    text = f"{INFLUENCE} The sure size is that of the bound nearest to zero."
    columns = {"sure size": sizes} | bounds_of(certified)
    yield ranked("Certified links between locations", text, columns, CERTIFIED).span(14)
    text = "Sure sizes of certified links. Sources run across, and targets down."
    matrix = panel(table, "Who drives whom", text, {"": sizes}, span=10, instant=True)
    fields = {"columnField": "source", "rowField": "target", "valueField": "Value"}
    cells = style(color=colour(CERTIFIED), custom_cellOptions=COLOURED_TEXT)
    yield (
        transformed(matrix, groupingToMatrix=fields)
        .decimals(3)
        .override_by_field_type("number", cells)
    )

    columns = {"evidence": likely} | bounds_of(likely)
    yield ranked(
        "Likely links between locations (no guarantee)", NO_GUARANTEE, columns, LIKELY
    ).span(12)
    reasons = latest("link_reason", f'{STREAM}, reason!="unchecked"', f"{ENDS}, reason")
    yield listing("Doubtful links between locations, and why", unsure, between(reasons)).span(12)


def fit():
    queries = {
        legend: f"60 * max({furthest(f'rate(gglm_fit_{name}_total{{{STREAM}}}[{WINDOW}])')})"
        for legend, name in (("counts", "events"), ("rate, one step ahead", "expected"))
    }
    text = (
        "Events a minute, at all locations together. The rate is what a running fit expected of "
        "each step from the steps before it, so it follows slow swings even if the model is wrong."
    )
    built = lines("Counts against the model's rate", text, queries, span=16).interval("1m")
    filled = style(color=colour(PLAIN), custom_lineWidth=0, custom_fillOpacity=40)
    built.override_by_name("counts", filled).axis_soft_min(0)
    yield built.override_by_name("rate, one step ahead", style(color=colour("text")))
    text = (
        "The cure for moving_baseline is --drift, for rhythm --season, and for together a "
        "covariate or a shorter step. The daemon's page has the advice in full."
    )
    yield listing("Failed checks", text, latest("location_check_failed", STREAM, "check, target"))

    text = "Counts with a chance below one in a million, since the stream began."
    yield number("Bursts", text, latest("stream_surprises_total", STREAM + BURST))
    for title, metric, text in (
        ("Changes", "stream_changes_total", "Detected since the stream began."),
        ("Rejected locations", "rejected_locations", "The model does not fit there."),
        ("Warnings", "warnings", "The data contradict an assumption; the page says which."),
        ("Missing locations", "missing_locations", "No value in half of the last 32 steps."),
        ("Ignored locations", "ignored_locations", "New ones that the model leaves out."),
    ):
        yield number(title, text, latest(metric, STREAM), (1, DOUBT))
    bursts = {"{{target}}": rise("surprises_total", STREAM + BURST, "target")}
    yield lines("Bursts by location", "Counts with a chance below one in a million.", bursts)
    text = "At 1, events sustain themselves. A moving baseline or a rhythm inflates it."
    yield against_one(bounded("Spectral radius", text, "spectral_radius", STREAM))
    text = "In a dense model, one of these leaves no usable step for any location."
    yield listing("Which are missing", text, latest("location_missing", STREAM, "target"))

    yield number("Steps", "Behind the bounds.", latest("steps_total", STREAM)).span(8)
    age = latest("solve_age_seconds", STREAM)
    yield number("Age of the bounds", "0 if current.", age, (60, DOUBT)).unit("s").span(8)
    text = "For the budget --max-series. Above 0, the counts and tables of links may lack some."
    yield number("Series left out", text, latest("omitted_series", STREAM)).span(8)


def locations():
    own = self_links(of_links("link_certified"))
    built = ranked(
        "Links of locations to themselves", INFLUENCE, {"verdict": own} | bounds_of(own), "text"
    )
    words = in_words({1: ("certified", CERTIFIED), 0: ("doubtful", DOUBT)})
    yield built.override_by_name("verdict", style(mappings=words)).span(12)
    columns = {side: latest(f"branching_{side}", STREAM, "target") for side in SIDES}
    columns["dispersion"] = latest("dispersion", STREAM, "target")
    text = "All influences on a location, summed. Dispersion is variance over mean; 1 is Poisson."
    yield ranked("Branching ratios", text, columns, "text").span(12)


def selection():
    text = f"{INFLUENCE} The tables above have its verdict."
    yield bounded("Influence of $source on $target", text, "total_influence", LINK)
    upper, lower = (latest(f"influence_{side}", LINK, "lag") for side in ("upper", "lower"))
    yield lines("Width of its bounds", "By lag.", {"lag {{lag}}": f"{upper} - {lower}"}).min(0)
    own = f'{TARGET}, source="$target"'
    yield bounded("Influence of $target on itself", text, "total_influence", own)
    yield bounded("Baseline of $target", "Events that nothing triggered.", "baseline", TARGET)
    text = "All influences on the target, summed."
    yield against_one(bounded("Branching ratio of $target", text, "branching", TARGET))
    ahead = f'{TARGET}, ahead="1"'
    sides = {"estimate": "mean", "lower": "lower", "upper": "upper"}
    queries = {legend: latest(f"forecast_{side}", ahead) for legend, side in sides.items()}
    text = "The last count, and the 95% band for the step after it."
    built = lines("Forecast of $target", text, queries | {"count": latest("observed", TARGET)})
    points = style(color=colour("text"), custom_drawStyle="points")
    yield shaded(built).override_by_name("count", points)


def health():
    read = {"{{instance}}": "rate(gglm_messages_total[$__rate_interval])"}
    yield lines("Messages read", "A second.", read)
    yield lines("Lag", "Offsets not yet read.", {"partition {{partition}}": "gglm_lag_messages"})
    rejected = "sum by (reason) (rate(gglm_rejected_messages_total[$__rate_interval]))"
    yield lines("Rejected messages", "A second.", {"{{reason}}": rejected})
    solves = {
        name: f"max({furthest(f'gglm_solve_{name}_seconds', stream='')})"
        for name in ("age", "duration")
    }
    yield lines("Solves", "The worst of all streams.", solves, "s")
    saves = {name: f"max(gglm_checkpoint_{name}_seconds)" for name in ("age", "duration")}
    yield lines("Checkpoints", "The worst of all partitions.", saves, "s")
    memory = "process_resident_memory_bytes and on (job, instance) gglm_source_up"
    yield lines("Memory", "Of each member.", {"{{instance}}": memory}, "bytes")
    down = {"partition {{partition}}": "1 - gglm_partition_up"}
    yield lines("Unreadable partitions", "1 if so. /readyz says why.", down).min(0)
    text = "Streams whose time jumped or went back, or that expired, were retired or restarted."
    events = "sum by (event) (increase(gglm_stream_events_total[$__rate_interval]))"
    yield lines("Stream events", text, {"{{event}}": events})
    text = "1 if so. Compaction deletes steps: set the topic's cleanup.policy to delete."
    yield number("Topic compacted", text, "max(gglm_topic_compacted)", (1, DOUBT)).span(8).height(8)


def variable(name, series):
    built = (
        dashboard.QueryVariable(name).datasource(SOURCE).query(f"label_values({series}, {name})")
    )
    return built.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)


def build():
    changes = (
        dashboard.AnnotationQuery()
        .name("Regime changes")
        .datasource(SOURCE)
        .enable(True)
        .icon_color(DOUBT)
        .expr(rise("changes_total", STREAM, "target") + " > 0")
        .title_format("Change at {{target}}")
    )
    built = (
        dashboard.Dashboard("gglm")
        .uid("gglm")
        .refresh("10s")
        .time("now-1h", "now")
        .annotation(changes)
        .with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
        .with_variable(variable("stream", "gglm_steps_total"))
        .with_variable(variable("target", f"gglm_total_influence_estimate{{{STREAM}}}"))
        .with_variable(
            variable("source", f'gglm_total_influence_estimate{{{TARGET}, source!="$target"}}')
        )
    )
    identifier = 0
    for title, panels in (
        ("Who drives whom", answer),
        ("Fit and checks", fit),
        ("Locations", locations),
        ("Target and source", selection),
        ("Daemon", health),
    ):
        built.with_row(dashboard.Row(title))
        for one in panels():
            built.with_panel(one.id(identifier := identifier + 1))
    return built.build()


if __name__ == "__main__":
    print(JSONEncoder(sort_keys=True, indent=1).encode(build()))
