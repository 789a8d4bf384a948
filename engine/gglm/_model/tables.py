"""The label of each bound, and where it stands among the quantities of all groups."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gglm._arrays import Ints
from gglm._labels import Code, Detail, Label
from gglm._model.coefficients import Coefficients, knots
from gglm._options import Options

_NO_SOURCE = -1


@dataclass(frozen=True, eq=False)
class Table:
    """The labels of one kind of bound, and where each stands among all groups' quantities."""

    labels: Sequence[Label]
    positions: Ints


class Shape(NamedTuple):
    """Targets that have the same quantities."""

    targets: Ints  # (G,)
    sources: Ints  # (G, S)
    contrasts: Ints  # (G, C): the places in `Options.contrasts` of those that touch each target
    coefficients: Coefficients
    starts: Ints  # (G,): where each one's quantities begin among those of all groups
    # The quantity that is each coefficient, and then the baseline, each total, the branching ratio
    # and each contrast.
    rows: Ints


class _Run(NamedTuple):
    """Entries of one table at each of a shape's targets. Its arrays broadcast to (G, n)."""

    kind: str
    details: Ints | int
    sources: Ints | int
    rows: Ints  # (n,)


def tables_of(targets: tuple[str, ...], options: Options, shapes: list[Shape]) -> dict[str, Table]:
    codes = {kind: Code(targets, tuple(details)) for kind, details in _details(options).items()}
    keys, positions = ({kind: list[Ints]() for kind in codes} for _ in range(2))
    for shape in shapes:
        for kind, details, sources, rows in _runs(shape):
            own = shape.starts[:, None] + rows
            positions[kind].append(own.ravel())
            found = codes[kind].keys(shape.targets[:, None], details, sources)
            keys[kind].append(np.broadcast_to(found, own.shape).ravel())
    return {kind: _table(code, keys.pop(kind), positions.pop(kind)) for kind, code in codes.items()}


def _table(code: Code, keys: list[Ints], positions: list[Ints]) -> Table:
    joined = np.concatenate(keys)
    order = joined.argsort(kind="stable")  # which is quick on runs that are sorted already
    return Table(code.labels(joined[order]), np.concatenate(positions)[order])


def _details(options: Options) -> dict[str, Iterable[Detail]]:
    lags = (Detail(first, last if last > first else None) for first, last in options.ranges)
    return {
        "parameters": [Detail(), *lags],
        "totals": [Detail()],
        "branching": [Detail()],
        "seasons": (Detail(name=f"{phase:.10g}/{period:.10g}") for period, phase in knots(options)),
        "covariates": (Detail(name=name) for name in options.covariates),
        "contrasts": (Detail(name=name) for name, _ in options.contrasts),
    }


def _runs(shape: Shape) -> Iterator[_Run]:
    own, options = shape.coefficients, shape.coefficients.options
    totals = len(own.totals)
    ends = np.cumsum([own.knots, len(options.covariates), own.size - own.exogenous, 1, totals, 1])
    seasons, covariates, lags, baseline, summed, branching, contrasts = np.split(shape.rows, ends)
    if not options.season:
        seasons = seasons[:0]  # that coefficient is the baseline, which is listed below
    yield _Run("seasons", np.arange(len(seasons)), _NO_SOURCE, seasons)
    yield _Run("covariates", np.arange(len(covariates)), _NO_SOURCE, covariates)
    yield _Run("parameters", 0, _NO_SOURCE, baseline)
    ranges = 1 + np.arange(len(options.ranges)).repeat(own.sources)
    yield _Run("parameters", ranges, np.tile(shape.sources, len(options.ranges)), lags)
    yield _Run("totals", 0, shape.sources[:, :totals], summed)
    yield _Run("branching", 0, _NO_SOURCE, branching)
    yield _Run("contrasts", shape.contrasts, _NO_SOURCE, contrasts)
