"""Numbers that are short as JSON. One that is not finite becomes null."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
_SMALLEST_POWER = -18  # smaller numbers lose digits, which keeps the powers of ten exact


def short(values: ArrayLike, digits: int = 4, way: Callable[[Floats], Floats] = np.round) -> Any:
    """Nested lists, with so many significant digits."""
    numbers = np.asarray(values, float)
    sizes = np.where(np.isfinite(numbers) & (numbers != 0), abs(numbers), 1)
    scale = 10 ** (digits - 1 - np.log10(sizes).clip(_SMALLEST_POWER, digits - 1) // 1)
    return (way(numbers * scale) / scale).tolist()


def intervals(estimate: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> dict[str, Any]:
    """Bounds are rounded outwards."""
    return {
        "estimate": short(estimate),
        "lower": short(lower, way=np.floor),
        "upper": short(upper, way=np.ceil),
    }
