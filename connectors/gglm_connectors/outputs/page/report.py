"""The page as a file, for `replay --report`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gglm
from gglm_connectors.outputs import atomic_files
from gglm_connectors.outputs.history import HistoryPoint
from gglm_connectors.outputs.page.dates import Dates
from gglm_connectors.outputs.page.markup import html
from gglm_connectors.outputs.page.trace import Trace
from gglm_connectors.outputs.page.trust import Result, Trust
from gglm_connectors.outputs.page.view import AHEAD, view
from gglm_connectors.outputs.placebo import PlaceboResult
from gglm_connectors.outputs.words.origin import Origin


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

    def add(self, point: HistoryPoint) -> None:
        trace = self._traces.get(point.stream, Trace())
        if trace.points and trace.points[-1].steps >= point.snapshot.steps:
            trace = Trace()  # the stream has begun again, so the old points are of another model
        self._traces[point.stream] = trace.extended(point.snapshot, point.time)

    def finish(
        self,
        point: HistoryPoint,
        estimator: gglm.Estimator,
        notes: Sequence[str],
        placebo: PlaceboResult | None,
        origin: Origin,
    ) -> None:
        trace = self._traces.get(point.stream) or Trace().extended(point.snapshot, point.time)
        dates = Dates(origin, estimator.rates())
        forecast = estimator.forecast(AHEAD)
        found = view(point.stream, point.snapshot, trace, forecast, estimator.options, dates)
        found["notes"] += notes
        if placebo:
            _add_placebo(found, placebo, origin)
        self.views.append(found)


def _add_placebo(found: dict[str, Any], placebo: PlaceboResult, origin: Origin) -> None:
    text = " ".join([*placebo.counts, *placebo.warnings(origin), *placebo.notes])
    if not any(placebo.certified):
        found["checks"].append(Result("Placebos", "clear", "certify nothing", text)._asdict())
        return
    found["checks"].insert(0, Result("Placebos", "found", "certify links", text)._asdict())
    detail = "Copies in which no location can drive another certify links too."
    if found["trust"]["in_doubt"]:
        detail += f" {found['trust']['title']}. {found['trust']['detail']}"
    found["trust"] = Trust("Certified links may be false", detail, in_doubt=True)._asdict()
