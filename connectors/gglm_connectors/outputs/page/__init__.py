"""The page that `run` and `demo` serve, and that `replay --report` writes. It needs no network."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

import gglm
from gglm_connectors.outputs import atomic_files, terminal
from gglm_connectors.outputs.history import Point
from gglm_connectors.outputs.page.trace import Trace
from gglm_connectors.outputs.prometheus import series

AHEAD = 12  # steps of forecast
_LINKS = 20_000  # the most that a page holds, of totals and again of single lags
_CHARTS = 600  # links with a history
_SCRIPTS = "dom.js", "charts.js", "network.js", "heatmap.js", "page.js"


def html(views: Sequence[dict[str, Any]] | None) -> str:
    """With no views, the page asks its server for them."""
    folder = files(__name__)
    script = "\n".join(folder.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    template = jinja2.Template(folder.joinpath("page.html").read_text("utf-8"), autoescape=True)
    page: str = template.render(
        style=folder.joinpath("page.css").read_text("utf-8"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=terminal.encode(views).replace("<", "\\u003c"),
    )
    return page


def view(
    name: str, snapshot: gglm.Snapshot, trace: Trace, forecast: gglm.Forecast, notes: Sequence[str]
) -> dict[str, Any]:
    """What the page's scripts draw. Locations are given by their place in `targets`."""
    kinds, totals = series.tables(snapshot), snapshot.totals
    index = {target: place for place, target in enumerate(snapshot.outcomes)}

    def links(kind: str, rows: series.Rows) -> list[list[object]]:
        bounds = kinds[kind][0]
        return [
            [
                index[str(label.source)],
                index[str(label.target)],
                series.lags(label),
                *_values(bounds, row),
            ]
            for row in rows
            for label in [bounds.labels[row]]
        ]

    ranked = series.strongest(*kinds["total_influence"], _LINKS)
    history = np.array(
        [mark.values[:, np.r_[0, 1 + ranked[:_CHARTS]]] for mark in trace.marks], float
    )
    history = np.where(abs(history) < 1e29, history, np.nan).round(5).transpose(2, 1, 0)
    alarms = snapshot.alarms.values()
    return {
        "stream": name,
        "steps": snapshot.steps,
        "headline": terminal.headline(snapshot)[1],
        "status": snapshot.status,
        "problems": [*terminal.advice(snapshot), *terminal.remarks(snapshot)],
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
        "lagged": links("influence", np.sort(series.strongest(*kinds["influence"], _LINKS))),
        "marks": [
            [mark.steps, mark.time and f"{mark.time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")]
            for mark in trace.marks
        ],
        "history": history.tolist(),
        "latest": forecast.latest.T.tolist(),
        "forecast": np.transpose(
            [forecast.mean.round(4), *forecast.interval()], (2, 0, 1)
        ).tolist(),
    }


def _values(bounds: gglm.Bounds, row: int) -> list[float]:
    return [side.item(row) for side in (bounds.estimate, bounds.lower, bounds.upper)]


class Report:
    def __init__(self) -> None:
        self.views: list[dict[str, Any]] = []
        self._traces: dict[str, Trace] = {}

    @classmethod
    @contextmanager
    def to_file(cls, path: Path) -> Iterator["Report"]:
        with atomic_files.replacing(path) as draft:
            yield (report := cls())
            draft.write_text(html(report.views), "utf-8")

    def add(self, point: Point) -> None:
        trace = self._traces.get(point.stream, Trace())
        self._traces[point.stream] = trace.extended(point.snapshot, point.time)

    def finish(self, point: Point, forecast: gglm.Forecast, notes: Sequence[str]) -> None:
        trace = self._traces.get(point.stream) or Trace().extended(point.snapshot, point.time)
        self.views.append(view(point.stream, point.snapshot, trace, forecast, notes))
