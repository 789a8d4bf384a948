"""Snapshots as Prometheus series, within a budget."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

import gglm

_SIDES = {"estimate": "estimate", "lower": "lower bound", "upper": "upper bound"}
# In the order in which they claim the budget.
_KINDS = {
    "contrast": (("name",), "A sum that the config names"),
    "branching": (("target",), "A location's influences, summed over sources and lags"),
    "baseline": (("target",), "Events per step that nothing triggered"),
    "influence": (("target", "source", "lag"), "Extra events at target per event at source"),
    "total_influence": (("target", "source"), "An influence, summed over lags"),
    "covariate": (("target", "name"), "Extra events at target per unit of a covariate"),
    "season": (("target", "name"), "The baseline at one knot of a season"),
}
_PER_LOCATION = {
    "dispersion": "Observed variance over mean.",
    "location_rejected": "1 if no parameters in the prior set fit the location.",
    "location_warming_up": "1 if the location has too few steps for bounds.",
}
_PER_STREAM = {
    "epsilon": "The chance that any interval of the stream ever misses.",
    "guarantee_exact": "1 if the guarantee is exact, 0 if dispersion is estimated.",
    "warnings": "How many of the model's assumptions the data contradict.",
    "rejected_locations": "Locations that no parameters in the prior set fit.",
    "omitted_series": "Series left out to stay within the budget.",
}


def tables(snapshot: gglm.Snapshot) -> dict[str, tuple[gglm.Bounds, NDArray[np.int64]]]:
    """For each kind of bound, the table that holds it and its rows there."""
    is_link = np.array([label.lag > 0 for label in snapshot.parameters.labels])
    part = {"baseline": np.flatnonzero(~is_link), "influence": np.flatnonzero(is_link)}
    whole = {
        "contrast": snapshot.contrasts,
        "branching": snapshot.branching,
        "total_influence": snapshot.totals,
        "covariate": snapshot.covariates,
        "season": snapshot.seasons,
    }
    return {
        kind: (snapshot.parameters, part[kind])
        if kind in part
        else (whole[kind], np.arange(len(whole[kind])))
        for kind in _KINDS
    }


def lags(label: gglm.Label) -> str:
    return f"{label.lag}-{label.last_lag}" if label.last_lag else str(label.lag)


def _value(label: gglm.Label, key: str) -> str:
    return lags(label) if key == "lag" else str(getattr(label, key))


def families(
    snapshots: Mapping[str, gglm.Snapshot],
    budget: int,
    forecasts: Mapping[str, gglm.Forecast] | None = None,
) -> Iterator[Metric]:
    gauges = {
        f"{kind}_{side}": GaugeMetricFamily(
            f"gglm_{kind}_{side}", f"{text}: {word}.", labels=["stream", *labels]
        )
        for kind, (labels, text) in _KINDS.items()
        for side, word in _SIDES.items()
    }
    for table, labels in ((_PER_LOCATION, ["stream", "target"]), (_PER_STREAM, ["stream"])):
        gauges |= {n: GaugeMetricFamily(f"gglm_{n}", t, labels=labels) for n, t in table.items()}
    steps = CounterMetricFamily("gglm_steps", "Steps behind the bounds.", labels=["stream"])

    # Small streams go first and leave what they do not need to the larger ones.
    by_size = sorted(snapshots.items(), key=lambda item: len(item[1].parameters))
    room = budget // len(_SIDES)
    for index, (stream, snapshot) in enumerate(by_size):
        used, omitted = _add_stream(gauges, stream, snapshot, room // (len(by_size) - index))
        room -= used
        rejected = sum(outcome == gglm.Outcome.REJECTED for outcome in snapshot.outcomes.values())
        exact, warnings = snapshot.guarantee == "exact", len(snapshot.warnings)
        values = snapshot.epsilon, exact, warnings, rejected, omitted * len(_SIDES)
        for name, value in zip(_PER_STREAM, values, strict=True):
            gauges[name].add_metric([stream], value)
        steps.add_metric([stream], snapshot.steps)
    yield from gauges.values()
    yield steps


def _add_stream(
    gauges: Mapping[str, GaugeMetricFamily], stream: str, snapshot: gglm.Snapshot, room: int
) -> tuple[int, int]:
    """Add up to `room` groups of three series. Returns how many it added and left out."""
    kinds = tables(snapshot)
    left = room
    wanted = len(snapshot.outcomes) + sum(len(rows) for _, rows in kinds.values())
    for kind, (bounds, rows) in kinds.items():
        if kind == "influence":
            left -= _add_locations(gauges, stream, snapshot, left // 2)
        if len(rows) > left:
            # The strongest: furthest from zero for certain, and then by estimate.
            certain = np.maximum(np.maximum(bounds.lower[rows], -bounds.upper[rows]), 0)
            rows = np.sort(rows[np.lexsort((-abs(bounds.estimate[rows]), -certain))[:left]])
        left -= len(rows)
        keys = _KINDS[kind][0]
        labels = [[stream, *(_value(bounds.labels[row], key) for key in keys)] for row in rows]
        for side in _SIDES:
            for label, value in zip(labels, getattr(bounds, side)[rows].tolist(), strict=True):
                gauges[f"{kind}_{side}"].add_metric(label, value)
    return room - left, wanted - (room - left)


def _add_locations(
    gauges: Mapping[str, GaugeMetricFamily], stream: str, snapshot: gglm.Snapshot, room: int
) -> int:
    outcomes = snapshot.outcomes
    # Bounds that ignore the prior set must not lose their mark to the budget before others do.
    targets = sorted(outcomes, key=lambda target: outcomes[target] != gglm.Outcome.REJECTED)[:room]
    for target in targets:
        marks = [outcomes[target] == o for o in (gglm.Outcome.REJECTED, gglm.Outcome.WARMING_UP)]
        for name, value in zip(_PER_LOCATION, [snapshot.dispersion[target], *marks], strict=True):
            gauges[name].add_metric([stream, target], value)
    return len(targets)
