"""Reads files as the commands do, and follows the advice of their messages."""

import re
import shlex
from dataclasses import fields

import numpy as np
import pytest

from gglm_connectors.errors import UsageError
from gglm_connectors.options.groups import ColumnOptions, FileOptions, InputOptions
from gglm_connectors.options.loading import build_group, flag
from gglm_connectors.steps.block import Block
from gglm_connectors.tables.table import opened

_GROUPS = FileOptions, InputOptions, ColumnOptions
_FIELDS = {flag(field.name): field for group in _GROUPS for field in fields(group)}
_SWITCHES = "|".join(name for name, field in _FIELDS.items() if field.type is bool)
_VALUE = r"""(?:'[^']*'|"'")+|\S*[^\s.,;:)]|[.,]"""
_OPTION = rf"(?:{_SWITCHES})|--[a-z-]+ (?:{_VALUE})"
_CURE = re.compile(rf"(?P<drop>[Dd]rop) (--[a-z-]+)|(?:{_OPTION})(?: (?:{_OPTION}))*")


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


class Read:
    """Call it with each file's content, or with a dict of them by name, and with options."""

    def __init__(self, folder):
        self._folder = folder

    def __call__(self, *contents, **flags):
        named = contents[0] if isinstance(contents[0], dict) else None
        named = named or {f"file{index}": content for index, content in enumerate(contents)}
        for name, content in named.items():
            (self._folder / name).parent.mkdir(exist_ok=True)
            (self._folder / name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        groups = [build_group(group, flags, {}) for group in _GROUPS]
        with opened([self._folder / name for name in named], *groups, lambda share: None) as table:
            whole = Block.joined(table.blocks())
        table.at, table.counts, table.inputs = whole.at, whole.counts, whole.covariates
        table.said = " ".join(table.notes)
        return table

    def cured(self, *contents, match, **flags):
        """The files must be refused. Each cure in the message is run, and its table returned."""
        with pytest.raises(UsageError, match=match) as refusal:
            self(*contents, **flags)
        found = cures(str(refusal.value))
        assert found, f"no cure in: {refusal.value}"
        return [self(*contents, **(flags | cure)) for cure in found]


def cures(message):
    """The options that a message names. Those that stand side by side are one cure."""
    found = []
    for match in _CURE.finditer(message):
        if match["drop"]:
            found.append({_FIELDS[match[2]].name: None})
            continue
        words, cure = iter(shlex.split(match[0])), {}
        for field in map(_FIELDS.__getitem__, words):
            value = True if field.type is bool else next(words)
            if field.metadata["repeats"]:
                value = [*cure.get(field.name, ()), value]
            elif not field.metadata["parse"] and field.metadata["least"] is not None:
                value = (float if "float" in str(field.type) else int)(value)
            cure[field.name] = value
        found.append(cure)
    return found


def steps(table):
    """The counts of every step from the first to the last, with NaN in the gaps."""
    counts = np.full((table.at[-1] - table.at[0] + 1, len(table.locations)), np.nan)
    counts[table.at - table.at[0]] = table.counts
    return counts


def same(table, counts):
    return np.array_equal(steps(table), counts, equal_nan=True)
