"""`gglm replay`."""

import gc
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from gglm_connectors.cli.flags import FILES_HELP, AsIfPoisson, Json, Tables
from gglm_connectors.errors import UsageError
from gglm_connectors.options.groups import (
    FileOptions,
    InputOptions,
    KafkaOptions,
    MessageOptions,
    ModelOptions,
    ServingOptions,
)
from gglm_connectors.options.prometheus import PrometheusOptions, reads_prometheus


def replay(
    model: ModelOptions,
    file_options: FileOptions,
    input_options: InputOptions,
    kafka: KafkaOptions,
    prometheus: PrometheusOptions,
    messages: MessageOptions,
    files: Annotated[list[Path] | None, typer.Argument(help=FILES_HELP)] = None,
    auto: Annotated[
        bool,
        typer.Option(
            "--auto", help="Choose the bin, lags, seasons, signs and drift, unless given."
        ),
    ] = False,
    json: Json = False,
    tables: Tables = False,
    stream: Annotated[str | None, typer.Option(help="The stream's name, or Kafka key.")] = None,
    forecast: Annotated[
        int, typer.Option(min=0, max=1000, help="Also forecast this many steps.")
    ] = 0,
    as_if_poisson: AsIfPoisson = False,
    recovery: Annotated[
        bool,
        typer.Option("--recovery", help="Also print the paper's bounds on the estimate's error."),
    ] = False,
    placebo: Annotated[
        int,
        typer.Option(
            min=0,
            max=1000,
            help="Also replay this many copies with each location shifted in time, and count "
            "the false links that they certify.",
        ),
    ] = 0,
    report: Annotated[
        Path | None, typer.Option(help="Write a page of charts as one HTML file.")
    ] = None,
    history: Annotated[Path | None, typer.Option(help="Write bounds over time as Parquet.")] = None,
    openmetrics: Annotated[
        Path | None, typer.Option(help="Write them for promtool to backfill.")
    ] = None,
    record_every: Annotated[
        int | None,
        typer.Option(min=1, help="Steps between those points. By default up to 200 in all."),
    ] = None,
    save_state: Annotated[
        str | None, typer.Option(help="Save to this --state, for `gglm run` to carry on from.")
    ] = None,
) -> None:
    """Estimate from files, a range of a Kafka topic or Prometheus, and print the bounds."""
    # Imports and reading make many objects and few cycles, so collecting them is wasted time.
    gc.set_threshold(50_000)
    from gglm_connectors import logs
    from gglm_connectors.checkpoints.store import Store
    from gglm_connectors.jobs.placebo import Placebo
    from gglm_connectors.jobs.reading import Reading
    from gglm_connectors.jobs.recorder import Recorder
    from gglm_connectors.jobs.replay import final_point, save
    from gglm_connectors.outputs import atomic_files, sections, terminal
    from gglm_connectors.outputs import history as history_file
    from gglm_connectors.outputs.page.report import Report
    from gglm_connectors.outputs.prometheus import backfill as openmetrics_file

    logs.start("text", quiet=True)
    if files and prometheus.prometheus:
        raise UsageError("give a file or --prometheus, not both")
    queried = reads_prometheus(prometheus, kafka, file_options)
    if not (files or queried or kafka.bootstrap or kafka.topic):
        raise UsageError("give a file, or --bootstrap and --topic, or --prometheus and --query")
    # Only keys and labels can divide the input into several streams.
    if placebo and not stream and (prometheus.stream_label if queried else not files):
        whole = "query" if queried else "topic"
        raise UsageError(f"--placebo takes one stream of a {whole}: name it with --stream")
    atomic_files.keep_apart([*(files or []), model.neighbours], [history, openmetrics, report])
    if store := Store(save_state) if save_state else None:
        store.partitions()  # a store that cannot be reached should not wait for a long replay
    with ExitStack() as stack:
        sinks = [stack.enter_context(history_file.to_file(history))] if history else []
        if openmetrics:
            budget = ServingOptions().max_series
            sinks.append(stack.enter_context(openmetrics_file.to_file(openmetrics, budget)))
        reporter = stack.enter_context(Report.to_file(report)) if report else None
        placebos = stack.enter_context(Placebo.on_disk(placebo)) if placebo else None
        recorder = Recorder([*sinks, reporter.add] if reporter else sinks, record_every, placebos)
        groups = model, file_options, input_options, kafka, prometheus, messages
        reading = Reading(files or [], stream, *groups)
        replayed, rules = reading.run(recorder, auto)
        points = [final_point(one) for one in replayed]
        # Placebos can be refused, so they come before anything is saved.
        trials = [
            placebos.run(one.stream.estimator, one.stream.grid, point.snapshot)
            if placebos
            else None
            for point, one in zip(points, replayed, strict=True)
        ]
        if store:
            save(store, replayed, rules)
        origins = [reading.origin(one, recorder) for one in replayed]
        for point, one, trial, origin in zip(points, replayed, trials, origins, strict=True):
            recorder.finish(point)
            if reporter:
                reporter.finish(point, one.stream.estimator, one.notes, trial, origin)
    paths = {
        "report": report,
        "history": history,
        "openmetrics": openmetrics,
        "save_state": save_state,
    }
    written = {name: str(path) for name, path in paths.items() if path}
    for point, one, trial, origin in zip(points, replayed, trials, origins, strict=True):
        label = {"stream": point.stream} if stream or not files else {}
        estimator, extras = one.stream.estimator, [trial.section()] if trial else []
        if auto:
            extras.append(
                terminal.Section({"options": origin.options, "chosen": origin.chosen}, [])
            )
        if forecast:
            extras.append(
                sections.forecast(estimator.forecast(forecast, as_if_poisson=as_if_poisson))
            )
        if recovery:
            extras.append(sections.recovery(estimator, point.snapshot))
        terminal.show(
            point.snapshot,
            json,
            one.notes + (trial.notes if trial else []),
            extras,
            origin=origin,
            tables=tables,
            written=written if one is replayed[-1] else {},
            **label,
        )
