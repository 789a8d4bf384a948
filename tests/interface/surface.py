"""Reads the present interface as entries for the pinned lists, through public entry points only."""

import inspect
import re
from collections.abc import Mapping
from enum import Enum

from tests.interface.sample import LOCATIONS

import gglm
import gglm_connectors.river

MODULES = gglm, gglm.general, gglm_connectors.river
_DUNDERS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__"}
_JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", type(None): "null"}


def public_names():
    """Each exported object by its full name, such as `gglm.general.Box`."""
    return {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}


def python(examples):
    """`examples` has an object of each exported class, as only objects show every attribute."""
    by_class = {type(example): example for example in examples}
    for name, thing in public_names().items():
        if inspect.isclass(thing):
            assert thing in by_class, f"add an object of {name} to the test's examples"
            yield f"{name}: class"
            yield from _bases(name, thing)
            yield from _members(name, by_class[thing])
            if issubclass(thing, Enum):
                yield from (f"{name}.{k}: member {v.value!r}" for k, v in thing.__members__.items())
            else:
                yield from _parameters(name, thing)
        elif callable(thing):
            yield f"{name}: function"
            yield from _parameters(name, thing)
        else:
            yield f"{name}: {type(thing).__name__}"


def _ours(cls):
    return cls.__module__.partition(".")[0] in ("gglm", "gglm_connectors")


def _bases(name, cls):
    bases = {base for own in filter(_ours, cls.__mro__) for base in own.__bases__} - {object, tuple}
    return (f"{name}: subclass of {base.__name__}" for base in bases if not _ours(base))


def _members(path, example):
    cls = type(example)
    if isinstance(example, tuple):
        # One entry for all fields, because even one more at the end breaks unpacking.
        yield f"{path}: tuple ({', '.join(cls._fields)})"
    names = {name for own in filter(_ours, cls.__mro__) for name in vars(own)}
    names |= getattr(example, "__dict__", {}).keys()
    for name in names - getattr(cls, "__members__", {}).keys():
        if name.startswith("_") and name not in _DUNDERS:
            continue
        value, declared = getattr(example, name), inspect.getattr_static(cls, name, None)
        on_class = isinstance(declared, classmethod | staticmethod)
        if on_class or inspect.ismethod(value):
            yield f"{path}.{name}: {'class method' if on_class else 'method'}"
            yield from _parameters(f"{path}.{name}", value)
        else:
            # A caller cannot tell a field from a property, so either may become the other.
            yield f"{path}.{name}: attribute"
            yield from _unexported(f"{path}.{name}", value)


def _unexported(path, value):
    """Objects of private classes go by the way that a caller reaches them."""
    if isinstance(value, Mapping):
        yield f"{path}: mapping"
        yield from _unexported(path, list(value.values()))
    elif type(value) in (tuple, list):
        for item in value:
            yield from _unexported(f"{path}[]", item)
    elif _ours(type(value)) and type(value) not in public_names().values():
        yield from _members(path, value)


def _parameters(path, function):
    for place, p in enumerate(inspect.signature(function).parameters.values(), 1):
        if p.kind is p.VAR_POSITIONAL:
            yield f"{path} *: more positionals"
        elif p.kind is p.VAR_KEYWORD:
            yield f"{path} **: more keywords"
        elif not p.name.startswith("_"):
            kinds = {p.KEYWORD_ONLY: "keyword", p.POSITIONAL_ONLY: f"position {place}"}
            kind = kinds.get(p.kind, f"position {place} or keyword")
            default = "required" if p.default is p.empty else f"default {p.default!r}"
            yield f"{path} {p.name}: {kind}, {default}"


def helps(gglm_cli):
    """The help of `gglm` and of each command."""
    top = gglm_cli("--help")
    names = [head.split()[0] for head, _ in _rows(top, "Commands")]
    return {"gglm": top} | {f"gglm {name}": gglm_cli(name, "--help") for name in names}


def commands(helps):
    for command, text in helps.items():
        yield command
        for place, (head, words) in enumerate(_rows(text, "Arguments"), 1):
            facts = ["many values" if "..." in head else "one value", *_notes(words)]
            yield from (f"{command} argument-{place}: {fact}" for fact in facts)
        headings = set(re.findall(r"(?m)^(\S.*):\n  -", text))
        for head, words in (row for heading in headings for row in _rows(text, heading)):
            flags = re.findall(r"(?<!\S)--?\w[\w-]*", head)
            value = head.rpartition(flags[-1])[2].strip(" <>[]")
            choices = [f"choice {choice}" for choice in value.split("|") if "|" in value]
            facts = ["one value" if value else "switch", *choices, *_notes(words)]
            yield from (f"{command} {flag}: {fact}" for flag in flags for fact in facts)


def _rows(text, section):
    """The two columns of one section of a help, with wrapped lines joined."""
    body = text.partition(f"\n{section}:\n")[2].partition("\n\n")[0]
    for row in re.findall(r"(?m)^  (\S.*(?:\n   .*)*)", body):
        head, _, words = row.replace("\n", "  \n", 1).partition("  ")
        yield head, " ".join(re.sub(r"(?<=\w-) *\n +", "", words).split())


def _notes(words):
    defaults = [f"default {value}" for value in re.findall(r"\[default: ([^;\]]+)", words)]
    return defaults + re.findall(r"required(?=\])", words)


def json_paths(source, value, path=""):
    """Each path with its JSON type. Keys that are names of locations read `*`."""
    yield f"{source} {path or '.'}: {_JSON_TYPES.get(type(value), 'number')}"
    if isinstance(value, list):
        for item in value:
            yield from json_paths(source, item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            step = "*" if key in LOCATIONS else key if key.isidentifier() else f'"{key}"'
            yield from json_paths(source, item, f"{path}.{step}")
