"""Array types, and the batched products that the engine uses everywhere.

Shapes in comments use these letters:

    L  targets in the stream          p  coefficients of one target
    G  targets in a location group    q  quantities that are bounded at one target
    n  steps                          m  policies at one target
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix (..., a, b) times its vector (..., b)."""
    return (matrices @ vectors[..., None])[..., 0]


def diagonal(matrices: Floats) -> Floats:
    return matrices.diagonal(0, -2, -1)


def row_dot(left: Floats, right: Floats) -> Floats:
    products: Floats = np.vecdot(left, right)
    return products


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """top / bottom where bottom is positive, and 0 elsewhere."""
    out = np.zeros(np.broadcast(top, bottom).shape)
    np.divide(top, bottom, out=out, where=bottom > 0)
    return out
