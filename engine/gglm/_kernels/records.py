"""The named arrays that kernels read and fill. `_arrays` explains the letters in shapes."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gglm._arrays import Bools, Floats

# One policy's sums over steps. Seven arrays in place of one of these records would slow a stream by
# about a twentieth, since each array that is passed to a kernel has a cost.
MOMENTS = np.dtype(
    (
        np.record,
        [
            ("yz", float),  # Σ y z
            ("yz2", float),  # Σ y z²
            ("yz3", float),  # Σ y z³
            ("yz4", float),  # Σ y z⁴
            ("z2_residual2", float),  # Σ z² (y − the pilot's mean)²
            ("max_minus_z", float),  # the largest −z, and at least 0
            ("max_z", float),  # the largest z, and at least 0
        ],
    )
)
Moments = NDArray[Any]


class PolicySums(NamedTuple):
    """Sums over steps for each policy z."""

    zx: Floats  # (G, m, p): Σ z xᵀ, the policy's slope
    moments: Moments  # (G, m) of MOMENTS

    @classmethod
    def zeros(cls, locations: int, policies: int, size: int) -> Self:
        return cls(np.zeros((locations, policies, size)), np.zeros((locations, policies), MOMENTS))

    def unfilled(self) -> Self:
        """New arrays of the same shapes, for a kernel to fill."""
        return type(self)(np.empty(self.zx.shape), np.empty(self.moments.shape, MOMENTS))


class PilotTotals(NamedTuple):
    """Sums over each location's usable steps, with w the pilot's weight. Every field is (G,)."""

    usable_steps: Floats
    events: Floats  # Σ y
    pearson_sum: Floats  # Σ w (y − the pilot's mean)²
    weighted_events: Floats  # Σ w y

    @classmethod
    def zeros(cls, locations: int) -> Self:
        return cls(*map(np.zeros, [locations] * len(cls._fields)))


class VarianceSums(NamedTuple):
    """The normal equations for r ≈ a + bλ, where r = (y − λ)²/λ, with weights v. Each is (G,)."""

    weight: Floats  # Σ v
    mean: Floats  # Σ v λ
    mean2: Floats  # Σ v λ²
    ratio: Floats  # Σ v r
    ratio_mean: Floats  # Σ v r λ

    @classmethod
    def zeros(cls, locations: int) -> Self:
        return cls(*map(np.zeros, [locations] * len(cls._fields)))


class ReferenceSet(NamedTuple):
    """The change detector's confidence set {β : |yz − zx·β| ≤ radius}, from q past policies."""

    yz: Floats  # (G, q)
    radius: Floats  # (G, q)
    dispersion: Floats  # (G, q): the one that the radius assumes
    left_inverse: Floats  # (G, p, q): of zx
    armed: Bools  # (G,): whether the past has data and finite radii; if not, the rest is unused
