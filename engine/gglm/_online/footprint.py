"""Roughly the memory that an estimator takes at its peak, worked out without building it."""

from collections import Counter

from gglm._data.buffer import recent_steps
from gglm._model.coefficients import Coefficients
from gglm._model.layout import CHUNK_STEPS, shares_policies, sources_of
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
            # The policies' slopes and directions, the change detector's and the pilot's matrices.
            floats = targets * size * (5 * size + 4 * (size + sources + 2))
        total += _STORED_FLOAT * floats + _LABEL * targets * size
    rows = 4 * options.memory + recent_steps(width) + CHUNK_STEPS * (3 + len(options.ranges))
    return total + _FLOAT * width * rows
