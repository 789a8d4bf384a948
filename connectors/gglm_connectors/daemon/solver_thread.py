"""Solves on a thread of their own, so that consuming and scrapes never wait for one."""

import threading
import time
import traceback
from dataclasses import dataclass
from logging import ERROR
from typing import NamedTuple

import gglm
from gglm_connectors.daemon.news import log_news, log_shortfall
from gglm_connectors.logs import log
from gglm_connectors.outputs.page.trace import Trace
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams.shortfall import Shortfall

# Jobs that may wait. Each holds a copy of an estimator, so more would cost memory and freshness,
# and with fewer the solver would run dry between two polls.
QUEUE = 64
_LONGEST_TURN = 0.5  # seconds; the longest that the loop stops reading for the solver's sake
_STOP_WAIT = 2.0  # seconds; a solve that is still running then must not hold up the exit


class StreamKey(NamedTuple):
    partition: int
    name: str


@dataclass(frozen=True)
class SolveJob:
    estimator: gglm.Estimator  # a copy that nobody else touches
    grid: TimeGrid
    last_step: int
    reached: int  # `Stream.reached`
    taken_at: float  # when the copy was made
    hurried: bool  # the daemon is catching up, so the forecast gets no new fit
    shortfall: Shortfall
    on_grid: bool  # the estimator's step numbers are the grid's, as no wrong clock shifted them


class FitTotals(NamedTuple):
    """Since this member took the stream up, over the steps that had a rate."""

    events: float = 0.0
    expected: float = 0.0


@dataclass(frozen=True)
class SolveResult:
    snapshot: gglm.Snapshot
    grid: TimeGrid
    last_step: int
    reached: int
    taken_at: float
    duration: float
    forecast: gglm.Forecast | None
    fitted_at: int  # the steps that the forecast's model had seen
    estimator: gglm.Estimator
    trace: Trace
    shortfall: Shortfall
    on_grid: bool
    fit: FitTotals
    resumed_at: float | None  # when this member took it up from a stored state; None if it is new


class Solver:
    """Streams take turns. A newer job replaces one that still waits, and keeps its place."""

    def __init__(self, forecast_steps: int) -> None:
        self.failures, self._ahead = 0, forecast_steps
        self._jobs: dict[StreamKey, SolveJob] = {}
        self._results: dict[StreamKey, SolveResult] = {}
        self._running: StreamKey | None = None
        self._stopped, self._may_start, self._started_at = False, True, 0.0
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="solver", daemon=True)
        self._thread.start()

    def has_room(self, key: StreamKey) -> bool:
        with self._changed:
            return key in self._jobs or len(self._jobs) < QUEUE

    def offer(self, key: StreamKey, job: SolveJob) -> None:
        with self._changed:
            self._jobs[key] = job
            if self._may_start:
                self._changed.notify_all()

    def forget(self, key: StreamKey) -> None:
        with self._changed:
            self._jobs.pop(key, None)
            self._results.pop(key, None)
            if self._running == key:
                self._running = None

    def results(self) -> dict[str, SolveResult]:
        """The latest of each stream. Of a key that is in two partitions, the one further on."""
        with self._changed:
            results = self._results.copy()

        def rank(key: StreamKey) -> tuple[str, int, int]:
            return key.name, results[key].reached, results[key].snapshot.steps

        return {key.name: results[key] for key in sorted(results, key=rank)}

    def take_turn(self, seconds: float | None) -> None:
        """Let solves run for this long while the caller waits; None lets them run freely.

        Two busy threads fight over the interpreter lock, and both end up far below half speed.
        """
        with self._changed:
            self._may_start = True
            self._changed.notify_all()
            if seconds is not None:
                # A solve that has outlasted a whole turn goes on beside the loop, which does not
                # wait for it again.
                if not self._running or time.monotonic() - self._started_at < _LONGEST_TURN:
                    self._changed.wait_for(self._idle, min(seconds, _LONGEST_TURN))
                self._may_start = False

    def _idle(self) -> bool:
        return not self._jobs and not self._running

    def wait(self) -> None:
        """Until every job is done."""
        self.take_turn(None)
        with self._changed:
            self._changed.wait_for(self._idle)

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
        self._thread.join(timeout=_STOP_WAIT)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: (self._jobs and self._may_start) or self._stopped)
                if self._stopped:
                    return
                self._running = key = next(iter(self._jobs))
                self._started_at = time.monotonic()
                job, before = self._jobs.pop(key), self._results.get(key)
            result = self._solve(key.name, job, before)
            with self._changed:
                if result and self._running:
                    self._results[key] = result
                self._running = None
                # Waking the loop after every solve would make each a third slower.
                if self._idle():
                    self._changed.notify_all()

    def _solve(self, name: str, job: SolveJob, before: SolveResult | None) -> SolveResult | None:
        start = time.monotonic()
        estimator, forecast, fitted_at = job.estimator, None, job.estimator.steps
        try:
            snapshot, rates = estimator.solve(), estimator.rates()
            # The forecast's fit costs more than the bounds, and a few more steps hardly move it.
            # It is reused until a fifth of the steps, or 1,000, are new; when hurried, half.
            grown = fitted_at // 2 if job.hurried else min(fitted_at // 5, 1000)
            if before and before.forecast and fitted_at - before.fitted_at <= grown:
                forecast = estimator.forecast(self._ahead, reuse=before.forecast)
                fitted_at = before.fitted_at
            elif self._ahead and not job.hurried:
                forecast = estimator.forecast(self._ahead)
        except Exception:  # one stream's failure must not stop the solves of the others
            self.failures += 1
            log(ERROR, "solve failed", stream=name, exception=traceback.format_exc())
            return None
        log_news(name, snapshot, before.snapshot if before else None)
        log_shortfall(name, job.shortfall, before.shortfall if before else Shortfall())
        trace = (before.trace if before else Trace()).extended(
            snapshot, job.grid.time(job.last_step)
        )
        fit = before.fit if before else FitTotals()
        if rates:  # rounding must not make a counter fall, which Prometheus takes for a reset
            fit = FitTotals(rates.total_events, max(rates.total_expected, fit.expected))
        resumed_at = job.taken_at if rates and rates.edges[0] else None
        return SolveResult(
            snapshot=snapshot,
            grid=job.grid,
            last_step=job.last_step,
            reached=job.reached,
            taken_at=job.taken_at,
            duration=time.monotonic() - start,
            forecast=forecast,
            fitted_at=fitted_at,
            estimator=estimator,
            trace=trace,
            shortfall=job.shortfall,
            on_grid=job.on_grid,
            fit=fit,
            resumed_at=before.resumed_at if before else resumed_at,
        )
