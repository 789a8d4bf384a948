"""The choices that a stream makes once, when it begins. Its stored state keeps them.

How ε is divided, and which bets share it, must be fixed before any data are seen. So a release that
divides it otherwise does so for new streams only.
"""

from typing import NamedTuple

from gglm._model.coefficients import Coefficients
from gglm._options import Options

EDITION = 2
# Each target's own weights cost L·p² in memory and at every step. From this many targets, or from
# this product, that is too slow or too large.
_MANY_TARGETS, MOST_OWN_CELLS = 50, 4_000_000


class Scheme(NamedTuple):
    edition: int  # 1 has no large bets, sums every step by itself, and favours long streams
    shared: bool  # whether all targets of the efficient method have one weight


FIRST_SCHEME = Scheme(edition=1, shared=False)


def new_scheme(width: int, options: Options) -> Scheme:
    """For a stream with `width` targets that begins now."""
    if options.shared_weights != "auto":
        return Scheme(EDITION, options.shared_weights == "always")
    cells = width * Coefficients(options, width).size ** 2
    large = width >= _MANY_TARGETS or (width > 1 and cells >= MOST_OWN_CELLS)
    return Scheme(EDITION, large and not options._obstacles_to_sharing)
