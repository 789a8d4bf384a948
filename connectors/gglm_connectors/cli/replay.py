"""`gglm replay`."""

from pathlib import Path
from typing import Annotated

import typer

from gglm_connectors import settings
from gglm_connectors.cli.command import Json
from gglm_connectors.errors import Mistake

_RANGE = "an offset, or a time such as 2026-01-31T12:00Z"


def replay(
    model: settings.Model,
    steps: settings.Input,
    kafka: settings.Kafka,
    messages: settings.Messages,
    files: Annotated[list[Path] | None, typer.Argument(help="Tables of counts.")] = None,
    json: Json = False,
    stream: Annotated[str | None, typer.Option(help="The stream's name, or Kafka key.")] = None,
    start: Annotated[str | None, typer.Option("--from", help=f"Start at {_RANGE}.")] = None,
    until: Annotated[str | None, typer.Option(help=f"Stop before {_RANGE}.")] = None,
    save_state: Annotated[
        str | None, typer.Option(help="Save to this --state, for `gglm run` to carry on from.")
    ] = None,
) -> None:
    """Estimate from a file, or from a range of a Kafka topic, and print the bounds."""
    from gglm_connectors import logs, models, output, replaying
    from gglm_connectors.state.store import Store
    from gglm_connectors.streams.stream import Rules

    logs.start("text", quiet=True)
    models.check(model)
    rules = Rules(model, steps, messages)
    store = Store(save_state) if save_state else None
    if files and (start or until):
        raise Mistake("--from and --until choose a range of a Kafka topic, not of a file")
    if files:
        replayed = [replaying.from_files(files, rules, stream)]
    elif kafka.bootstrap or kafka.topic:
        replayed = replaying.from_kafka(kafka, rules, start, until, stream)
    else:
        raise Mistake("give a file, or --bootstrap and --topic")
    if store:
        replaying.save(store, replayed, rules)
    for name, found, notes in replayed:
        label = {"stream": name} if stream or not files else {}
        output.show(found.estimator.solve(), json, notes, **label)
