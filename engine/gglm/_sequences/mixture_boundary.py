"""The mixture of bets that sets how far a policy's sum Σ z (y − λ) may ever rise.

docs/guarantee.md has the proof. `level` is ln(1/α), where α is the policy's share of ε.
"""

from functools import lru_cache

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats
from gglm._kernels.base.records import PolicySums
from gglm._model.layout import Layout
from gglm._options import Options

_DEFAULT_HORIZON = 100_000  # steps; the length of the paper's experiments
_GRID = 2.0 ** (2 - np.arange(105) / 3)  # suits sums with a variance from about 1 to 1e20
_THINNED = 4


def mixture(level: float, options: Options) -> tuple[Floats, Floats]:
    """The bets γ and their log weights: first the best bet at the horizon, then the falling grid.

    The first has half of the weight. The rest is spread with Cauchy tails in ln γ around it, so
    that any length of stream is served.
    """
    dispersion = 1.0 if options.dispersion == "auto" else options.dispersion
    # z has unit variance at each step. The half allows roughly for the weight that this bet lacks.
    best = np.sqrt(2 * (level + 0.5) / (dispersion * (options.horizon or _DEFAULT_HORIZON)))
    spread = 1 / (1 + np.log(_GRID / best) ** 2)
    return np.append(best, _GRID), np.log(np.append(1, spread / spread.sum()) / 2)


@lru_cache(maxsize=16)
def bet_thresholds(level: float, options: Options) -> tuple[Floats, Floats]:
    """The bets, and the log value at which each one's supermartingale alone crosses the level."""
    bets, log_weights = mixture(level, options)
    return bets, level - log_weights


def reference_radii(
    layout: Layout, sums: PolicySums, dispersion: Floats, level: float
) -> tuple[Floats, Bools]:
    """As `_kernels.betting.reference_radii`, for the change detector and the checks."""
    bets, thresholds = bet_thresholds(level, layout.options)
    if layout.scheme.shared:
        # These radii would be a fifth of all the work. Fewer bets raise them by about a tenth.
        bets, thresholds = (np.append(a[0], a[1::_THINNED]) for a in (bets, thresholds))
    return _kernels.betting.reference_radii(sums, dispersion, bets, thresholds)
