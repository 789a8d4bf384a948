"""Counts against the model's rate over time, for the page's chart."""

from typing import Any

import numpy as np

import gglm
from gglm_connectors.outputs.page.dates import Dates
from gglm_connectors.outputs.page.rounding import short
from gglm_connectors.outputs.words.links import Delay, delay_text

_CELLS = 30_000  # of buckets × locations. With more, the locations' charts have longer buckets.
_DIGITS = 3  # finer than a chart can show


def fit(rates: gglm.Rates | None, dates: Dates) -> dict[str, Any] | None:
    """Means per step. They are NaN where no step was usable."""
    if not rates or not rates.steps.any():
        return None
    merged = -(-rates.steps.size // _CELLS)
    starts = np.arange(0, len(rates.steps), merged)
    with np.errstate(invalid="ignore"):
        usable = rates.steps > 0
        counts, expected = (
            np.where(usable.any(axis=1), np.sum(sums / rates.steps, axis=1, where=usable), np.nan)
            for sums in (rates.events, rates.expected)
        )
        steps = np.add.reduceat(rates.steps, starts)
        own_counts, own_expected = (
            (np.add.reduceat(sums, starts) / steps).T for sums in (rates.events, rates.expected)
        )
    edges, width = rates.edges.tolist(), int(rates.edges[1] - rates.edges[0])
    return {
        "events": rates.total_events,
        "expected": rates.total_expected,
        "edges": edges,
        "dates": [
            dates.of_step(step, before + 1)
            for step, before in zip(rates.at[:-1].tolist(), edges, strict=False)
        ],
        "end": dates.of_step(int(rates.at[-1]) - 1, edges[-1]),
        "all": {
            "merged": 1,
            "length": _length(width, dates),
            "counts": short(counts, _DIGITS),
            "rates": short(expected, _DIGITS),
        },
        "each": {
            "merged": merged,
            "length": _length(width * merged, dates),
            "counts": short(own_counts, _DIGITS),
            "rates": short(own_expected, _DIGITS),
        },
    }


def _length(steps: int, dates: Dates) -> str | None:
    """None for a single step, which is no average."""
    if steps == 1:
        return None
    grid = dates.origin.grid
    each = "" if grid.unit == "step" else f" of {delay_text(Delay(1, 1), grid)}"
    return f"{steps:,} steps{each}"
