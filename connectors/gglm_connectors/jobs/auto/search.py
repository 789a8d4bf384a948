"""What --auto may choose, and trial runs of the engine on a sample."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import gglm
from gglm_connectors.errors import UsageError
from gglm_connectors.jobs.auto import candidates
from gglm_connectors.jobs.placebo import between_locations
from gglm_connectors.options.groups import InputOptions, ModelOptions
from gglm_connectors.options.loading import named
from gglm_connectors.steps.block import Block
from gglm_connectors.steps.time_grid import TimeGrid
from gglm_connectors.streams.estimator_factory import EstimatorFactory
from gglm_connectors.streams.stream import feed


class Proposal(NamedTuple):
    model: ModelOptions
    grid: TimeGrid
    reasons: Mapping[str, str]  # by option, for each that has another value than its default
    links: int  # between locations, certified or likely in the trial

    def changed(self, option: str, value: Any, reason: str) -> "Proposal":
        model = replace(self.model, **{option: value})
        return self._replace(model=model, reasons={**self.reasons, option: reason})


@dataclass(frozen=True)
class Search:
    model: ModelOptions  # as the user gave it
    edges: Sequence[tuple[str, str]] | None
    limits: InputOptions
    free: frozenset[str]  # the options to choose
    on_step: Callable[[], None] = field(default=lambda: None)

    @staticmethod
    def free_in(model: ModelOptions) -> frozenset[str]:
        if model.method != "efficient":
            raise UsageError(
                f"--auto needs --method efficient: {model.method} has no lags to group"
            )
        taken = named(model)
        taken |= {"lags"} if "memory" in taken else set()
        taken |= {"drift"} if model.weights == "unit" else set()  # the two do not go together
        return frozenset({"lags", "season", "signed", "drift"} - taken)

    def sources(self, locations: Sequence[str], grid: TimeGrid) -> list[list[int]]:
        """For each target, the locations that may influence it."""
        edges = EstimatorFactory(self.model, self.edges).resolved(locations, grid, None)[
            "neighbours"
        ]
        if edges is None:
            return [list(range(len(locations)))] * len(locations)
        index = {name: place for place, name in enumerate(locations)}
        found = [{place} for place in range(len(locations))]
        for source, target in edges:
            found[index[target]].add(index[source])
        return list(map(sorted, found))

    def counted(self, model: ModelOptions) -> ModelOptions:
        """The model with its share of ε."""
        return replace(model, candidates=candidates.count(model, self.free))

    def estimator(
        self, model: ModelOptions, locations: Sequence[str], grid: TimeGrid
    ) -> gglm.Estimator:
        return EstimatorFactory(self.counted(model), self.edges).create(
            locations, grid, self.limits
        )

    def trial(
        self, model: ModelOptions, locations: Sequence[str], grid: TimeGrid, blocks: Iterable[Block]
    ) -> gglm.Snapshot:
        estimator = self.estimator(model, locations, grid)
        for block in blocks:
            feed("trial", estimator, grid, block)
        self.on_step()
        return estimator.solve()


def believed(snapshot: gglm.Snapshot) -> int:
    return between_locations(snapshot) + between_locations(snapshot, "likely")
