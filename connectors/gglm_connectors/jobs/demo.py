"""A true link and a hidden load through the daemon's own loop, drawn as they are told apart."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

import gglm
from gglm_connectors import logs
from gglm_connectors.daemon import warm_up, web
from gglm_connectors.daemon.loop import Loop
from gglm_connectors.daemon.signals import stop_on_signals
from gglm_connectors.daemon.solve_scheduler import SolveScheduler
from gglm_connectors.daemon.status import Status
from gglm_connectors.errors import UsageError
from gglm_connectors.listener import listening
from gglm_connectors.options.groups import (
    InputOptions,
    MessageOptions,
    ModelOptions,
    ServingOptions,
)
from gglm_connectors.outputs import doubts, progress, terminal
from gglm_connectors.streams.estimator_factory import EstimatorFactory
from gglm_connectors.streams.messages import StoredRecord, encode
from gglm_connectors.streams.partition import Topic
from gglm_connectors.streams.source import Assigned, Ended, Event, Progress, Records
from gglm_connectors.streams.stream import Rules

NAMES = ("db", "api", "web")
TRUTH = {("db", "api"): 0.5}  # by source and target; every other influence is 0
_API_RATE, _LOADED_RATE = 1, 3  # errors a step: the API's own, and the others' at a load of 1
# The load's logarithm wanders with this standard deviation, and forgets its past in 500 steps.
_LOAD_SPREAD, _LOAD_KEPT = 0.5, 0.998
# The stream grows geometrically between these, from very wide intervals to narrow ones.
_FIRST_STEPS = 40
STEPS = 100_000
_FRAME = 0.05  # seconds between polls, so that the picture moves smoothly
_BAR = 21  # characters, from 0 to 1
_COLOURS = {"certified": "green", "likely": "cyan", "doubtful": "yellow", "": "default"}


def counts(seed: int = 0) -> NDArray[np.int64]:
    """All steps, with a column for each of the NAMES."""
    random = np.random.default_rng(seed)
    shocks = random.normal(0, _LOAD_SPREAD * np.sqrt(1 - _LOAD_KEPT**2), STEPS).tolist()
    load = np.exp([*accumulate(shocks, lambda level, shock: _LOAD_KEPT * level + shock)])
    db, web = random.poisson(_LOADED_RATE * load, (2, STEPS))
    api = random.poisson(_API_RATE + TRUTH["db", "api"] * np.r_[0, db[:-1]])
    return np.column_stack([db, api, web])


class _Simulated:
    """Steps come ever faster, so that the bounds seem to close at an even pace."""

    def __init__(self, seconds: float, tick: Callable[[], None]) -> None:
        self._counts, self._seconds, self._tick = counts(), seconds, tick
        self._sent, self._began = 0, 0.0

    def poll(self, timeout: float) -> Sequence[Event]:
        if not self._began:
            return [Assigned(Topic("demo", None, 1), frozenset([0])), Progress()]
        self._tick()
        if self._sent == STEPS:
            return [Ended()]
        time.sleep(min(timeout, _FRAME))
        share = min((time.monotonic() - self._began) / self._seconds, 1)
        first, self._sent = self._sent, round(_FIRST_STEPS * (STEPS / _FIRST_STEPS) ** share)
        rows = enumerate(self._counts[first : self._sent].tolist(), first)
        values = ((t, encode(t, dict(zip(NAMES, row, strict=True)))) for t, row in rows)
        return [Records(0, [StoredRecord(t, b"demo", value) for t, value in values])]

    def seek(self, partition: int, offset: int, recheck: int | None) -> None:
        self._began = time.monotonic()

    def settle(self) -> Sequence[Event]:
        return []

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Nothing is stored."""

    def close(self) -> None:
        """Nothing is open."""


def play(seconds: float, serving: ServingOptions, any_port: bool) -> None:
    stopping, console, status = stop_on_signals(), Console(highlight=False), Status()
    logs.start("text", quiet=True)
    # The load fails checks on purpose. The picture says so, and log lines would tear it.
    logging.getLogger("gglm").setLevel(logging.ERROR)
    rules = Rules(EstimatorFactory(ModelOptions(), edges=None), InputOptions(), MessageOptions())
    with ExitStack() as stack:
        scheduler = stack.enter_context(closing(SolveScheduler(serving.solve_every)))
        routes = web.routes(status, scheduler, serving)
        try:
            url = stack.enter_context(listening(serving.listen, routes))
        except UsageError:
            if not any_port:
                raise
            host, _ = serving.listen
            url = stack.enter_context(listening((host, 0), routes))
        console.print(
            "Simulating errors in three services. There is one true link: db → api. A load\n"
            "that gglm cannot see moves db and web together, which looks like more links.\n"
            f"Watch at {url}/ or scrape {url}/metrics\n"
        )
        with progress.bar("Starting; the first run compiles its loops"):
            warm_up.prepare()
        live, printed = Live(console=console, auto_refresh=False), 10

        def tick(last: bool = False) -> None:
            nonlocal printed
            if result := scheduler.solver.results().get("demo"):
                steps = result.snapshot.steps
                if console.is_terminal:
                    live.update(_frame(result.snapshot), refresh=True)
                elif last or 10 * printed <= steps < STEPS / 2:
                    # A pipe gets a table for each tenfold growth, but none just before the last.
                    console.print(_frame(result.snapshot))
                    printed = steps

        loop = Loop(_Simulated(seconds, tick), rules, status, scheduler=scheduler)
        with live if console.is_terminal else ExitStack():
            loop.run(stopping)
            scheduler.update(loop.partitions, at_once=True)
            scheduler.solver.wait()
            tick(last=True)
        if console.is_terminal and not stopping.is_set:
            console.print(f"Still serving {url}. Press Ctrl-C to stop.")
            while not stopping.is_set:
                status.beat = time.monotonic()
                time.sleep(0.2)  # short enough that Ctrl-C seems to act at once


def _frame(snapshot: gglm.Snapshot) -> Group:
    scale = "0" + " " * (_BAR - 2) + "1"
    table = terminal.new_table(["link", scale], ["truth ●", "bounds", "verdict"])
    verdicts = {(link.source, link.target): link.verdict for link in snapshot.links}
    bounds = {(str(label.source), str(label.target)): found for label, found in snapshot.totals}
    for ends in sorted(bounds, key=lambda ends: ends not in TRUTH):
        truth, verdict = TRUTH.get(ends, 0), verdicts.get(ends, "")
        table.add_row(
            " → ".join(ends),
            _bar(bounds[ends], truth, _COLOURS[verdict]),
            f"{truth:.2f}",
            terminal.cells(bounds[ends])[1],
            Text(verdict, _COLOURS[verdict]),
        )
    return Group(Text(f"After {snapshot.steps:,} steps:"), table, *map(Text, _score(snapshot)))


def _bar(bounds: gglm.Interval, truth: float, colour: str) -> Text:
    low, mark, high = (
        round(np.clip(v, -1, 1) * (_BAR - 1)) for v in (bounds.lower, truth, bounds.upper)
    )
    bar = Text()
    for place in range(_BAR):
        inside = ("━", colour) if low <= place <= high else ("·", "dim")
        bar.append(*(("●", "bold") if place == mark else inside))
    return bar


def _score(snapshot: gglm.Snapshot) -> list[str]:
    """The verdicts against the truth, whether they are right or not."""
    true = [link for link in snapshot.links if (link.source, link.target) in TRUTH]
    lines = [f"The true link is {true[0].verdict if true else 'not yet seen'}."]
    if false := [link for link in snapshot.links if link not in true and link.lower > 0]:
        certified = sum(link.verdict == "certified" for link in false)
        lines.append(
            f"False links whose bounds exclude 0: {len(false)}, with {certified} certified."
        )
    if doubtful := doubts.doubtful(snapshot):
        reasons = [reason for link in doubtful for reason in link.reasons]
        lines.append(f"The {len(doubtful)} doubtful could be {doubts.rivals(reasons)}.")
    if faults := doubts.faults(snapshot):
        lines.append(f"gglm warns that bounds may be wrong: {'; '.join(faults)}.")
    return lines + [doubts.NO_GUARANTEE] * bool(doubts.likely(snapshot)) + [""]
