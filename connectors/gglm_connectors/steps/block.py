"""Steps on their way from a file or a stream into an estimator."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Below 2⁵³, so that every count is exact as a float.
MAX_COUNT = 10**15


class Block(NamedTuple):
    """Some steps of one stream, with one row for each."""

    at: NDArray[np.int64]  # rising step numbers
    counts: NDArray[np.float64]  # NaN is missing
    covariates: NDArray[np.float64]

    def part(self, which: slice | NDArray[np.int64]) -> "Block":
        return Block(self.at[which], self.counts[which], self.covariates[which])
