"""Holds the present interface against a pinned list."""

from pathlib import Path

import pytest

FOLDER = Path(__file__).with_name("pinned")


def read(path):
    return set(path.read_text("utf-8").splitlines()) if path.exists() else set()


def check(path, present, add=False):
    """Fails unless the entries are those pinned. With `add`, new ones that break nothing pass."""
    pinned, present = read(path), set(present)
    new = present - pinned
    if broken := list(_broken(pinned, present)):
        _fail(f"This breaks programs that rely on {path.name}. Restore it:", broken)
    if new and add:
        path.write_text("".join(f"{entry}\n" for entry in sorted(pinned | new)), "utf-8")
    elif new:
        _fail(f"Not yet in {path.name}. To promise it, run `pytest tests/interface --pin`:", new)


def _broken(pinned, present):
    new, subjects = present - pinned, set(map(_subject, pinned))
    for entry in pinned - present:
        now = sorted(other for other in new if _subject(other) == _subject(entry))
        yield f"changed: {entry}  ->  {'; '.join(now)}" if now else f"gone: {entry}"
    for entry in new:
        # A parameter's subject is its function or command, a space, and its own name.
        if entry.endswith("required") and _subject(entry).rpartition(" ")[0] in subjects:
            yield f"newly required: {entry}"


def _subject(entry):
    return entry.partition(": ")[0]


def _fail(heading, lines):
    pytest.fail("\n  ".join([heading, *sorted(lines)]), pytrace=False)
