"""Replays copies of a stream in which no location can drive another.

Each location keeps its own counts in their order, but is shifted in time against the others. So a
link between locations that is certified in a copy is false.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import gglm
from gglm_connectors.errors import UsageError
from gglm_connectors.jobs import shifts
from gglm_connectors.jobs.shifted_copy import shifted
from gglm_connectors.jobs.stored_steps import StoredSteps
from gglm_connectors.outputs import progress
from gglm_connectors.outputs.placebo import PlaceboResult
from gglm_connectors.outputs.words.links import location_numbers
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams.stream import feed


class Placebo:
    """Keeps the steps of a replay as they pass, and afterwards replays its copies."""

    def __init__(self, copies: int, scratch: Path, stack: ExitStack) -> None:
        self._copies, self._scratch, self._stack = copies, scratch, stack
        # By estimator and not by name, since a key may have a part in each of two partitions.
        self._kept: dict[gglm.Estimator, StoredSteps] = {}

    @classmethod
    @contextmanager
    def on_disk(cls, copies: int) -> Iterator["Placebo"]:
        with TemporaryDirectory(prefix="gglm-") as scratch, ExitStack() as stack:
            yield cls(copies, Path(scratch), stack)

    def keep(self, estimator: gglm.Estimator, block: Block) -> None:
        if estimator not in self._kept:
            if len(estimator.locations) < 2:
                raise UsageError("--placebo shifts locations against each other, and there is one")
            stored = StoredSteps(self._scratch, len(estimator.locations))
            self._kept[estimator] = self._stack.enter_context(closing(stored))
        self._kept[estimator].add(block)

    def run(self, estimator: gglm.Estimator, grid: TimeGrid, real: gglm.Snapshot) -> PlaceboResult:
        if not (stored := self._kept.get(estimator)):
            raise UsageError("--placebo has no steps to shift")
        options, steps = estimator.options, stored.last - stored.first + 1
        chosen = shifts.choose(options, stored.width, stored.rows, steps, self._copies)
        certified, likely, usable = [], [], []
        with progress.bar("Replaying placebos") as report:
            for done, offsets in enumerate(chosen.offsets):
                copy = gglm.Estimator(estimator.locations, **options.keywords())
                for block in shifted(stored, chosen, offsets):
                    feed("placebo", copy, grid, block)
                    report((done + copy.steps / stored.rows) / self._copies)
                snapshot = copy.solve()
                certified.append(between_locations(snapshot))
                likely.append(between_locations(snapshot, "likely"))
                usable.append(sum(snapshot.usable_steps.values()))
        return PlaceboResult(
            certified=certified,
            real=between_locations(real),
            period=chosen.period.name if chosen.period else None,
            usable_share=min(usable) / max(sum(real.usable_steps.values()), 1),
            likely=likely,
            real_likely=between_locations(real, "likely"),
        )


def between_locations(snapshot: gglm.Snapshot, verdict: str = "certified") -> int:
    """Links with this verdict, less those of a location to itself or among its own states."""
    location = location_numbers(snapshot)
    return sum(
        link.verdict == verdict and location[link.source] != location[link.target]
        for link in snapshot.links
    )
