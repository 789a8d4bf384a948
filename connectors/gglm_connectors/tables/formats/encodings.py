"""Which encoding a text file has."""

import codecs
import re

from gglm_connectors.errors import UsageError
from gglm_connectors.tables.notes import Notes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def detect(head: bytes, file: str, given: str | None, notes: Notes) -> tuple[str, str]:
    """The encoding, and the start of the file as text."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    # In UTF-16, Latin text has a zero in every other byte, and their side tells the byte order.
    # A quarter of the first bytes is enough, which allows for other letters among them.
    if not marked and head[:200].count(0) > len(head[:200]) / 4:
        marked = "utf-16-le" if head[1:200:2].count(0) > head[:200:2].count(0) else "utf-16-be"
    encoding = marked or given or "utf-8"
    try:
        return encoding, _decoded(head, encoding, file)
    except LookupError:
        raise UsageError(f"--encoding {given!r} is not the name of an encoding") from None
    except UnicodeDecodeError as error:
        line = head[: error.start].count(b"\n") + 1
        # Western text has single accented letters. Runs of them, or bytes that Windows-1252 does
        # not use, mean another script or binary data.
        foreign = re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d\x00]", head)
        mixed = re.search(rb"[\xc2-\xc5][\x80-\xbf]", head)  # some of it is UTF-8
        if marked or given or foreign or mixed:
            raise UsageError(
                f"{file}, line {line}: this is not {encoding}. If it is text, name its encoding, "
                "as in --encoding cp1251 or --encoding shift_jis"
            ) from None
    notes.add(
        f"{file} is not UTF-8 and was read as Windows-1252. If names look wrong, set --encoding."
    )
    return "cp1252", _decoded(head, "cp1252", file)


def _decoded(head: bytes, encoding: str, file: str) -> str:
    text = codecs.getincrementaldecoder(encoding)().decode(head)
    if not isinstance(text, str) or "\0" in text:
        raise UsageError(f"{file} is not CSV, TSV, JSON Lines, Parquet or Arrow")
    return text.removeprefix("\ufeff")
