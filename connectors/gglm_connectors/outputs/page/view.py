"""One stream's results as the data that the page's scripts draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gglm
from gglm_connectors.outputs import doubts
from gglm_connectors.outputs.page.trace import UNBOUNDED, Trace
from gglm_connectors.outputs.ranking import Selection, Verdicts, bounds_by_kind, lag_text
from gglm_connectors.outputs.verdict import BURST, advice, baseline_meaning, headline, remarks

AHEAD = 12  # steps of forecast: enough to show a trend in a small chart
# These two keep the page of a large model small, at the price of its weakest links.
_LINKS = 20_000  # the most that a page holds, of totals and again of single lags
_CHARTS = 600  # the most links that come with their history


def view(
    name: str, snapshot: gglm.Snapshot, trace: Trace, forecast: gglm.Forecast, notes: Sequence[str]
) -> dict[str, Any]:
    """What the page's scripts draw. Locations are given by their place in `targets`."""
    kinds, totals, verdicts = bounds_by_kind(snapshot), snapshot.totals, Verdicts(snapshot)
    index = {target: place for place, target in enumerate(snapshot.outcomes)}

    def links(chosen: Selection) -> list[dict[str, object]]:
        return [
            {
                "source": index[str(label.source)],
                "target": index[str(label.target)],
                "lag": lag_text(label),
                **interval._asdict(),
                **_verdict(verdicts.of(chosen.bounds, row)),
            }
            for row, (label, interval) in zip(chosen.rows.tolist(), chosen.items(), strict=True)
        ]

    ranked, lagged = (
        kinds[kind].strongest(_LINKS, verdicts) for kind in ("total_influence", "influence")
    )
    (radius_history,) = _histories([point.spectral_radius for point in trace.points])
    alarms = snapshot.alarms.values()
    return {
        "stream": name,
        "steps": snapshot.steps,
        "headline": headline(snapshot).guarantee,
        "status": snapshot.status,
        "problems": [*advice(snapshot), *remarks(snapshot)],
        "notes": notes,
        "baselineMeaning": baseline_meaning(snapshot),
        "checked": snapshot.checked_from is not None,
        "failedChecks": [
            {"target": index[check.target], "finding": doubts.FINDINGS[check.check].name}
            for check in snapshot.checks
        ],
        "inDoubt": doubts.any_doubt(snapshot),
        "radiusInDoubt": doubts.radius_in_doubt(snapshot),
        "regimeStart": snapshot.regime_start,
        "radius": snapshot.spectral_radius._asdict(),
        "certified": len(snapshot.certified),
        "likely": len(doubts.likely(snapshot)),
        "likelyMeaning": doubts.NO_GUARANTEE,
        "doubtful": len(doubts.doubtful(snapshot)),
        "linkCount": len(totals),
        "targets": list(index),
        "outcomes": list(snapshot.outcomes.values()),
        "baselines": [interval._asdict() for _, interval in kinds["baseline"].items()],
        "branching": [interval._asdict() for _, interval in snapshot.branching],
        "bursts": [alarm.surprises[BURST] for alarm in alarms],
        "changeCounts": [alarm.changes for alarm in alarms],
        "changes": [{"step": c.step, "target": index[c.target]} for c in snapshot.changes],
        "links": links(ranked),
        "lagged": links(lagged._replace(rows=np.sort(lagged.rows))),
        "points": [
            {
                "steps": point.steps,
                "time": point.time and f"{point.time:%Y-%m-%d %H:%M}".removesuffix(" 00:00"),
            }
            for point in trace.points
        ],
        "radiusHistory": radius_history,
        "linkHistories": _histories([p.totals(ranked.rows[:_CHARTS]) for p in trace.points]),
        "latest": forecast.latest.T.tolist(),
        "forecasts": _forecasts(forecast),
    }


def _verdict(link: gglm.Link | None) -> dict[str, str]:
    """Most influences have none, and then take no room in the page."""
    if not link:
        return {}
    return {"verdict": link.verdict, "word": doubts.in_a_word(link), "why": doubts.why(link)}


def _histories(points: Sequence[NDArray[np.void]]) -> list[dict[str, list[float]]]:
    """From each point's intervals to each interval's values over time, with NaN for unbounded."""

    def series(values: NDArray[np.float64]) -> list[float]:
        # Five decimals are finer than a chart can show, and keep the JSON short.
        found: list[float] = np.where(abs(values) < UNBOUNDED, values, np.nan).round(5).tolist()
        return found

    return [
        {side: series(history[side].astype(float)) for side in gglm.Interval._fields}
        for history in np.array(points).T
    ]


def _forecasts(forecast: gglm.Forecast) -> list[dict[str, list[float]]]:
    """For each target, its values at each step ahead. The rounding keeps the JSON short."""
    sides = np.array([forecast.mean.round(4), *forecast.interval()])
    return [
        {"mean": mean, "lower": lower, "upper": upper}
        for mean, lower, upper in sides.transpose(2, 0, 1).tolist()
    ]
