"""Snapshots as Prometheus series, within a budget. docs/metrics.md lists them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import gglm
from gglm_connectors.outputs import doubts
from gglm_connectors.outputs.prometheus.text_format import MetricFamily, labelled
from gglm_connectors.outputs.ranking import (
    RankedLink,
    Selection,
    Verdicts,
    bounds_by_kind,
    lag_text,
)
from gglm_connectors.outputs.verdict import LEVEL

# A family's name, its labels' values and the value. A scrape builds tens of thousands of these,
# so they are plain tuples, which are quicker to build than named ones.
Sample = tuple[str, tuple[str, ...], float]


class _Spec(NamedTuple):
    labels: tuple[str, ...]  # beside `stream`, which every series has
    text: str  # for the HELP line


_SIDES = {"estimate": "estimate", "lower": "lower bound", "upper": "upper bound"}
_KINDS = {
    "spectral_radius": _Spec((), "Of the summed influences; 1 is runaway"),
    "contrast": _Spec(("name",), "A sum that the config names"),
    "branching": _Spec(("target",), "A location's influences, summed over sources and lags"),
    "baseline": _Spec(("target",), "Events per step that nothing triggered"),
    "influence": _Spec(("target", "source", "lag"), "Extra events at target per event at source"),
    "total_influence": _Spec(("target", "source"), "An influence, summed over lags"),
    "covariate": _Spec(("target", "name"), "Extra events at target per unit of a covariate"),
    "season": _Spec(("target", "name"), "The baseline at one knot of a season"),
}
FAMILIES = {
    f"{kind}_{side}": _Spec(labels, f"{text}: {word}.")
    for kind, (labels, text) in _KINDS.items()
    for side, word in _SIDES.items()
} | {
    "steps_total": _Spec((), "Steps behind the bounds."),
    "epsilon": _Spec((), "The chance that any interval of the stream ever misses."),
    "guarantee_exact": _Spec((), "1 if the guarantee is exact, 0 if dispersion is estimated."),
    "warnings": _Spec((), "How many of the model's assumptions the data contradict."),
    "rejected_locations": _Spec((), "Locations that no parameters in the prior set fit."),
    "certified_links": _Spec((), "Links whose bounds exclude 0, with no rival explanation."),
    "doubtful_links": _Spec((), "Links whose bounds exclude 0, but have a rival explanation."),
    "likely_links": _Spec((), "Links with strong evidence, but no proof and no guarantee."),
    "checked": _Spec((), "1 if the model is checked, 0 with a method that has no checks."),
    "failed_checks": _Spec(("check",), "Locations at which the check has failed."),
    "regime_steps": _Spec((), "Steps since the last restart after a change."),
    "stream_changes_total": _Spec((), "Changes detected at any location."),
    "stream_surprises_total": _Spec(
        ("below",),
        "Counts at any location with a smaller tail probability.",
    ),
    "omitted_series": _Spec((), "Series left out to stay within the budget."),
    "dispersion": _Spec(("target",), "Observed variance over mean."),
    "location_rejected": _Spec(
        ("target",), "1 if no parameters in the prior set fit the location."
    ),
    "location_warming_up": _Spec(("target",), "1 if the location has too few steps for bounds."),
    "location_check_failed": _Spec(("target", "check"), "1, where the check has failed."),
    "link_certified": _Spec(("target", "source"), "1 if the link is certified, 0 if doubtful."),
    "link_reason": _Spec(("target", "source", "reason"), "1, for each reason to doubt the link."),
    "likely_link_evidence": _Spec(
        ("target", "source"), "The evidence for a likely link, which has no guarantee."
    ),
    "changes_total": _Spec(("target",), "Changes detected in the location's parameters."),
    "surprises_total": _Spec(
        ("target", "below"), "Counts with a smaller predictive tail probability."
    ),
    "observed": _Spec(("target",), "The count at the last step."),
    "forecast_mean": _Spec(("target", "ahead"), "The expected count."),
    "forecast_lower": _Spec(("target", "ahead"), "The lower end of a 95% interval for the count."),
    "forecast_upper": _Spec(("target", "ahead"), "The upper end of a 95% interval for the count."),
}


class Part(NamedTuple):
    """One kind of a stream's series: `rows` of up to `width` series each. No row is split."""

    kind: str
    rows: int
    width: int
    unused: int = 0  # the series that shorter rows lack

    @property
    def size(self) -> int:
        return self.rows * self.width - self.unused


_LOCATION_SERIES = 7  # what `_locations` yields for each: four, and three counts of surprises


def families(
    snapshots: Mapping[str, gglm.Snapshot],
    budget: int,
    forecasts: Mapping[str, gglm.Forecast | None] | None = None,
) -> Iterator[MetricFamily]:
    found = {name: MetricFamily(f"gglm_{name}", text, []) for name, (_, text) in FAMILIES.items()}
    for stream, samples in by_stream(snapshots, budget, forecasts):
        own = labelled("stream", stream)
        for name, values, value in samples:
            before, after = _around_stream(FAMILIES[name].labels, values)
            found[name].samples.append((before + own + after, value))
    yield from found.values()


def by_stream(
    snapshots: Mapping[str, gglm.Snapshot],
    budget: int,
    forecasts: Mapping[str, gglm.Forecast | None] | None,
) -> Iterator[tuple[str, list[Sample]]]:
    """Each stream's samples, before any of them becomes text."""
    # Small streams go first and leave what they do not need to the larger ones.
    by_size = sorted(snapshots, key=lambda stream: len(snapshots[stream].parameters))
    for index, stream in enumerate(by_size):
        snapshot, forecast = snapshots[stream], forecasts.get(stream) if forecasts else None
        samples, omitted = _budgeted(snapshot, forecast, budget // (len(by_size) - index))
        budget -= len(samples)
        yield stream, [*samples, *_always(snapshot, omitted)]


@lru_cache(maxsize=4096)  # bounded, since names are users' text; a miss only costs time
def _around_stream(names: tuple[str, ...], values: tuple[str, ...]) -> tuple[str, str]:
    """The labels that sort before and after `stream`, as text. Many streams share them."""
    pairs = sorted(zip(names, values, strict=True))
    before = "".join(labelled(name, value) + "," for name, value in pairs if name < "stream")
    return before, "".join("," + labelled(name, value) for name, value in pairs if name > "stream")


def _always(snapshot: gglm.Snapshot, omitted: int) -> Iterator[Sample]:
    """The series that alerts need. The budget does not apply to them."""
    alarms, outcomes = snapshot.alarms.values(), list(snapshot.outcomes.values())
    verdicts = [link.verdict for link in snapshot.links]
    values = {
        "steps_total": snapshot.steps,
        "epsilon": snapshot.epsilon,
        "guarantee_exact": snapshot.guarantee == "exact",
        "warnings": len(doubts.contradictions(snapshot)),
        "rejected_locations": outcomes.count(gglm.Outcome.REJECTED),
        "certified_links": verdicts.count("certified"),
        "doubtful_links": verdicts.count("doubtful"),
        "likely_links": verdicts.count("likely"),
        "checked": snapshot.checked_from is not None,
        "regime_steps": snapshot.steps - snapshot.regime_start,
        "stream_changes_total": sum(alarm.changes for alarm in alarms),
        "omitted_series": omitted,
    }
    values |= {f"spectral_radius_{k}": v for k, v in snapshot.spectral_radius._asdict().items()}
    yield from ((name, (), value) for name, value in values.items())
    failed = Counter[str](check.check for check in snapshot.checks)
    yield from (("failed_checks", (check,), failed[check]) for check in doubts.FINDINGS)
    for limit in next(iter(alarms)).surprises:
        yield "stream_surprises_total", (f"{limit:g}",), sum(a.surprises[limit] for a in alarms)


def _budgeted(
    snapshot: gglm.Snapshot, forecast: gglm.Forecast | None, room: int
) -> tuple[list[Sample], int]:
    """At most `room` samples, and how many were left out."""
    kinds, targets = bounds_by_kind(snapshot), len(snapshot.outcomes)
    del kinds["spectral_radius"]  # `_always` has it
    parts = [Part(kind, len(chosen.rows), len(_SIDES)) for kind, chosen in kinds.items()]
    # The order decides only between parts of equal size. Locations follow the branching ratios.
    parts.insert(list(kinds).index("branching") + 1, Part("location", targets, _LOCATION_SERIES))
    if forecast:
        # The last count, and a mean with its two bounds for each step ahead.
        parts.append(Part("forecast", targets, 1 + 3 * len(forecast.mean)))
    links, verdicts = snapshot.links, Verdicts(snapshot)
    reasons = [len(link.reasons) for link in links]
    most = max(reasons, default=0)
    parts.append(Part("verdict", len(links), 1 + most, unused=most * len(links) - sum(reasons)))
    parts.append(Part("check", len(snapshot.checks), 1))
    parts, samples = [part for part in parts if part.rows], list[Sample]()
    wanted = sum(part.size for part in parts)
    # Each part has an equal claim, so that no kind crowds out the links.
    for index, part in enumerate(sorted(parts, key=lambda part: part.size)):
        kind, share = part.kind, (room - len(samples)) // (len(parts) - index)
        count = part.rows if part.size <= share else share // part.width
        if not count:
            continue
        if kind == "location":
            samples += _locations(snapshot, count)
        elif kind == "verdict":
            samples += _verdicts(verdicts.links[:count])
        elif kind == "check":
            failed = snapshot.checks[:count]
            samples += [("location_check_failed", (c.target, c.check), 1) for c in failed]
        elif kind in kinds:
            samples += _bounds(kind, kinds[kind], count, verdicts)
        elif forecast:
            samples += _forecasts(forecast, count)
    return samples, wanted - len(samples)


def _bounds(kind: str, chosen: Selection, count: int, verdicts: Verdicts) -> Iterator[Sample]:
    bounds, rows = chosen if count == len(chosen.rows) else chosen.strongest(count, verdicts)
    for row in rows.tolist():
        label = bounds.labels[row]
        values = tuple(
            lag_text(label) if key == "lag" else getattr(label, key) for key in _KINDS[kind].labels
        )
        for side in _SIDES:
            yield f"{kind}_{side}", values, getattr(bounds, side).item(row)


def _verdicts(links: Sequence[RankedLink]) -> Iterator[Sample]:
    for link, evidence, _ in links:
        ends = link.target, link.source
        if link.verdict == "likely":  # `link_certified` would call it doubtful
            yield "likely_link_evidence", ends, evidence
        else:
            yield "link_certified", ends, link.verdict == "certified"
        for reason in link.reasons:
            yield "link_reason", (*ends, reason), 1


def _locations(snapshot: gglm.Snapshot, count: int) -> Iterator[Sample]:
    outcomes, alarms = snapshot.outcomes, snapshot.alarms
    # If there is no room for all, rejected locations come first, and then those with changes.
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
