"""Snapshots as Prometheus series, within a budget. docs/metrics.md lists them."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import gglm
from gglm_connectors.outputs.prometheus.text_format import MetricFamily, labelled
from gglm_connectors.outputs.ranking import Rows, bounds_by_kind, lag_text, strongest
from gglm_connectors.outputs.verdict import LEVEL

Sample = tuple[str, tuple[str, ...], float]  # a family, labels beside the stream, and a value

_SIDES = {"estimate": "estimate", "lower": "lower bound", "upper": "upper bound"}
_KINDS = {
    "spectral_radius": ((), "Of the summed influences; 1 is runaway"),
    "contrast": (("name",), "A sum that the config names"),
    "branching": (("target",), "A location's influences, summed over sources and lags"),
    "baseline": (("target",), "Events per step that nothing triggered"),
    "influence": (("target", "source", "lag"), "Extra events at target per event at source"),
    "total_influence": (("target", "source"), "An influence, summed over lags"),
    "covariate": (("target", "name"), "Extra events at target per unit of a covariate"),
    "season": (("target", "name"), "The baseline at one knot of a season"),
}
_FAMILIES = {
    f"{kind}_{side}": (labels, f"{text}: {word}.")
    for kind, (labels, text) in _KINDS.items()
    for side, word in _SIDES.items()
} | {
    "steps_total": ((), "Steps behind the bounds."),
    "epsilon": ((), "The chance that any interval of the stream ever misses."),
    "guarantee_exact": ((), "1 if the guarantee is exact, 0 if dispersion is estimated."),
    "warnings": ((), "How many of the model's assumptions the data contradict."),
    "rejected_locations": ((), "Locations that no parameters in the prior set fit."),
    "certified_links": ((), "Links whose total influence is certainly not zero."),
    "regime_steps": ((), "Steps since the last restart after a change."),
    "stream_changes_total": ((), "Changes detected at any location."),
    "stream_surprises_total": (
        ("below",),
        "Counts at any location with a smaller tail probability.",
    ),
    "omitted_series": ((), "Series left out to stay within the budget."),
    "dispersion": (("target",), "Observed variance over mean."),
    "location_rejected": (("target",), "1 if no parameters in the prior set fit the location."),
    "location_warming_up": (("target",), "1 if the location has too few steps for bounds."),
    "changes_total": (("target",), "Changes detected in the location's parameters."),
    "surprises_total": (("target", "below"), "Counts with a smaller predictive tail probability."),
    "observed": (("target",), "The count at the last step."),
    "forecast_mean": (("target", "ahead"), "The expected count."),
    "forecast_lower": (("target", "ahead"), "The lower end of a 95% interval for the count."),
    "forecast_upper": (("target", "ahead"), "The upper end of a 95% interval for the count."),
}


class Part(NamedTuple):
    """Some of a stream's series: `rows` of `width` series each."""

    kind: str
    rows: int
    width: int


def families(
    snapshots: Mapping[str, gglm.Snapshot],
    budget: int,
    forecasts: Mapping[str, gglm.Forecast | None] | None = None,
) -> Iterator[MetricFamily]:
    found = {name: MetricFamily(f"gglm_{name}", text, []) for name, (_, text) in _FAMILIES.items()}
    # Small streams go first and leave what they do not need to the larger ones.
    by_size = sorted(snapshots.items(), key=lambda item: len(item[1].parameters))
    for index, (stream, snapshot) in enumerate(by_size):
        forecast = forecasts.get(stream) if forecasts else None
        samples, omitted = _budgeted(snapshot, forecast, budget // (len(by_size) - index))
        budget -= len(samples)
        own = labelled("stream", stream)
        for name, values, value in [*samples, *_always(snapshot, omitted)]:
            before, after = _around_stream(_FAMILIES[name][0], values)
            found[name].samples.append((before + own + after, value))
    yield from found.values()


@lru_cache(maxsize=4096)
def _around_stream(names: tuple[str, ...], values: tuple[str, ...]) -> tuple[str, str]:
    """The other labels in the order of their names. Many streams share them."""
    pairs = sorted(zip(names, values, strict=True))
    before = "".join(labelled(*pair) + "," for pair in pairs if pair[0] < "stream")
    return before, "".join("," + labelled(*pair) for pair in pairs if pair[0] > "stream")


def _always(snapshot: gglm.Snapshot, omitted: int) -> Iterator[Sample]:
    """What alerts rest on, and so stands outside the budget."""
    alarms, outcomes = snapshot.alarms.values(), list(snapshot.outcomes.values())
    values = {
        "steps_total": snapshot.steps,
        "epsilon": snapshot.epsilon,
        "guarantee_exact": snapshot.guarantee == "exact",
        "warnings": len(snapshot.warnings),
        "rejected_locations": outcomes.count(gglm.Outcome.REJECTED),
        "certified_links": len(snapshot.certified),
        "regime_steps": snapshot.steps - snapshot.regime_start,
        "stream_changes_total": sum(alarm.changes for alarm in alarms),
        "omitted_series": omitted,
    }
    values |= {f"spectral_radius_{k}": v for k, v in snapshot.spectral_radius._asdict().items()}
    yield from ((name, (), value) for name, value in values.items())
    for limit in next(iter(alarms)).surprises:
        yield "stream_surprises_total", (f"{limit:g}",), sum(a.surprises[limit] for a in alarms)


def _budgeted(
    snapshot: gglm.Snapshot, forecast: gglm.Forecast | None, room: int
) -> tuple[list[Sample], int]:
    """At most `room` samples, and how many were left out."""
    kinds, targets = bounds_by_kind(snapshot), len(snapshot.outcomes)
    parts = [Part(kind, len(rows), 3) for kind, (_, rows) in kinds.items()][1:]
    parts.insert(2, Part("location", targets, 7))
    if forecast:
        parts.append(Part("forecast", targets, 1 + 3 * len(forecast.mean)))
    parts, samples = [part for part in parts if part.rows], list[Sample]()
    wanted = sum(part.rows * part.width for part in parts)
    # Each part has an equal claim, so that no kind crowds out the links.
    for index, (kind, count, width) in enumerate(sorted(parts, key=lambda p: p.rows * p.width)):
        count = min(count, (room - len(samples)) // (len(parts) - index) // width)
        if not count:
            continue
        if kind == "location":
            samples += _locations(snapshot, count)
        elif kind in kinds:
            samples += _bounds(kind, *kinds[kind], count)
        elif forecast:
            samples += _forecasts(forecast, count)
    return samples, wanted - len(samples)


def _bounds(kind: str, bounds: gglm.Bounds, rows: Rows, count: int) -> Iterator[Sample]:
    for row in rows if count == len(rows) else strongest(bounds, rows, count):
        label = bounds.labels[row]
        values = tuple(
            lag_text(label) if key == "lag" else getattr(label, key) for key in _KINDS[kind][0]
        )
        for side in _SIDES:
            yield f"{kind}_{side}", values, getattr(bounds, side).item(row)


def _locations(snapshot: gglm.Snapshot, count: int) -> Iterator[Sample]:
    outcomes, alarms = snapshot.outcomes, snapshot.alarms
    # Locations in trouble keep their series longest.
    ranked = sorted(
        outcomes, key=lambda k: (outcomes[k] != gglm.Outcome.REJECTED, -alarms[k].changes)
    )
    for target in ranked[:count]:
        yield "dispersion", (target,), snapshot.dispersion[target]
        yield "location_rejected", (target,), outcomes[target] == gglm.Outcome.REJECTED
        yield "location_warming_up", (target,), outcomes[target] == gglm.Outcome.WARMING_UP
        yield "changes_total", (target,), alarms[target].changes
        for limit, seen in alarms[target].surprises.items():
            yield "surprises_total", (target, f"{limit:g}"), seen


def _forecasts(forecast: gglm.Forecast, count: int) -> Iterator[Sample]:
    sides = zip(("mean", "lower", "upper"), (forecast.mean, *forecast.interval(LEVEL)), strict=True)
    for side, values in sides:
        for ahead, row in enumerate(values[:, :count].tolist(), 1):
            for target, value in zip(forecast.targets, row, strict=False):
                yield f"forecast_{side}", (target, str(ahead)), value
    for target, value in zip(
        forecast.targets[:count], forecast.latest[-1:].ravel().tolist(), strict=False
    ):
        yield "observed", (target,), value
