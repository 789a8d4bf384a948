"""--help begins with an example, and groups the options."""

import re
import shlex

import pytest

from gglm_connectors.cli import app
from gglm_connectors.cli.help import EXAMPLES, _grouped

COMMANDS = [command.name for command in app.registered_commands]


def sections(text):
    found = re.findall(r"(?m)^(\S.*):\n((?:  .*\n)+)", text)
    return {heading: re.findall(r"(?m)^  (--[\w-]+)", body) for heading, body in found}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_begins_with_an_example_whose_flags_it_lists_once(gglm_cli, name):
    text = gglm_cli(name, "--help")
    assert text.startswith(f"Example:\n  gglm {name}")
    flags = [flag for own in sections(text).values() for flag in own]
    assert len(flags) == len(set(flags))
    assert set(re.findall(r"--[\w-]+", EXAMPLES[name])) - {"--auto"} <= set(flags)
    assert max(map(len, sections(text).values())) < 20


def test_replay_has_what_a_newcomer_needs_first(gglm_cli):
    text = gglm_cli("replay", "--help")
    assert text.splitlines()[1] == "  gglm replay counts.csv --auto --report report.html"
    found = sections(text)
    assert list(found)[:4] == ["Example", "Arguments", "Main options", "The model"]
    assert {"--report", "--tables", "--json"} <= set(found["Main options"])
    assert len(found["Main options"]) < 9
    assert "--drift" in found["The model"]
    assert found["Kafka"] == ["--bootstrap", "--topic"]


def test_auto_leads_and_a_flag_with_no_heading_is_not_lost():
    found = _grouped({flag: (flag, "") for flag in ("--new", "--memory", "--json", "--auto")})
    assert [flag for flag, _ in found["Main options"]] == ["--auto", "--json", "--new"]


def test_the_examples_for_files_run(gglm_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gglm_cli(*shlex.split(EXAMPLES["simulate"])[1:])
    assert "Converged" in gglm_cli(*shlex.split(EXAMPLES["fit"])[1:])
    assert "Forecasts of 1,001 rows" in gglm_cli(*shlex.split(EXAMPLES["evaluate"])[1:])
