"""Roughly the memory that an estimator takes at its peak, worked out without building it."""

from collections import Counter

from gglm._checks.regressors import periods, regressor_count
from gglm._data.buffer import kept_rows
from gglm._model.coefficients import Coefficients
from gglm._model.layout import (
    CHUNK_STEPS,
    LONG_CHUNK_ROWS,
    fits_own_bets,
    shares_policies,
    sources_of,
    spans_of,
    suits_large_bets,
)
from gglm._model.scheme import new_scheme
from gglm._options import Options

_FLOAT = 8  # bytes
_STORED_FLOAT = 20  # bytes: 2.5 floats, with the copies that a chunk and a solve make
# Bytes for each coefficient: of Python objects, or in a table too large for those, of indices.
_LABEL, _INDICES, _MOST_LABELS = 200, 64, 10_000


def footprint(locations: tuple[str, ...], options: Options) -> int:
    """In bytes: the sums, the labels, and the rows that are kept or are being worked on."""
    width, total = len(locations) * options.channels, 0
    degrees, shared = Counter({width: width}), new_scheme(width, options).shared
    if options.neighbours is not None:
        degrees = Counter(map(len, sources_of(locations, options)))
    shapes = [(targets, Coefficients(options, sources)) for sources, targets in degrees.items()]
    bets, own_bets = suits_large_bets(options), fits_own_bets(shapes)
    for targets, coefficients in shapes:
        size, sources = coefficients.size, coefficients.sources
        # With one lag, a source's total is its coefficient.
        quantities = size + sources * (options.memory > 1 or not shared) + 2
        if shares_policies(options):
            # Two Gram matrices for each target, and 11 p × p matrices in each of three epochs.
            floats = size * size * (2 * targets + 36)
        elif shared:
            floats = _shared_floats(options, targets, size, quantities)
        else:
            floats = _efficient_floats(options, targets, size, quantities)
        floats += bets * targets * sources * (size + 9 if own_bets else 3 * shared)
        label = _LABEL if targets * size <= _MOST_LABELS else _INDICES
        total += _STORED_FLOAT * floats + label * targets * size
    spans = [span.steps for span in spans_of(options)]
    # A span is worked on all at once, with an instrument for each feature.
    working = (CHUNK_STEPS + 2 * max(spans, default=0)) * (3 + len(options.ranges))
    working += shared * LONG_CHUNK_ROWS * (12 + 6 * len(options.ranges))
    rows = 3 * options.memory + kept_rows(options, width) + working
    # The checks keep each period's profile, and spans keep two arrays for the first.
    sizes = [period.bins for period in periods(options, width)] if spans else []
    bins = sum(sizes) + 2 * len(spans) * sum(sizes[:1])
    return total + width * (_FLOAT * rows + _STORED_FLOAT * bins)


def _efficient_floats(options: Options, targets: int, size: int, quantities: int) -> int:
    """For targets of one shape."""
    checks = 3 * size * regressor_count(options)
    # The policies' slopes and directions, the change detector's and the pilot's matrices.
    floats = targets * (size * (5 * size + 4 * quantities) + checks)
    # With drift, span policies take about the place of those. For the verdicts they come on top.
    if not all(span.published for span in spans_of(options)):
        designs = 1 if options.neighbours is None else targets
        floats += designs * size * (2 * size + 2 * quantities) + targets * 8 * quantities
    return floats


def _shared_floats(options: Options, targets: int, size: int, quantities: int) -> int:
    """The same with shared weights. Nothing has three axes of a size like L."""
    spans = len(spans_of(options))
    own = quantities * (10 + 6 * spans) + size * (4 + 3 * regressor_count(options) + 2 * spans)
    by_link = targets * (6 + 11 * spans)
    return targets * (own + by_link) + size * (
        size * (2 + 2 * spans) + quantities * (3 + 2 * spans)
    )
