"""How far a policy's sum Σ z (y − rate) may ever rise. docs/guarantee.md has the proof."""

from functools import lru_cache

import numpy as np

from gglm._arrays import Floats
from gglm._options import Options

_DEFAULT_HORIZON = 100_000
_GRID = 2.0 ** (2 - np.arange(105) / 3)  # suits sums with a variance from about 1 to 1e20


def mixture(level: float, options: Options) -> tuple[Floats, Floats]:
    """The bets γ and their log weights. Half goes to the best bet at the horizon.

    The rest is spread around it with heavy tails, so that any length of stream is served.
    """
    dispersion = 1.0 if options.dispersion == "auto" else options.dispersion
    best = np.sqrt(2 * (level + 0.5) / (dispersion * (options.horizon or _DEFAULT_HORIZON)))
    spread = 1 / (1 + np.log(_GRID / best) ** 2)
    return np.append(best, _GRID), np.log(np.append(1, spread / spread.sum()) / 2)


@lru_cache(maxsize=16)
def prices(level: float, options: Options) -> tuple[Floats, Floats]:
    """The bets, and the log of the wealth that each must reach to cross the level alone."""
    bets, weights = mixture(level, options)
    return bets, level - weights


def radius(
    moments: Floats, largest: Floats, dispersion: Floats, level: float, options: Options
) -> Floats:
    """Each policy's radius, which it ever exceeds with a chance of at most exp(−level).

    `moments` holds Σ y z², Σ y z³ and Σ y z⁴, and no z was below −`largest`.
    """
    from gglm._kernels.betting import radii

    flat = np.ascontiguousarray(moments).reshape(3, -1), largest.flatten(), dispersion.flatten()
    return radii(*flat, *prices(level, options)).reshape(largest.shape)
