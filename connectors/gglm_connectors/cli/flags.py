"""Turns a function's groups of settings into flags, so that no option is declared twice."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import Field, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from gglm_connectors.cli.help import Command
from gglm_connectors.errors import UsageError
from gglm_connectors.options.loading import build_group, flag, read_config

Json = Annotated[bool, typer.Option("--json", help="Print JSON, one line for each stream.")]

AsIfPoisson = Annotated[
    bool,
    typer.Option("--as-if-poisson", help="Forecast as the paper does, with Poisson intervals."),
]
Tables = Annotated[
    bool, typer.Option("--tables", help="Print the tables of all bounds, not one screen.")
]
FILES_HELP = "Tables of counts or events, in order; - is standard input."
Files = Annotated[list[Path], typer.Argument(help=FILES_HELP)]

_CONFIG = Annotated[
    Path | None, typer.Option("--config", help="A TOML file with any of these options as keys.")
]


def register(app: typer.Typer, *functions: Callable[..., None]) -> None:
    every_group = {group for function in functions for group in _groups(function).values()}
    for function in functions:
        command = app.command(function.__name__, cls=Command, help=inspect.getdoc(function))
        command(_wrap(function, every_group))


def _groups(function: Callable[..., None]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.annotation for p in parameters if is_dataclass(p.annotation)}


def _wrap(function: Callable[..., None], every_group: set[type]) -> Callable[..., None]:
    groups = _groups(function)
    own = [p for p in inspect.signature(function).parameters.values() if p.name not in groups]

    def command(config_file: Path | None = None, **flags: Any) -> None:
        file = read_config(config_file, every_group) if config_file else {}
        built = {name: build_group(group, flags, file) for name, group in groups.items()}
        try:
            function(**{p.name: flags[p.name] for p in own}, **built)
        except ValueError as error:
            # The engine is loaded only by the commands that use it.
            if (engine := sys.modules.get("gglm")) and isinstance(error, engine.OptionError):
                raise UsageError(f"{flag(error.option)} {error.problem}") from None
            raise

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own]
    if groups:
        parameters.append(_keyword("config_file", _CONFIG))
    parameters += [_flag(field) for group in groups.values() for field in fields(group)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return command


def _flag(field: Field[Any]) -> inspect.Parameter:
    """Every flag defaults to None, so that the file's value or the real default can stand in."""
    shown, name = field.metadata["shown"], flag(field.name)
    kind: Any = str if field.metadata["parse"] else field.type
    kind = list[str] if field.metadata["repeats"] else kind
    text = field.metadata["help"] + ("" if shown in (None, False, ()) else f"  [default: {shown}]")
    option = typer.Option(
        f"{name}/--no-{name[2:]}" if kind is bool else name, help=text, show_default=False
    )
    return _keyword(field.name, Annotated[kind | None, option])


def _keyword(name: str, annotation: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)
