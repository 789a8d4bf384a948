"""One stream's results as the data that the page's scripts draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import gglm
from gglm_connectors.outputs.page.trace import Trace
from gglm_connectors.outputs.ranking import Rows, bounds_by_kind, lag_text, strongest
from gglm_connectors.outputs.verdict import advice, headline, remarks

AHEAD = 12  # steps of forecast
_LINKS = 20_000  # the most that a page holds, of totals and again of single lags
_CHARTS = 600  # links with a history


def view(
    name: str, snapshot: gglm.Snapshot, trace: Trace, forecast: gglm.Forecast, notes: Sequence[str]
) -> dict[str, Any]:
    """What the page's scripts draw. Locations are given by their place in `targets`."""
    kinds, totals = bounds_by_kind(snapshot), snapshot.totals
    index = {target: place for place, target in enumerate(snapshot.outcomes)}

    def links(kind: str, rows: Rows) -> list[list[object]]:
        bounds = kinds[kind][0]
        return [
            [
                index[str(label.source)],
                index[str(label.target)],
                lag_text(label),
                *_values(bounds, row),
            ]
            for row in rows
            for label in [bounds.labels[row]]
        ]

    ranked = strongest(*kinds["total_influence"], _LINKS)
    history = np.array(
        [point.values[:, np.r_[0, 1 + ranked[:_CHARTS]]] for point in trace.points], float
    )
    history = np.where(abs(history) < 1e29, history, np.nan).round(5).transpose(2, 1, 0)
    alarms = snapshot.alarms.values()
    return {
        "stream": name,
        "steps": snapshot.steps,
        "headline": headline(snapshot)[1],
        "status": snapshot.status,
        "problems": [*advice(snapshot), *remarks(snapshot)],
        "notes": notes,
        "regimeStart": snapshot.regime_start,
        "radius": snapshot.spectral_radius,
        "certified": len(snapshot.certified),
        "linkCount": len(totals),
        "targets": list(index),
        "outcomes": list(snapshot.outcomes.values()),
        "baselines": [_values(snapshot.parameters, row) for row in kinds["baseline"][1]],
        "branching": [interval for _, interval in snapshot.branching],
        "bursts": [alarm.surprises[1e-6] for alarm in alarms],
        "changeCounts": [alarm.changes for alarm in alarms],
        "changes": [[change.step, index[change.target]] for change in snapshot.changes],
        "links": links("total_influence", ranked),
        "lagged": links("influence", np.sort(strongest(*kinds["influence"], _LINKS))),
        "marks": [
            [point.steps, point.time and f"{point.time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")]
            for point in trace.points
        ],
        "history": history.tolist(),
        "latest": forecast.latest.T.tolist(),
        "forecast": np.transpose(
            [forecast.mean.round(4), *forecast.interval()], (2, 0, 1)
        ).tolist(),
    }


def _values(bounds: gglm.Bounds, row: int) -> list[float]:
    return [side.item(row) for side in (bounds.estimate, bounds.lower, bounds.upper)]
