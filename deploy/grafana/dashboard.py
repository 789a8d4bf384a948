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
LIKELY = "They have strong evidence and no rival explanation, but no guarantee."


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
        query = prometheus.Dataquery().expr(expression).legend_format(legend).ref_id("ABCDE"[index])
        query = query.instant() if instant else query.range()
        built.with_target(query.format("table") if kind is table else query)
    return built.span(span).height(height)


def lines(title, description, queries, unit="short", span=8):
    built = panel(timeseries, title, description, queries, span=span)
    return built.unit(unit).legend(common.VizLegendOptions().show_legend(True))


def style(**properties):
    return [models.DynamicConfigValue(k.replace("_", "."), v) for k, v in properties.items()]


def colour(name):
    return {"mode": "fixed", "fixedColor": name}


def shaded(built):
    edge = {"color": colour("blue"), "custom_lineWidth": 0}
    built.override_by_name(
        "upper", style(**edge, custom_fillBelowTo="lower", custom_fillOpacity=25)
    )
    built.override_by_name("lower", style(**edge))
    return built.override_by_name("estimate", style(color=colour("blue"), custom_lineWidth=2))


def bounded(title, description, kind, labels):
    sides = {side: latest(f"{kind}_{side}", labels) for side in ("estimate", "lower", "upper")}
    return shaded(lines(title, description, sides))


def against_one(built):
    built.with_target(prometheus.Dataquery().expr("vector(1)").legend_format("1").ref_id("Z"))
    dashes = {"fill": "dash", "dash": [10, 10]}
    return built.override_by_name("1", style(color=colour("red"), custom_lineStyle=dashes)).min(0)


def thresholds(*steps):
    """No number is ever green: it could not know that a check beside it has failed."""
    found = [models.Threshold(value=value, color=name) for value, name in [(None, "text"), *steps]]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(found)


def number(title, description, expression, *steps):
    built = panel(stat, title, description, {"": expression}, span=3, height=4, instant=True)
    return built.thresholds(thresholds(*steps))


def transformed(built, **steps):
    for name, options in steps.items():
        built.with_transformation(models.DataTransformerConfig(id_val=name, options=options))
    return built


def listing(title, description, expression):
    built = panel(table, title, description, {"": expression}, span=12, height=6, instant=True)
    return transformed(built, organize={"excludeByName": {"Time": True, "Value": True}})


def ranked(built, column):
    names = {"excludeByName": {"Time": True}, "renameByName": {"Value": column}}
    return transformed(built, organize=names, sortBy={"sort": [{"field": column, "desc": True}]})


def checks():
    """How many checks have failed, or -1 with a method that has none."""
    failed = f"sum({latest('failed_checks', STREAM, 'check')} > bool 0)"
    text = "After moving_baseline or rhythm, the bounds may be wrong. The table below says where."
    expression = f"{failed} + {latest('checked', STREAM)} - 1"
    words = {"-1": models.ValueMappingResult(text="unchecked", color="orange")}
    built = number("Failed checks", text, expression, (1, "red"))
    return built.mappings([models.ValueMap(options=words)])


def doubts():
    text = (
        "The cure for moving_baseline is --drift, for rhythm --season, and for together a "
        "covariate or a shorter step. The daemon's page has the advice in full."
    )
    failed = latest("location_check_failed", STREAM, "check, target")
    yield listing("Where checks failed", text, failed).span(8)
    reasons = latest("link_reason", STREAM, "source, target, reason")
    text = "Rival explanations of links whose bounds exclude zero."
    yield listing("Reasons for doubt", text, reasons).span(8)
    evidence = {"": latest("likely_link_evidence", STREAM, "source, target")}
    likely = panel(table, "Likely links (no guarantee)", LIKELY, evidence, height=6, instant=True)
    yield ranked(likely, "evidence")


def locations():
    text = "Locations and covariates with no value in half or more of the last 32 steps."
    missing = latest("missing_locations", STREAM)
    yield number("Missing locations", text, missing, (1, "red")).span(6).height(6)
    text = "New ones that --on-new-location ignore leaves out. The log names them."
    ignored = latest("ignored_locations", STREAM)
    yield number("Ignored locations", text, ignored, (1, "orange")).span(6).height(6)
    text = "In a dense model, one of these leaves no usable step for any location."
    yield listing("Which are missing", text, latest("location_missing", STREAM, "target"))


def overview():
    yield number("Steps", "Behind the bounds.", latest("steps_total", STREAM))
    yield checks()
    text = "Their bounds exclude zero, and they have no rival explanation."
    yield number("Certified links", text, latest("certified_links", STREAM)).span(2)
    yield number("Likely links", LIKELY, latest("likely_links", STREAM)).span(2)
    text = "Their bounds exclude zero, but something else could explain them."
    yield number("Doubtful links", text, latest("doubtful_links", STREAM), (1, "orange")).span(2)
    radius = latest("spectral_radius_upper", STREAM)
    text = "1 is runaway. A moving baseline or a rhythm inflates it."
    yield number("Spectral radius, at most", text, radius, (0.9, "orange"), (1, "red"))
    rejected = latest("rejected_locations", STREAM)
    yield number("Rejected locations", "The model does not fit there.", rejected, (1, "red"))
    text = "The data contradict an assumption; the daemon's page says which."
    yield number("Warnings", text, latest("warnings", STREAM), (1, "red"))
    age = latest("solve_age_seconds", STREAM)
    yield number("Age of the bounds", "0 if current.", age, (60, "orange")).unit("s")

    totals = {"": latest("total_influence_estimate", STREAM, "source, target")}
    matrix = panel(table, "Influence matrix", "Sources across, targets down.", totals, instant=True)
    fields = {"columnField": "source", "rowField": "target", "valueField": "Value"}
    cells = style(
        custom_cellOptions={"type": "color-background"}, color={"mode": "continuous-blues"}
    )
    yield (
        transformed(matrix, groupingToMatrix=fields)
        .decimals(3)
        .override_by_field_type("number", cells)
    )
    lower, certified = (
        latest(metric, STREAM, "source, target")
        for metric in ("total_influence_lower", "link_certified")
    )
    sure = {"": f"{lower} and {certified} == 1"}
    links = panel(table, "Certified links", "No likely or doubtful ones.", sure, instant=True)
    yield ranked(links, "at least")
    text = "At 1, events sustain themselves."
    yield against_one(bounded("Spectral radius", text, "spectral_radius", STREAM))
    yield from doubts()
    yield from locations()


def selection():
    text = "Extra events at the target for each event at the source, over all lags."
    yield bounded("Influence of $source on $target", text, "total_influence", LINK)
    yield bounded("Baseline of $target", "Events that nothing triggered.", "baseline", TARGET)
    text = "All influences on the target, summed."
    yield against_one(bounded("Branching ratio of $target", text, "branching", TARGET))
    upper, lower = (latest(f"influence_{side}", LINK, "lag") for side in ("upper", "lower"))
    yield lines("Width of the bounds", "By lag.", {"lag {{lag}}": f"{upper} - {lower}"}).min(0)
    ahead = f'{TARGET}, ahead="1"'
    sides = {"estimate": "mean", "lower": "lower", "upper": "upper"}
    queries = {legend: latest(f"forecast_{side}", ahead) for legend, side in sides.items()}
    text = "The last count, and the 95% band for the step after it."
    yield shaded(
        lines("Forecast of $target", text, queries | {"count": latest("observed", TARGET)})
    )
    bursts = {"{{target}}": rise("surprises_total", f'{STREAM}, below="1e-06"', "target")}
    yield lines("Bursts", "Counts with a chance below one in a million.", bursts)
    ratios = {"{{target}}": latest("branching_estimate", STREAM, "target")}
    yield against_one(lines("Branching ratios", "Estimates for every location.", ratios, span=12))
    scatter = {"{{target}}": latest("dispersion", STREAM, "target")}
    yield lines("Dispersion", "Variance over mean; 1 is Poisson.", scatter, span=12)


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
    yield number("Topic compacted", text, "max(gglm_topic_compacted)", (1, "red")).span(8).height(8)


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
        .icon_color("orange")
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
        .with_variable(variable("source", f"gglm_total_influence_estimate{{{TARGET}}}"))
    )
    identifier = 0
    for title, panels in (
        ("Stream", overview),
        ("Target and source", selection),
        ("Daemon", health),
    ):
        built.with_row(dashboard.Row(title))
        for one in panels():
            built.with_panel(one.id(identifier := identifier + 1))
    return built.build()


if __name__ == "__main__":
    print(JSONEncoder(sort_keys=True, indent=1).encode(build()))
