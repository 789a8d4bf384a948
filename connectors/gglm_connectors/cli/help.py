"""The layout of --help: an example first, and then the options under headings."""

from collections import defaultdict
from dataclasses import fields
from typing import Any

from typer.core import TyperCommand, TyperGroup

from gglm_connectors.options import groups
from gglm_connectors.options.loading import flag
from gglm_connectors.options.prometheus import PrometheusOptions

_BROKER = "--bootstrap localhost:9092 --topic counts"
EXAMPLES = {
    "demo": "gglm demo",
    "replay": "gglm replay counts.csv --auto --report report.html",
    "run": f"gglm run {_BROKER} --state gglm-state",
    "bin": f"gglm bin {_BROKER} --from-topic events \\\n"
    "    --bin 1min --time-field time --location-field service",
    "produce": f"gglm produce counts.csv {_BROKER}",
    "simulate": "gglm simulate --locations 3 --steps 5000 --out counts.csv",
    "fit": "gglm fit counts.csv --memory 3 --link softplus",
    "evaluate": "gglm evaluate counts.csv --memory 3 --test-from 4000",
    "inspect": "gglm inspect gglm-state",
    "reset": "gglm reset gglm-state --yes",
    "retire": f"gglm retire shop {_BROKER} --yes",
}


def _flags(*parts: str | type) -> list[str]:
    """Each part is names with spaces between, or a whole group of options."""
    names = (p.split() if isinstance(p, str) else [f.name for f in fields(p)] for p in parts)
    return [flag(name) for own in names for name in own]


_MAIN = "Main options"
_FIRST = _flags("auto report tables json stream")
# A flag goes under the first heading that has it, so a group may lose some to an earlier one. What
# no heading has is a command's own, and goes under the main one.
_HEADINGS = {
    "The model": _flags("memory lags neighbours season drift signed covariates family states"),
    "Bounds and alarms": _flags(groups.ModelOptions),
    "Events in a topic": _flags(
        "from_topic time_field location_field count_field stream_field max_silence"
    ),
    "Steps and locations": _flags("events bin step from until timezone locations grid top grace"),
    "Reading files": _flags(groups.FileOptions),
    "More results": _flags("placebo forecast as_if_poisson recovery"),
    "Saving": _flags(
        "state save_state checkpoint_every keep_checkpoints history history_every openmetrics "
        "record_every"
    ),
    "Serving": _flags(groups.ServingOptions),
    "Kafka": _flags("bootstrap topic compression", groups.DaemonOptions),
    "Prometheus": _flags(PrometheusOptions),
    "TLS, and logging in to Kafka": _flags(groups.KafkaOptions),
    "Messages and limits": _flags(groups.MessageOptions, groups.InputOptions),
}
_FEW = 13  # options need no headings


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _example(formatter, EXAMPLES[str(self.name)])
        super().format_help(ctx, formatter)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments, options = [], {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                if parameter.param_type_name == "argument":
                    arguments.append(record)
                else:
                    options[parameter.opts[0]] = record
        sections = {"Options": [*options.values()]} if len(options) <= _FEW else _grouped(options)
        for heading, records in ({"Arguments": arguments} | sections).items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _example(formatter, EXAMPLES["replay"])
        super().format_help(ctx, formatter)


def _example(formatter: Any, command: str) -> None:
    formatter.write(f"Example:\n  {command}\n\n")


def _grouped(options: dict[str, tuple[str, str]]) -> dict[str, list[tuple[str, str]]]:
    """`options` has each flag's two columns of help."""
    rest, sections = dict(options), defaultdict[str, list[tuple[str, str]]](list)
    for heading, flags in ({_MAIN: _FIRST} | _HEADINGS).items():
        sections[heading] += [rest.pop(name) for name in flags if name in rest]
    sections[_MAIN] += rest.values()
    return sections
