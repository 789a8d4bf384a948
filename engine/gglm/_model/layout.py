"""Which regressors each location has, and which quantities are bounded."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._convex.constraints import Prior
from gglm._model.coefficients import Forms, inputs, knots
from gglm._model.families import channels
from gglm._options import OptionError, Options
from gglm._snapshot import Label

# The most rows that wait to be folded in. More would be faster, and would delay alarms.
FOLD_STEPS = 256
_PANEL_CELLS = 150_000  # a panel's regressors should stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Panel:
    """Locations whose problems have one shape, and so are computed together."""

    targets: Ints  # (G,)
    columns: Ints | None  # (G, p): each one's regressors among all features; None for all of them
    quantities: Floats  # (q, p): the linear forms that are bounded, the coordinates first
    forms: Forms
    prior: Prior

    @property
    def policies(self) -> int:
        """Of the efficient method, at each location: two for each quantity and for the level."""
        return 2 * (len(self.quantities) + 1)

    @cached_property
    def watched(self) -> Ints:
        """The policies that change detection uses."""
        return np.append(self.policies - 2, np.arange(1, len(self.quantities)))


@dataclass(frozen=True, eq=False)
class Table:
    """The labels of one kind of bound, and where each stands among all panels' quantities."""

    labels: tuple[Label, ...]
    positions: Ints


@dataclass(frozen=True, eq=False)
class Layout:
    places: tuple[str, ...]  # the caller's locations
    locations: tuple[str, ...]  # the same, or their channels
    options: Options
    panels: tuple[Panel, ...]
    tables: dict[str, Table]  # a contrast has one entry for each target that it touches

    @cached_property
    def edges(self) -> Ints:
        """(2, totals): the target and the source of each."""
        index = {name: place for place, name in enumerate(self.locations)}
        pairs = [(index[str(t.target)], index[str(t.source)]) for t in self.tables["totals"].labels]
        return np.array(pairs, np.int64).reshape(-1, 2).T

    @cached_property
    def policies(self) -> int:
        return sum(len(panel.targets) * panel.policies for panel in self.panels)


def recent_steps(width: int) -> int:
    """How many rows are kept for the forecasting model."""
    return min(max(2**17 // width, 64), 1024)


def footprint(places: tuple[str, ...], options: Options) -> int:
    """Bytes: the sums with the copies made by a fold and a solve, the buffer, and the labels."""
    width, total = len(places) * options.channels, 0
    degrees = Counter({width: width})
    if options.neighbours is not None:
        degrees = Counter(map(len, _sources(places, options)))
    for sources, count in degrees.items():
        size = inputs(options) + len(options.ranges) * sources
        if options.method == "efficient":
            sums = count * size * (5 * size + 4 * (size + sources + 2))
        else:
            sums = size * size * (2 * count + 36)
        total += 8 * 5 * sums // 2 + 200 * count * size
    return total + 8 * width * (
        4 * options.memory + recent_steps(width) + FOLD_STEPS * (3 + len(options.ranges))
    )


@lru_cache(maxsize=16)
def lay_out(places: tuple[str, ...], options: Options) -> Layout:
    """Cached, so that many streams of one shape share their labels."""
    locations, sources = channels(places, options), _sources(places, options)
    shapes = {count: Forms(options, count) for count in set(map(len, sources))}
    contrasts = _contrasts(locations, options, sources, shapes)
    alike: dict[tuple[int, bytes], list[int]] = defaultdict(list)
    for target, own in enumerate(sources):
        alike[len(own), np.array([*contrasts[target].values()]).tobytes()].append(target)

    panels, position = list[Panel](), 0
    positions: dict[int, list[int]] = {}
    for (count, _), targets in alike.items():
        forms = shapes[count]
        sums = [forms.baseline, *forms.totals, forms.branching, *contrasts[targets[0]].values()]
        quantities, rows = _distinct([*np.eye(forms.size), *sums])
        panels += _panels(targets, forms, quantities, sources)
        for target in targets:
            positions[target] = (position + rows).tolist()
            position += len(quantities)

    entries: dict[str, list[tuple[Label, int]]] = {kind: [] for kind in _KINDS}
    for target, own in enumerate(sources):
        names = [locations[source] for source in own]
        labels = _labels(locations[target], names, options, contrasts[target])
        for (kind, label), place in zip(labels, positions[target], strict=True):
            if kind == "baseline":  # it leads its target's parameters
                lead = len(entries["parameters"]) - len(names) * len(options.ranges)
                entries["parameters"].insert(lead, (label, place))
            elif kind:
                entries[kind].append((label, place))
    tables = {
        kind: Table(tuple(label for label, _ in found), np.array([p for _, p in found], dtype=int))
        for kind, found in entries.items()
    }
    return Layout(places, locations, options, tuple(panels), tables)


_KINDS = "parameters", "totals", "branching", "seasons", "covariates", "contrasts"


def _labels(
    target: str, sources: list[str], options: Options, contrasts: Iterable[str]
) -> Iterator[tuple[str, Label]]:
    """The kind and label of each coordinate and then each sum, in the order of `lay_out`."""
    for period, phase in knots(options):
        yield "seasons", Label(target, name=f"{phase:.10g}/{period:.10g}")
    if not options.season:
        yield "", Label(target)
    for name in options.covariates:
        yield "covariates", Label(target, name=name)
    for first, last in options.ranges:
        for source in sources:
            yield "parameters", Label(target, source, first, last if last > first else None)
    yield "baseline", Label(target)
    for source in sources if options.ranges else ():
        yield "totals", Label(target, source)
    yield "branching", Label(target)
    for name in contrasts:
        yield "contrasts", Label(target, name=name)


def _sources(locations: tuple[str, ...], options: Options) -> list[list[int]]:
    """The channels that may influence each channel."""
    if options.neighbours is None:
        width = len(locations) * options.channels
        return [list(range(width))] * width
    index = {name: place for place, name in enumerate(locations)}
    sources = [{place} for place in index.values()]
    for source, target in options.neighbours:
        for name in (source, target):
            if name not in index:
                raise OptionError("neighbours", f"names {name!r}, which is not a location")
        sources[index[target]].add(index[source])
    each = range(options.channels)
    return [[len(each) * s + c for s in sorted(own) for c in each] for own in sources for _ in each]


def _contrasts(
    locations: tuple[str, ...], options: Options, sources: list[list[int]], shapes: dict[int, Forms]
) -> list[dict[str, Floats]]:
    """For each target, its part of each contrast."""
    parts: list[dict[str, Floats]] = [{} for _ in locations]
    for name, terms in options.contrasts:
        for term in terms:
            form = None
            if term.target in locations:
                target = locations.index(term.target)
                own = [locations[source] for source in sources[target]]
                if term.source is None and not term.lag:
                    form = shapes[len(own)].baseline
                elif term.source in own:
                    form = shapes[len(own)].influence(own.index(term.source), term.lag)
            if form is None:
                raise OptionError("contrasts", f"has in {name!r} a term not in the model: {term}")
            parts[target][name] = parts[target].get(name, 0.0) + term.weight * form
    return parts


def _panels(
    targets: list[int], forms: Forms, quantities: Floats, sources: list[list[int]]
) -> Iterator[Panel]:
    options, prior = forms.options, forms.prior()
    share = max(1, _PANEL_CELLS // (forms.size * FOLD_STEPS))
    # The paper's policies are shared by locations, so they are computed once.
    share = share if options.method == "efficient" else len(targets)
    for start in range(0, len(targets), share):
        group, columns = targets[start : start + share], None
        if options.neighbours is not None:
            starts = forms.first + len(sources) * np.arange(len(options.ranges))[:, None]
            columns = np.array([np.r_[: forms.first, (starts + sources[t]).ravel()] for t in group])
        yield Panel(np.array(group), columns, quantities, forms, prior)


def _distinct(forms: list[Floats]) -> tuple[Floats, Ints]:
    """The forms without repeats, which would waste error budget, and each one's place in them."""
    places: dict[bytes, int] = {}
    rows = np.array([places.setdefault((form + 0.0).tobytes(), len(places)) for form in forms])
    return np.array(forms)[np.unique(rows, return_index=True)[1]], rows
