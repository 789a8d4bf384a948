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
_WIDE = 50  # columns; from here on, one matrix product is much faster than one for each vector


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix (..., a, b) times its vector (..., b)."""
    if matrices.shape[-1] > _WIDE and matrices.shape[:-2] in ((), (1,)) and vectors.ndim == 2:
        return np.asarray(vectors @ matrices.reshape(matrices.shape[-2:]).T)
    products: Floats = (matrices @ vectors[..., None])[..., 0]
    return products


def times(left: Floats, right: Floats) -> Floats:
    """Each matrix (G, a, b) times its own (G, b, c), or all times one, (1, b, c)."""
    if len(right) == 1 < len(left):
        rows: Floats = left.reshape(-1, left.shape[2]) @ right[0]
        return rows.reshape(*left.shape[:2], -1)
    return left @ right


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
