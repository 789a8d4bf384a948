"""Durations and sizes as people write them."""

import re
from typing import Literal, NamedTuple

SECOND = 1_000_000  # times are whole microseconds
DAY = 86_400 * SECOND

Unit = Literal["step", "microsecond", "month", "week"]

_FIXED = {
    "ms millisecond": SECOND // 1000,
    "s sec second": SECOND,
    "m min minute": 60 * SECOND,
    "h hr hour": 3600 * SECOND,
    "d day": DAY,
    "w wk week": 7 * DAY,
}
_MONTHS = {"mo month": 1, "q quarter": 3, "y yr year": 12}
_BYTES = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_AMOUNT = r"(?P<amount>\d{1,15}(?:\.\d+)?)"  # a float holds 15 digits exactly


class Span(NamedTuple):
    amount: float
    unit: Unit


def span(text: str) -> Span:
    """`10min`, `1.5h` or `1month`; a bare number counts steps. Raises ValueError."""
    found = re.fullmatch(rf"\s*{_AMOUNT}?\s*(?P<unit>[A-Za-z]*)\s*", text)
    amount = float(found["amount"] or 1) if found else 0
    # A capital M is a month to some and a minute to others, so it is refused.
    if found and text.strip() and found["unit"] != "M" and amount > 0:
        word = found["unit"].lower()
        if not word:
            return Span(amount, "step")
        tables: dict[Unit, dict[str, int]] = {"microsecond": _FIXED, "month": _MONTHS}
        for unit, table in tables.items():
            for names, size in table.items():
                if {word, word.removesuffix("s")} & set(names.split()):
                    return Span(amount * size, unit)
    raise ValueError(f"{text!r} is not a duration such as 30s, 10min, 6h, 1d, 1w or 1month")


def seconds(text: str) -> float:
    """A duration of fixed length; a bare number counts seconds."""
    amount, unit = span(text)
    if unit == "month":
        raise ValueError(f"{text!r} has no fixed length: give it in days")
    return amount if unit == "step" else amount / SECOND


def size(text: str) -> int:
    """`512MB` or `2GB` in bytes, in powers of 1024."""
    found = re.fullmatch(rf"\s*{_AMOUNT}\s*(?P<prefix>[kmgt]?)i?b?\s*", text.lower())
    if not found:
        raise ValueError(f"{text!r} is not a size such as 64kB, 512MB or 2GB")
    return int(float(found["amount"]) * _BYTES[found["prefix"]])


def show_size(count: float) -> str:
    prefix = next((p for p in "tgmk" if count >= _BYTES[p]), "")
    return f"{count / _BYTES[prefix]:,.1f}".removesuffix(".0") + prefix.upper() + "B"


def show_span(amount: float, unit: Unit) -> str:
    if unit != "microsecond":
        return f"{amount:g} {unit}" + "s" * (amount != 1)
    for name, length in (("d", DAY), ("h", 3600 * SECOND), ("min", 60 * SECOND)):
        if amount % length == 0:
            return f"{amount // length:g}{name}"
    return f"{amount / SECOND:g}s"
