"""A replay from start to end of its source, with the user's model or the one that --auto picks."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gglm_connectors.jobs.auto import sources
from gglm_connectors.jobs.auto.search import Search
from gglm_connectors.jobs.model import Edges, load_edges, mentioned_in
from gglm_connectors.jobs.recorder import Recorder
from gglm_connectors.jobs.replay import (
    Feeder,
    Replayed,
    from_kafka,
    from_prometheus,
    from_table,
    open_table,
)
from gglm_connectors.options import spelling, units
from gglm_connectors.options.groups import (
    FileOptions,
    InputOptions,
    KafkaOptions,
    MessageOptions,
    ModelOptions,
)
from gglm_connectors.options.prometheus import PrometheusOptions
from gglm_connectors.outputs.words.origin import Origin
from gglm_connectors.streams.estimator_factory import EstimatorFactory
from gglm_connectors.streams.stream import Rules
from gglm_connectors.tables.reader import Reader
from gglm_connectors.tables.table import Inputs

_QUERY_STEP = "1min"  # under --auto; the usual scrape intervals all divide it


@dataclass
class Reading:
    """After `run`, the options are those in force."""

    files: list[Path]
    stream: str | None
    model: ModelOptions
    file_options: FileOptions
    input_options: InputOptions
    kafka: KafkaOptions
    prometheus: PrometheusOptions
    messages: MessageOptions
    chosen: tuple[str, ...] | None = None  # by --auto, and why

    def run(self, recorder: Recorder, auto: bool) -> tuple[list[Replayed], Rules]:
        edges = load_edges(self.model)
        free = Search.free_in(self.model) if auto else None
        if self.files:
            return self._files(recorder, edges, free)
        if free is not None:
            if guessed := bool(self.prometheus.prometheus and not self.input_options.step):
                self.input_options = replace(self.input_options, step=units.span(_QUERY_STEP))
            self._range(sampler := sources.Sampler(), edges)
            search = Search(self.model, edges, self.input_options, free)
            choice = sampler.choice(search, self.file_options)
            step = [f"--step {_QUERY_STEP}, which suits the usual scrape intervals."] * guessed
            self._take(choice._replace(lines=(*choice.lines, *step)))
        return self._range(recorder, edges)

    @property
    def options(self) -> dict[str, Any]:
        return spelling.as_config(self.file_options, self.input_options, self.model)

    def origin(self, replayed: Replayed, recorder: Recorder) -> Origin:
        names = [str(path) for path in self.files]
        stream = ["--stream", self.stream] if self.stream else []
        reach = spelling.as_flags(spelling.as_config(self.prometheus, self.kafka, self.messages))
        return Origin(
            grid=replayed.stream.grid,
            rows=recorder.row_numbers[replayed.stream.estimator],
            source=", ".join(names) or self.prometheus.query or f"topic {self.kafka.topic}",
            command=f"{shlex.join(['gglm', 'replay', *names, *stream])} {reach}".strip(),
            options=self.options,
            chosen=self.chosen,
        )

    def _files(
        self, recorder: Recorder, edges: Edges, free: frozenset[str] | None
    ) -> tuple[list[Replayed], Rules]:
        mentioned = mentioned_in(self.model, edges)
        with Inputs.at(self.files, self.file_options) as inputs:
            if free is not None:
                search = Search(self.model, edges, self.input_options, free)
                self._take(sources.for_files(search, inputs, self.file_options, mentioned))
            reader = Reader(
                inputs.files, self.file_options, self.input_options, self.model, mentioned
            )
            with open_table(inputs, reader, self.model, edges) as (table, factory):
                rules = Rules(factory, self.input_options, self.messages)
                return [from_table(table, rules, self.stream, recorder)], rules

    def _range(self, feeder: Feeder, edges: Edges) -> tuple[list[Replayed], Rules]:
        queried = bool(self.prometheus.prometheus)
        factory = EstimatorFactory(self.model, edges)
        rules = Rules(factory, self.input_options, self.messages, absent_is_missing=queried)
        common = self.kafka, self.file_options, rules, self.stream, feeder
        return from_prometheus(self.prometheus, *common) if queried else from_kafka(*common), rules

    def _take(self, choice: sources.Choice) -> None:
        self.model, self.file_options = choice.model, choice.file_options
        # The daemon has no bins. Its lags mean the same only if its steps are as long.
        limits = replace(self.input_options, step=self.file_options.bin or self.input_options.step)
        flags = spelling.as_flags(spelling.as_config(limits, self.model))
        lines = [*choice.lines]
        if self.model.candidates > 1:
            lines.append("The bounds allow for this choice (--candidates).")
        self.chosen = (*lines, *[f"For gglm run: {flags}"] * bool(flags))
