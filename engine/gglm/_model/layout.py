"""Which regressors each target has, which quantities are bounded, and how targets are grouped."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._model.coefficients import Coefficients
from gglm._model.families import family_of
from gglm._model.families.protocol import Family
from gglm._model.location_group import LocationGroup
from gglm._model.scheme import Scheme, new_scheme
from gglm._model.tables import Shape, Table, tables_of
from gglm._options import LONGEST_SPAN, OptionError, Options

# The most rows that are added to the sums at once. More would be faster, and would delay alarms.
CHUNK_STEPS, LONG_CHUNK_ROWS = 256, 1024
# A group's regressors for one chunk, at 8 bytes each, should stay in the processor's cache.
_GROUP_CELLS = 150_000
# A block is a quarter as long as its regime so far, so the pilot fit always has four fifths of the
# data. Shorter blocks would spend more time on planning, and longer ones steer policies too late.
_SHORTEST_BLOCK, _LONGEST_BLOCK, _ROWS_PER_BLOCK_ROW = 16, 8192, 4
# The spans that verdicts allow a baseline to bend between. A shorter one costs too much width, and
# a span must be well longer than an influence to tell the two apart. Stored states depend on these.
_DEFAULT_SPAN, _SPAN_OVER_MEMORY = 32, 16
# A span's features are all in memory at once, so a long one grows only as this many memories.
_LONG_SPAN, _LONG_SPAN_OVER_MEMORY = 1024, 2
# The large bets' share of ε, and the most entries of their slopes. Both are part of the scheme.
LARGE_BET_SHARE, _MOST_BET_CELLS = 1 / 7, 2**23


class Edges(NamedTuple):
    """The two ends of each total influence, as numbers of targets. They are sorted by target."""

    targets: Ints
    sources: Ints


@dataclass(frozen=True, eq=False)
class Layout:
    locations: tuple[str, ...]
    targets: tuple[str, ...]  # the locations, or for many states their channels
    options: Options
    scheme: Scheme
    family: Family
    # For each shape of problem, in the order of its first target, the groups that it is cut into.
    groups_by_shape: tuple[tuple[LocationGroup, ...], ...]
    tables: dict[str, Table]  # a contrast has one entry for each target that it touches

    @cached_property
    def groups(self) -> tuple[LocationGroup, ...]:
        return tuple(group for alike in self.groups_by_shape for group in alike)

    @cached_property
    def has_stretches(self) -> bool:
        """Whether idle steps all have the same regressors and policies, and so may share a row."""
        options = self.options
        constant = not (options.season or options.covariates or options.drift)
        return constant and options.method == "efficient" and self.scheme.edition > 1

    @cached_property
    def lag_ranges(self) -> Ints:
        """`Options.ranges` as an array (R, 2)."""
        return np.array(self.options.ranges, np.int64).reshape(-1, 2)

    @cached_property
    def edges(self) -> Edges:
        if not self.options.ranges:
            return Edges(np.empty(0, np.int64), np.empty(0, np.int64))
        sources = sources_of(self.locations, self.options)
        return Edges(np.arange(len(sources)).repeat([*map(len, sources)]), np.concatenate(sources))

    @cached_property
    def reverse_edges(self) -> Ints:
        """For each of the edges, the one between the same ends in the other direction, or −1."""
        (targets, sources), width = self.edges, len(self.targets)
        keys, wanted = targets * width + sources, sources * width + targets
        found = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, found, -1)

    @cached_property
    def first_quantity(self) -> Ints:
        """Where each target's quantities begin among those of all groups, (L,)."""
        counts = np.concatenate([np.full(len(g.targets), len(g.quantities)) for g in self.groups])
        by_target = np.concatenate([group.targets for group in self.groups]).argsort()
        return np.asarray((counts.cumsum() - counts)[by_target])

    @cached_property
    def lag_positions(self) -> Ints:
        """Where each edge's influences stand among all groups' quantities, (E, R)."""
        targets, exogenous = self.edges.targets, self.groups[0].coefficients.exogenous
        place = np.arange(len(targets)) - targets.searchsorted(
            targets
        )  # among its target's sources
        first = self.first_quantity[targets] + exogenous + place
        sources = np.bincount(targets)[targets]
        return np.asarray(first[:, None] + sources[:, None] * np.arange(len(self.lag_ranges)))

    @cached_property
    def policy_count(self) -> int:
        """Of the efficient method, over all targets. They share ε equally."""
        return sum(len(group.targets) * group.policy_count for group in self.groups)

    @cached_property
    def policy_level(self) -> float:
        """ln(1/α), where α is one of those policies' share of ε."""
        share = 1 - LARGE_BET_SHARE * self.has_large_bets
        return math.log(self.policy_count / (share * self.options._own_epsilon))

    @cached_property
    def has_large_bets(self) -> bool:
        suits = self.scheme.edition > 1 and suits_large_bets(self.options)
        return suits and (self.scheme.shared or self.fits_own_bets)

    @cached_property
    def fits_own_bets(self) -> bool:
        return fits_own_bets((len(group.targets), group.coefficients) for group in self.groups)

    @cached_property
    def has_followers(self) -> bool:
        """Whether it keeps the sums that `time_order` needs."""
        efficient = self.options.method == "efficient"
        return efficient and self.options.memory > 0 and self.scheme.edition > 1

    def links_of(self, group: LocationGroup) -> Ints:
        """Where the links into a group's targets stand among the edges, (G, S)."""
        first = self.edges.targets.searchsorted(group.targets)
        return np.asarray(first[:, None] + np.arange(len(group.coefficients.totals)))

    def totals_of(self, group: LocationGroup) -> Ints:
        """Which of a group's quantities are the total influences, (S,)."""
        positions = self.tables["totals"].positions[self.links_of(group)[0]]
        return np.asarray(positions - self.first_quantity[group.targets[0]])


def suits_large_bets(options: Options) -> bool:
    return options.method == "efficient" and options.memory > 0 and not options.drift


def fits_own_bets(shapes: Iterable[tuple[int, Coefficients]]) -> bool:
    """Whether each link can have a slope of its own, for so many targets of each shape."""
    return sum(targets * own.sources * own.size for targets, own in shapes) <= _MOST_BET_CELLS


def block_length(rows_in_regime: int) -> int:
    return min(max(_SHORTEST_BLOCK, rows_in_regime // _ROWS_PER_BLOCK_ROW), _LONGEST_BLOCK)


class Span(NamedTuple):
    steps: int
    published: bool  # whether its bounds are those of `drift`, or only serve the verdicts


def default_span(options: Options) -> int:
    usual = min(max(_DEFAULT_SPAN, _SPAN_OVER_MEMORY * options.memory), _LONG_SPAN)
    return max(usual, min(_LONG_SPAN_OVER_MEMORY * options.memory, LONGEST_SPAN))


def spans_of(options: Options) -> list[Span]:
    """Those that a stream keeps sums for, the longest first."""
    if shares_policies(options):
        return []
    default = Span(default_span(options), published=False)
    if not options.drift:
        return [default]
    return [Span(options.drift, published=True), *[default] * (options.drift > default.steps)]


def shares_policies(options: Options) -> bool:
    """Whether all targets use the same policies, as in the paper's methods."""
    return options.method != "efficient"


@lru_cache(maxsize=16)
def lay_out(locations: tuple[str, ...], options: Options, scheme: Scheme | None = None) -> Layout:
    """Cached, so that many streams of one shape share their labels. `scheme` is a stored one."""
    new = new_scheme(len(locations) * options.channels, options)
    if scheme == new:
        return lay_out(locations, options)
    scheme = scheme or new
    family = family_of(options.states)
    targets, sources = family.targets(locations), sources_of(locations, options)
    by_degree = {count: Coefficients(options, count) for count in set(map(len, sources))}
    contrasts = _contrasts(targets, options, sources, by_degree)
    # Targets have one shape if they have as many sources, and the same parts of contrasts.
    by_shape: dict[tuple[int, bytes], list[int]] = defaultdict(list)
    for target, own in enumerate(sources):
        by_shape[len(own), np.array([*contrasts[target].values()]).tobytes()].append(target)

    groups, position = list[tuple[LocationGroup, ...]](), 0
    shapes, numbers = [], {name: place for place, (name, _) in enumerate(options.contrasts)}
    for (degree, _), alike in by_shape.items():
        coefficients = by_degree[degree]
        sums = [coefficients.baseline, *coefficients.totals, coefficients.branching]
        sums += contrasts[alike[0]].values()
        quantities, rows = _distinct([*np.eye(coefficients.size), *sums])
        together = scheme.shared or shares_policies(options)
        groups.append(tuple(_groups(alike, together, family, coefficients, quantities, sources)))
        shapes.append(
            Shape(
                targets=np.array(alike),
                sources=np.array([sources[target] for target in alike]),
                contrasts=np.array([[numbers[n] for n in contrasts[t]] for t in alike], np.int64),
                coefficients=coefficients,
                starts=position + len(quantities) * np.arange(len(alike)),
                rows=rows,
            )
        )
        position += len(quantities) * len(alike)
    tables = tables_of(targets, options, shapes)
    return Layout(locations, targets, options, scheme, family, tuple(groups), tables)


def sources_of(locations: tuple[str, ...], options: Options) -> list[Ints]:
    """For each target, the targets that may influence it, in order. Targets may share an array."""
    count, channels = len(locations), options.channels
    if options.neighbours is None:
        return [np.arange(count * channels)] * (count * channels)
    index = {name: place for place, name in enumerate(locations)}
    try:
        ends = np.fromiter((index[name] for edge in options.neighbours for name in edge), np.int64)
    except KeyError as error:
        unknown = error.args[0]
        raise OptionError("neighbours", f"names {unknown!r}, which is not a location") from None
    itself = np.arange(count) * (count + 1)
    targets, sources = np.divmod(np.union1d(ends[1::2] * count + ends[::2], itself), count)
    each = (channels * sources[:, None] + np.arange(channels)).ravel()
    by_location = np.split(each, channels * targets.searchsorted(np.arange(1, count)))
    return [own for own in by_location for _ in range(channels)]


def _contrasts(
    targets: tuple[str, ...],
    options: Options,
    sources: list[Ints],
    by_degree: dict[int, Coefficients],
) -> list[dict[str, Floats]]:
    """For each target, its part of each contrast, as a combination of its coefficients."""
    parts: list[dict[str, Floats]] = [{} for _ in targets]
    for name, terms in options.contrasts:
        for term in terms:
            combination = None
            if term.target in targets:
                target = targets.index(term.target)
                own = [targets[source] for source in sources[target]]
                if term.source is None and not term.lag:
                    combination = by_degree[len(own)].baseline
                elif term.source in own:
                    combination = by_degree[len(own)].influence(own.index(term.source), term.lag)
            if combination is None:
                raise OptionError("contrasts", f"has in {name!r} a term not in the model: {term}")
            parts[target][name] = parts[target].get(name, 0.0) + term.weight * combination
    return parts


def _groups(
    alike: list[int],
    together: bool,
    family: Family,
    coefficients: Coefficients,
    quantities: Floats,
    sources: list[Ints],
) -> Iterator[LocationGroup]:
    options, first = coefficients.options, coefficients.exogenous
    constraints = family.constraints(coefficients)
    most = max(1, _GROUP_CELLS // (coefficients.size * CHUNK_STEPS))
    if together:  # one group, so that shared policies are computed once
        most = len(alike)
    for start in range(0, len(alike), most):
        targets, columns = alike[start : start + most], None
        if options.neighbours is not None:
            starts = first + len(sources) * np.arange(len(options.ranges))[:, None]
            columns = np.array([np.r_[:first, (starts + sources[t]).ravel()] for t in targets])
        yield LocationGroup(np.array(targets), columns, quantities, coefficients, constraints)


def _distinct(combinations: list[Floats]) -> tuple[Floats, Ints]:
    """Drop repeats, which would each take a share of ε. Also gives each one's row in the result."""
    rows_by_value: dict[bytes, int] = {}
    keys = ((combination + 0.0).tobytes() for combination in combinations)  # −0 becomes 0
    rows = np.array([rows_by_value.setdefault(key, len(rows_by_value)) for key in keys])
    rows_by_value.clear()  # it is as large as the result
    return np.array([combinations[row] for row in np.unique(rows, return_index=True)[1]]), rows
