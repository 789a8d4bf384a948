"""Lines of text, and the rows that they take on a screen."""

import re
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

# A word with the spaces before it. A flag keeps its number.
_WORD = re.compile(r" *(?:--[\w-]+ (?=\d))?[^ ]+")


class Line(NamedTuple):
    text: str
    style: str = ""  # of rich; it adds nothing that the words do not say
    hang: int = 2  # the indent of its later rows
    unbroken: bool = False  # only the terminal may fold it, so that it can be copied whole

    def rows(self, width: int) -> list[str]:
        """Broken at spaces."""
        text, rows = printable(self.text), [""]
        if self.unbroken:
            return [text]
        for word in _WORD.findall(text):
            if cell_len(rows[-1] + word) <= width:
                rows[-1] += word
            elif rows[-1]:
                rows.append(" " * self.hang + word.lstrip(" "))
            else:
                rows[-1] = word
        return rows

    def height(self, width: int) -> int:
        """The more of what it takes when broken at spaces, and when it comes whole from a pipe."""
        broken = sum(folded_height(row, width) for row in self.rows(width))
        return max(broken, folded_height(printable(self.text), width))


def folded_height(text: str, width: int) -> int:
    return max(len(chop_cells(text, width)), 1)


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
