"""Targets whose problems have one shape, and so are computed together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._convex.constraints import ConstraintSet
from gglm._model.coefficients import Coefficients


@dataclass(frozen=True, eq=False)
class LocationGroup:
    """The efficient method has m = 2q + 2 policies at each target.

    Policies i and q + i bound quantity i from below and from above. The last two do the same for
    the level, which is the weighted mean of the rate over the steps so far.
    """

    targets: Ints  # (G,)
    columns: Ints | None  # (G, p): each one's regressors among all features; None for all of them
    quantities: Floats  # (q, p): the combinations of coefficients to bound, the coordinates first
    coefficients: Coefficients
    constraints: ConstraintSet

    @property
    def policy_count(self) -> int:
        return 2 * (len(self.quantities) + 1)

    @cached_property
    def watched_policies(self) -> Ints:
        """The q policies that the change detector tests.

        They are the lower policy of each quantity, with the level's in place of the first.
        """
        return np.append(2 * len(self.quantities), np.arange(1, len(self.quantities)))

    @cached_property
    def branching_quantity(self) -> int:
        return int((self.quantities == self.coefficients.branching).all(axis=1).argmax())

    @cached_property
    def same_policy(self) -> Ints:
        """For each quantity, the first that it is a multiple of. Their policies are the same.

        With one range of lags, a total is a multiple of its coefficient.
        """
        alone = (np.count_nonzero(self.quantities, axis=1) == 1) & (self.quantities.max(axis=1) > 0)
        return np.where(alone, self.quantities.argmax(axis=1), np.arange(len(alone)))

    def distinct_policies(self, more: int) -> tuple[Ints, Ints]:
        """Of the quantities' policies and `more` after them: those that differ, and each one's."""
        count = len(self.quantities)
        return np.unique(np.append(self.same_policy, count + np.arange(more)), return_inverse=True)
