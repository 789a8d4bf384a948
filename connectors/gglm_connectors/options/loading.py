"""Settings from flags and from a TOML file. A flag wins."""

import difflib
import json
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import msgspec

from gglm_connectors.errors import UsageError, brief

# The file may hold no secret. These keys get advice that says so, in place of a spelling hint.
_SECRETS = {"sasl_password", "sasl_plain_password", "ssl_password", "password"}
_SECRETS |= {"prometheus_password", "prometheus_token"}
_NAMED = "_named"


def flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def given(group: Any) -> list[str]:
    """The names of a group's options that differ from their defaults."""
    return [field.name for field in fields(group) if getattr(group, field.name) != field.default]


def named(group: Any) -> set[str]:
    """The options that the user set, even to their defaults, as with --no-signed."""
    return {*given(group), *getattr(group, _NAMED, ())}


def read_config(path: Path, groups: Iterable[type]) -> dict[str, Any]:
    """The file's values. It may hold any command's options, so that commands can share it."""
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{path} is not TOML in UTF-8: {error}") from None
    known = {field.name.rstrip("_"): field for group in groups for field in fields(group)}
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            raise UsageError(f"{path}: unknown key {brief(key)}. {_advice(name, value, known)}")
        if known[name].name in values:
            raise UsageError(f"{path}: {key} is given twice, in two spellings")
        values[known[name].name] = _from_toml(known[name], value, path, key)
    return values


def build_group(group: type, flags: Mapping[str, Any], file: Mapping[str, Any]) -> Any:
    values = {field.name: file[field.name] for field in fields(group) if field.name in file}
    for field in fields(group):
        if (value := flags.get(field.name)) not in (None, []):
            if field.metadata["repeats"] and not isinstance(value, str):
                value = json.dumps(list(value))
            values[field.name] = _checked(field, value, flag(field.name))
    built = group(**values)
    object.__setattr__(built, _NAMED, frozenset(values))  # every field would become a flag
    return built


def _advice(name: str, value: object, known: Iterable[str]) -> str:
    if name in _SECRETS:
        return "Secrets come from the environment or from a file of their own: see --help."
    # A table is taken for a [section] unless its name is very like an option's. The cutoff for a
    # spelling hint is looser, since a wrong hint does little harm.
    if isinstance(value, dict) and not difflib.get_close_matches(name, known, cutoff=0.8):
        return "Options stand at the top of the file, not in a [section]."
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    return f"Did you mean {flag(close[0])[2:]!r}?" if close else "See --help for the options."


def _from_toml(field: Field[Any], value: Any, path: Path, key: str) -> Any:
    place = f"{path}: {key}"
    if field.metadata["parse"]:
        value = list(map(str, value)) if isinstance(value, list) else value
        structured = isinstance(value, list | dict)
        return _checked(field, json.dumps(value, default=str) if structured else str(value), place)
    if field.name in ("from_", "until"):  # TOML has its own numbers and dates
        return str(value)
    try:
        value = msgspec.convert(value, field.type, dec_hook=lambda kind, text: kind(text))
    except msgspec.ValidationError as error:
        raise UsageError(f"{place}: {error}; see --help for {flag(field.name)}") from None
    return _checked(field, path.parent / value if isinstance(value, Path) else value, place)


def _checked(field: Field[Any], value: Any, place: str) -> Any:
    parse, least, most = (field.metadata[key] for key in ("parse", "least", "most"))
    try:
        value = parse(value) if parse else value
    except ValueError as error:
        raise UsageError(f"{place}: {error}") from None
    if least is not None and not value >= least:
        raise UsageError(f"{place} must be at least {least}, not {value}")
    if most is not None and not value <= most:
        raise UsageError(f"{place} must be at most {most}, not {value}")
    return value
