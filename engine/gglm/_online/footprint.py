"""Roughly the memory that an estimator takes at its peak, worked out without building it."""

from collections import Counter

from gglm._checks.regressors import periods, regressor_count
from gglm._data.buffer import kept_rows
from gglm._model.coefficients import Coefficients
from gglm._model.layout import CHUNK_STEPS, shares_policies, sources_of, spans_of
from gglm._options import Options

_FLOAT = 8  # bytes
_STORED_FLOAT = 20  # bytes: 2.5 floats, with the copies that a chunk and a solve make
_LABEL = 200  # bytes of Python objects for each coefficient


def footprint(locations: tuple[str, ...], options: Options) -> int:
    """In bytes: the sums, the labels, and the rows that are kept or are being worked on."""
    width, total = len(locations) * options.channels, 0
    degrees = Counter({width: width})
    if options.neighbours is not None:
        degrees = Counter(map(len, sources_of(locations, options)))
    for sources, targets in degrees.items():
        size = Coefficients(options, sources).size
        if shares_policies(options):
            # Two Gram matrices for each target, and 11 p × p matrices in each of three epochs.
            floats = size * size * (2 * targets + 36)
        else:
            floats = _efficient_floats(options, targets, size, quantities=size + sources + 2)
        total += _STORED_FLOAT * floats + _LABEL * targets * size
    spans = [span.steps for span in spans_of(options)]
    # A span is worked on all at once, with an instrument for each feature.
    working = (CHUNK_STEPS + 2 * max(spans, default=0)) * (3 + len(options.ranges))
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
