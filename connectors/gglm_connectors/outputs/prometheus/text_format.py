"""Prometheus's text format.

A whole scrape takes about three times as long with the client library; `python -m benchmarks.speed
formatter` compares the two.
"""

from typing import NamedTuple

_SPECIAL = {"inf": "+Inf", "-inf": "-Inf", "nan": "NaN"}
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})


class MetricFamily(NamedTuple):
    name: str
    text: str
    samples: list[tuple[str, float]]  # the labels as written between braces, and the value

    def head(self, name: str) -> str:
        kind = "counter" if self.name.endswith("_total") else "gauge"
        return f"# HELP {name} {self.text}\n# TYPE {name} {kind}\n"

    def as_text(self) -> str:
        name = self.name
        lines = [f"{name}{{{labels}}} {number(value)}\n" for labels, value in self.samples]
        return self.head(name) + "".join(lines)


def number(value: float) -> str:
    text = repr(float(value))
    return _SPECIAL.get(text, text)


def labelled(name: str, value: str) -> str:
    return f'{name}="{value.translate(_ESCAPES)}"'
