"""How the change detector writes a new slope as a combination of the past's slopes."""

import numpy as np

from gglm._arrays import Floats

_ILL_CONDITIONED = 1e10  # an inverse with a larger entry is mostly rounding
# After a change, all lags of a source move together, and the bound on their sum is far tighter than
# their own bounds added up. So sums are favoured, as if their radii were this many times smaller.
_FAVOUR_SUMS = 3
_RIDGE = 1e-9  # relative; keeps sums that depend on each other from making the system singular


def left_inverses(slopes: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """For slopes (G, q, p), a left inverse (G, p, q), and identity − inverse·slopes (G, p, p).

    The latter is exactly 0 wherever the slopes have full rank. The first p slopes are those of
    single coefficients, and the others of sums. Of all left inverses this is the one of weighted
    least squares, which leans on the slopes with small `radii` (G, q). Slopes that all targets
    share, (1, q, p), get one inverse.
    """
    if len(slopes) < len(radii):
        radii = radii.mean(axis=0, keepdims=True)
    size = slopes.shape[2]
    inverse, singular = _inverses(slopes[:, :size])
    # The Woodbury identity adds the sums to the inverse of the first p rows.
    sums = slopes[:, size:] @ inverse
    covariances = sums * radii[:, None, :size] ** 2
    system, index = covariances @ sums.mT, np.arange(sums.shape[1])
    system[:, index, index] *= 1 + _RIDGE
    system[:, index, index] += (radii[:, size:] / _FAVOUR_SUMS) ** 2
    gain = inverse @ np.linalg.solve(system, covariances).mT
    left = np.concatenate([inverse - gain @ sums, gain], axis=2)
    unidentified = np.zeros(inverse.shape)
    for g in singular:
        unidentified[g] = np.eye(size) - left[g] @ slopes[g]
    return left, unidentified


def _inverses(slopes: Floats) -> tuple[Floats, list[int]]:
    """The inverses of square `slopes` (G, p, p), and where a pseudo-inverse stands in."""
    columns = abs(slopes).max(axis=1, keepdims=True)
    columns[columns == 0] = 1.0
    scaled, singular = slopes / columns, []
    try:
        inverse = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        inverse = np.full(slopes.shape, np.inf)
    if not abs(inverse).max() < _ILL_CONDITIONED:
        singular = np.flatnonzero(~(abs(inverse).max(axis=(1, 2)) < _ILL_CONDITIONED)).tolist()
        inverse[singular] = np.linalg.pinv(scaled[singular], 1 / _ILL_CONDITIONED)
    inverse /= columns.mT
    return inverse, singular
