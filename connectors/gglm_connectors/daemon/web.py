"""The daemon's routes."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from http import HTTPStatus

from gglm_connectors.daemon import metrics
from gglm_connectors.daemon.past import Past
from gglm_connectors.daemon.solve_scheduler import SolveScheduler
from gglm_connectors.daemon.solver_thread import SolveResult
from gglm_connectors.daemon.status import Status
from gglm_connectors.listener import METRICS_TEXT, Reply, Route, verdict
from gglm_connectors.options.groups import ServingOptions
from gglm_connectors.outputs.as_json import as_json, json_bytes
from gglm_connectors.outputs.page.dates import Dates
from gglm_connectors.outputs.page.markup import html
from gglm_connectors.outputs.page.view import AHEAD, view
from gglm_connectors.outputs.words.origin import Origin

_JSON = "application/json"
_COMPACTED = "The topic is compacted, so Kafka deletes steps. Set its cleanup.policy to delete."


def routes(
    status: Status, scheduler: SolveScheduler, serving: ServingOptions, origin: Origin | None = None
) -> dict[str, Route]:
    scrape = metrics.scraper(status, scheduler, serving.max_series)
    past = Past(scheduler.history)

    def stuck() -> str | None:
        still = time.monotonic() - status.beat if status.started else 0
        return f"the loop has stood still for {still:.0f}s" if still > serving.stuck_after else None

    def of_stream(content: Callable[[str, SolveResult, list[str]], object]) -> Route:
        def route(query: Mapping[str, list[str]]) -> Reply:
            results = scheduler.solver.results()
            name = query.get("stream", [next(iter(results), "")])[0]
            if name not in results:
                missing = {
                    "error": "no such stream here, or none solved yet",
                    "streams": [*results],
                }
                return Reply(json_bytes(missing), _JSON, HTTPStatus.NOT_FOUND)
            return Reply(json_bytes(content(name, results[name], [*results])), _JSON)

        return route

    def problems(result: SolveResult) -> list[str]:
        return [_COMPACTED] * status.compacted + result.shortfall.sentences()

    def snapshot(name: str, result: SolveResult, streams: list[str]) -> object:
        return as_json(result.snapshot, problems(result), stream=name, streams=streams)

    def page_data(name: str, result: SolveResult, streams: list[str]) -> object:
        estimator, trace = result.estimator, past.trace(name, result)
        forecast = estimator.forecast(AHEAD, reuse=result.forecast)
        own = replace(origin or Origin(), grid=result.grid)
        dates = Dates(own, estimator.rates(), result.on_grid)
        found = view(name, result.snapshot, trace, forecast, estimator.options, dates)
        found["problems"][:0] = problems(result)
        if problem := stuck() or status.not_ready():
            found["problems"].insert(0, f"These bounds may be out of date: {problem}.")
        return found | {"streams": streams}

    return {
        "/": lambda _: Reply(html(None).encode(), "text/html; charset=utf-8"),
        "/snapshot.json": of_stream(snapshot),
        # Only the page's own scripts read this one, so its form may change.
        "/_view.json": of_stream(page_data),
        "/metrics": lambda _: Reply(scrape(), METRICS_TEXT),
        "/startupz": lambda _: verdict(None if status.started else "compiling"),
        "/healthz": lambda _: verdict(stuck()),
        "/readyz": lambda _: verdict(stuck() or status.not_ready()),
    }
