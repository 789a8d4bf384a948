"""CSV and its kin, as spreadsheets and scripts save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from gglm_connectors.errors import UsageError, brief
from gglm_connectors.options.groups import FileOptions
from gglm_connectors.tables.frame import MISSING, Frame, tidy, trim
from gglm_connectors.tables.notes import Notes

# A cell that is a number or a date, and so is unlikely to be a heading.
VALUE = re.compile(
    r"[-+]?[\d.,]*\d($|[-/.,:\s'’TWeE])|[A-Za-z]{3,9}[.,]?[ -]\d{1,4}\b[\w\s,:+/.-]*$"
)
_SAMPLE = 300  # lines that settle the delimiter and the header; enough to get past a long preamble
_MAX_ROW = 2**22  # characters; without a limit, one unclosed quotation mark would swallow the file
# Text is parsed in pieces of this many characters, or more if there are many columns, since every
# piece costs a call for each column.
_PIECE, _PIECE_PER_COLUMN = 2**18, 200
_OPENING = re.compile(r'(?<![^\n,;|\t])"')  # elsewhere in a cell, a quotation mark is only text
_QUOTED = re.compile(_OPENING.pattern + r'[^"]*+(?:""[^"]*+)*+"')


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]
    skip: int  # lines before the first row of data

    @classmethod
    def of(
        cls, head: str, whole: bool, file: str, file_options: FileOptions, notes: Notes
    ) -> "Dialect":
        lines = re.split(r"\r\n|\r|\n", head, maxsplit=_SAMPLE + (file_options.header_line or 0))
        lines = lines if whole and len(lines) <= _SAMPLE else lines[:-1]
        if not any(map(trim, lines)):
            raise UsageError(
                f"{file} is empty" if whole else f"{file}: its first line is over 1MB long"
            )
        hint = re.fullmatch(r'"?sep=(.)"?', lines[0])
        delimiter = file_options.delimiter or (hint[1] if hint else _delimiter(lines))
        rows = [_cells(line, delimiter) for line in lines]
        width, _ = _usual_width(rows)
        header = (
            _header(rows, width)
            if file_options.header_line is None
            else file_options.header_line - 1
        )
        if header >= len(rows):
            raise UsageError(
                f"{file} has no line {file_options.header_line}, which --header-line names"
            )
        if header < 0:
            notes.add(f"{file} has no header, so its columns are s0, s1, … (see --header-line).")
            return cls(delimiter, [f"s{index}" for index in range(width)], 0)
        notes.skip("above the header", sum(map(any, rows[:header])))
        names = [rows[header][0].removeprefix("# "), *rows[header][1:]]
        if len(names) == width - 1:
            # Either every row ends in a delimiter, or rows begin with a name, as R writes them.
            trailing = not any(row[-1] for row in rows[header + 1 :] if len(row) == width)
            names = [*names, ""] if trailing else ["", *names]
        while len(names) > width and not names[-1]:
            names.pop()
        return cls(delimiter, names, header + 1)


def frames(text: TextIO, dialect: Dialect, file: str, notes: Notes) -> Iterator[Frame]:
    keys, misfits = [f"f{index}" for index in range(len(dialect.names))], list[Any]()

    def set_aside(row: Any) -> str:
        misfits.append(row)
        return "skip"

    options = (
        arrow_csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**30),
        arrow_csv.ParseOptions(
            delimiter=dialect.delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
    )
    line = sum(bool(text.readline()) for _ in range(dialect.skip))
    size = max(_PIECE, _PIECE_PER_COLUMN * len(keys))
    # Arrow's own streaming reader reads far ahead, on a thread that outlives an error. So the text
    # is cut into pieces here, and `block_size` is so large that Arrow takes each one whole.
    while block := _block(text, size, f"{file}, after line {line}"):
        table = arrow_csv.read_csv(pa.BufferReader(block.encode()), *options)
        for row in misfits:
            _excuse(row, dialect, f"{file}, line {line + row.number}", notes)
        numbers = np.arange(len(table) + len(misfits)) + line + 1
        numbers = np.delete(numbers, np.array([row.number - 1 for row in misfits], int))
        misfits.clear()
        columns = [tidy(column.combine_chunks()) for column in table.columns]
        yield Frame(file, dialect.names, columns, numbers, "line")
        line += block.count("\n")


def _block(text: TextIO, size: int, place: str) -> str:
    """Whole rows of about `size` characters."""
    block = text.read(size) + text.readline(_MAX_ROW)
    while '"' in block and _OPENING.search(_QUOTED.sub("", block)):
        # A quoted cell is still open. Growing by a share of the length keeps the rescans few.
        more = text.read(len(block) // 16) + text.readline(_MAX_ROW)
        if not more or len(block) > size + _MAX_ROW:
            raise UsageError(f"{place}: a quotation mark is never closed")
        block += more
    return block


def _excuse(row: Any, dialect: Dialect, place: str, notes: Notes) -> None:
    """Skip a row of the wrong width if it is blank or a remark. Refuse it if it holds data."""
    cells = _cells(row.text, dialect.delimiter)
    is_data = cells[0][:1].isdigit() or any(map(VALUE.match, cells[1:]))
    if is_data and not cells[0].startswith("#"):
        raise UsageError(
            f"{place}: {brief(row.text)} has {row.actual_columns} cells, but the header has "
            f"{row.expected_columns}"
        )
    notes.skip("with a remark" if any(cells) else "blank")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [trim(cell) for cell in cells] or [""]


def _usual_width(rows: list[list[str]]) -> tuple[int, float]:
    """The width of most rows of data, and their share."""
    filled = [row for row in rows if any(row) and not row[0].startswith("#")] or rows
    data = [row for row in filled if any(map(VALUE.match, row))] or filled
    width, count = Counter(map(len, reversed(data))).most_common(1)[0]
    return width, count / len(data)


def _delimiter(lines: list[str]) -> str:
    # Commas come last: in a file with another delimiter they may stand in every number.
    for delimiter in "\t;|,":
        width, share = _usual_width([_cells(line, delimiter) for line in lines])
        if width > 1 and share >= 0.5:
            return delimiter
    return ","


def _header(rows: list[list[str]], width: int) -> int:
    """The header's index, or −1 if the data come first."""
    # The later half of the sample is surely data. Its first column of numbers or dates is the key,
    # and the data start at the first row that has a value there.
    full = [row for row in rows if len(row) == width and any(row)]
    body = full[len(full) // 2 :]
    used = [column for column in range(width) if any(row[column] for row in body)]
    shares = {c: sum(bool(VALUE.match(row[c])) for row in body) / len(body) for c in used}
    key = next((column for column in used if shares[column] >= 0.5), None)
    start = len(rows)
    if key is not None:
        data = (i for i, r in enumerate(rows) if len(r) == width and VALUE.match(r[key]))
        start = next((i for i in data if len(used) == 1 or any(rows[i][1:])), start)

    above = [index for index in range(start) if any(rows[index])]
    if not above and start < len(rows):
        # The first row looks like data. It is still a header if it is 0, 1, 2, …, if it has only
        # codes such as 007, or if it has words where the other rows have values.
        first = rows[start]
        numbered = first == list(map(str, range(width))) and width > 2
        worded = [cell for cell in first if cell.lower() not in MISSING and not VALUE.match(cell)]
        misplaced = len(full) == 1 or any(first[c] in worded for c in used if shares[c] >= 0.5)
        coded = all(re.fullmatch(r"0\d+", cell) for cell in first)
        return start if numbered or coded or (worded and misplaced) else -1
    if len(used) == 1 and key is not None:
        return above[-1]
    # Titles may stand above the header, which is the first row to name every column in use.
    named = [
        index
        for index in above
        if len(rows[index]) == width and all(rows[index][column] for column in used if column)
    ]
    plain = [index for index in named if not rows[index][0].startswith("#")]
    return (plain or named[-1:] or above[-1:] or [0])[0]
