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
from gglm._sequences.tuning import TUNINGS

_DEFAULT_HORIZON = 100_000  # steps; the length of the paper's experiments
_GRID = 2.0 ** (2 - np.arange(105) / 3)  # suits sums with a variance from about 1 to 1e20
_THINNED = 4  # every so many bets are used where speed matters more than width
# The bets for short series lie around the best one for so many steps, with this standard deviation
# in ln γ. That serves about 300 to 1,500 steps. Under `auto`, counts are presumed overdispersed.
_SHORT_STEPS, _SHORT_SPREAD, _USUAL_DISPERSION = 700, 0.4, 3.0


def mixture(level: float, options: Options, short_share: float = 0.0) -> tuple[Floats, Floats]:
    """The bets γ and their log weights: first the best bet at the horizon, then the falling grid.

    The first has half of the weight. The rest is spread with Cauchy tails in ln γ around it, so
    that any length of stream is served. Without a horizon, `short_share` of every weight then goes
    to the bets for short series.
    """
    dispersion = 1.0 if options.dispersion == "auto" else options.dispersion
    # z has unit variance at each step. The half allows roughly for the weight that this bet lacks.
    best = np.sqrt(2 * (level + 0.5) / (dispersion * (options.horizon or _DEFAULT_HORIZON)))
    spread = 1 / (1 + np.log(_GRID / best) ** 2)
    weights = np.append(1, spread / spread.sum()) / 2
    if short_share and not options.horizon:
        weights *= 1 - short_share
        weights[1:] += short_share * _short_weights(level, options)
    return np.append(best, _GRID), np.log(weights)


def _short_weights(level: float, options: Options) -> Floats:
    """Over the grid; they add up to 1."""
    dispersion = _USUAL_DISPERSION if options.dispersion == "auto" else options.dispersion
    best = np.sqrt(2 * (level + 2) / (dispersion * _SHORT_STEPS))  # 2 for the weight that it lacks
    distance2 = (np.log(_GRID / best) / _SHORT_SPREAD) ** 2
    bell = np.exp((distance2.min() - distance2) / 2)  # not all 0, even if `best` is off the grid
    return np.asarray(bell / bell.sum())


@lru_cache(maxsize=16)
def bet_thresholds(
    level: float, options: Options, short_share: float = 0.0
) -> tuple[Floats, Floats]:
    """The bets, and the log value at which each one's supermartingale alone crosses the level."""
    bets, log_weights = mixture(level, options, short_share)
    return bets, level - log_weights


def policy_bets(layout: Layout) -> tuple[Floats, Floats]:
    """`bet_thresholds` for the policies of the published bounds."""
    short_share = TUNINGS[layout.scheme.edition].short_share
    return bet_thresholds(layout.policy_level, layout.options, short_share)


def reference_radii(
    layout: Layout, sums: PolicySums, dispersion: Floats, level: float
) -> tuple[Floats, Bools]:
    """As `_kernels.betting.reference_radii`, for the change detector and the checks."""
    bets, thresholds = bet_thresholds(level, layout.options)
    if layout.scheme.shared:
        # These radii would be a fifth of all the work. Fewer bets raise them by about a tenth.
        bets, thresholds = (np.append(a[0], a[1::_THINNED]) for a in (bets, thresholds))
    return _kernels.betting.reference_radii(sums, dispersion, bets, thresholds)
