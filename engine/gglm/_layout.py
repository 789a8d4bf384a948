"""Which regressors each location has, and which quantities are bounded."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._options import Options
from gglm._prior import Prior
from gglm._snapshot import Label

FOLD_STEPS = 512  # the most rows that are buffered
_PANEL_CELLS = 400_000  # a panel's working arrays should stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Panel:
    """Locations whose problems have one shape, and so are computed together."""

    targets: Ints  # (G,)
    quantities: Floats  # (q, p): the linear forms that are bounded, the coordinates first
    constant: Floats  # (p,): the combination of regressors that is always 1
    prior: Prior

    @property
    def policies(self) -> int:
        """Of the efficient method, at each location: two for each quantity and for the level."""
        return 2 * (len(self.quantities) + 1)


@dataclass(frozen=True, eq=False)
class Table:
    """The labels of one kind of bound, and where each stands among all panels' quantities."""

    labels: tuple[Label, ...]
    positions: Ints


@dataclass(frozen=True, eq=False)
class Layout:
    locations: tuple[str, ...]
    options: Options
    panels: tuple[Panel, ...]
    parameters: Table
    totals: Table
    branching: Table

    @property
    def policies(self) -> int:
        return sum(len(panel.targets) * panel.policies for panel in self.panels)


def footprint(locations: tuple[str, ...], options: Options) -> int:
    """Bytes: the sums with the copies made by a fold and a solve, the buffer, and the labels."""
    width, size = len(locations), 1 + options.memory * len(locations)
    if options.method == "efficient":
        policies = 2 * (size + width + 2)
        sums = width * size * (2 * size + 2 * policies)
    else:
        policies = 18 * size
        sums = width * size * 2 * size + 2 * size * policies
    return 8 * (3 * sums + 2 * (FOLD_STEPS + options.memory) * width) + 200 * width * size


@lru_cache(maxsize=16)
def lay_out(locations: tuple[str, ...], options: Options) -> Layout:
    """Cached, so that many streams of one shape share their labels."""
    width, memory = len(locations), options.memory
    size = 1 + memory * width
    totals = np.c_[np.zeros(width), np.tile(np.eye(width), memory)][: width if memory else 0]
    branching = totals.sum(axis=0)
    quantities, rows = _distinct(np.vstack([np.eye(size), totals, branching]))
    prior = _prior(options, branching)

    # The paper's policies are shared by all locations, so they are computed once.
    share = max(1, _PANEL_CELLS // (2 * len(quantities) * FOLD_STEPS))
    share = share if options.method == "efficient" else width
    targets = np.arange(width)
    panels = tuple(
        Panel(targets[i : i + share], quantities, quantities[0], prior) for i in targets[::share]
    )

    def table(terms: list[tuple[str | None, int]], rows: Ints) -> Table:
        labels = tuple(Label(target, *term) for target in locations for term in terms)
        return Table(labels, (targets[:, None] * len(quantities) + rows).ravel())

    lagged = [(source, lag) for lag in range(1, memory + 1) for source in locations]
    return Layout(
        locations,
        options,
        panels,
        parameters=table([(None, 0), *lagged], rows[:size]),
        totals=table([(source, 0) for source in locations[: len(totals)]], rows[size:-1]),
        branching=table([(None, 0)], rows[-1:]),
    )


def _distinct(forms: Floats) -> tuple[Floats, Ints]:
    """The forms without repeats, which would waste error budget, and each one's place in them."""
    places: dict[bytes, int] = {}
    rows = np.array([places.setdefault(form.tobytes(), len(places)) for form in forms])
    return forms[np.unique(rows, return_index=True)[1]], rows


def _prior(options: Options, branching: Floats) -> Prior:
    size = len(branching)
    upper = np.full(size, np.inf)
    if options.max_baseline is not None:
        upper[0] = options.max_baseline
    if options.max_branching is None or not branching.any():
        return Prior(np.zeros(size), upper, np.zeros((0, size)), np.zeros(0))
    upper[1:] = options.max_branching
    return Prior(np.zeros(size), upper, branching[None], np.array([options.max_branching]))
