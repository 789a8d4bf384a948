"""Options that are written back must be read as the same options."""

import json
import shlex

import pytest
import typer

from gglm_connectors.cli.flags import register
from gglm_connectors.options import spelling
from gglm_connectors.options.groups import (
    FileOptions,
    InputOptions,
    KafkaOptions,
    MessageOptions,
    ModelOptions,
)
from gglm_connectors.options.prometheus import PrometheusOptions
from gglm_connectors.outputs.words.origin import Origin

CASES = [
    "",
    "--memory 3 --signed --epsilon 1e-7 --dispersion 2.5 --on-change restart --max-branching 0.9",
    "--lags 1,2-3,4-7 --season 1d:24,1w,1y:4,365.25 --drift 90min",
    "--drift 32 --family categorical --states 3 --neighbours '/data/my edges.csv'",
    """--states ok,slow --covariates '["a,b", " c"]'""",
    """--contrasts '{"it is": [{"target": "a", "source": "b", "weight": -1.5}]}'""",
    "--events --bin 1month --grid 0.5 --top 3 --from 2020-01-01T00:00 --until 50",
    "--bin 0.25ms --step 1.5s --timezone Europe/Berlin --max-memory 1500kB",
    "--where age=all --missing -999 --delimiter tab --header-line 0 --decimal ,",
    """--where "name=O'Hare" --where 'age!=a,b' --missing '<5,negative' --missing x""",
    """--missing '["1,5"]' --time-format '%y %H;$x' --time-column year,week --delimiter ' '""",
    "--bootstrap a:1,b:2 --topic t --expire-after 36h --max-message-size 3MB",
    """--query 'sum by (a) (x{b="c"})' --per-step --grace 0.5""",
]


def parsed(words):
    found = []

    def replay(
        model: ModelOptions,
        file_options: FileOptions,
        input_options: InputOptions,
        messages: MessageOptions,
        kafka: KafkaOptions,
        prometheus: PrometheusOptions,
    ):
        found.extend([model, file_options, input_options, messages, kafka, prometheus])

    register(app := typer.Typer(), replay)
    app(words, standalone_mode=False)
    return found


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.mark.parametrize("flags", CASES)
def test_options_come_back_through_flags(flags):
    groups = parsed(shlex.split(flags))
    assert parsed(shlex.split(Origin(options=spelling.as_config(*groups)).flags)) == groups


@pytest.mark.parametrize("flags", CASES)
def test_options_come_back_through_a_config_file(flags, tmp_path):
    groups, path = parsed(shlex.split(flags)), tmp_path / "gglm.toml"
    config = spelling.as_config(*groups)
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in config.items()))
    assert parsed(["--config", str(path)]) == groups


def test_defaults_are_left_out_and_durations_stay_readable():
    groups = parsed(["--memory", "1", "--drift", "120min", "--no-signed", "--season", "12month"])
    assert spelling.as_flags(spelling.as_config(*groups)) == "--season 1y --drift 2h"
