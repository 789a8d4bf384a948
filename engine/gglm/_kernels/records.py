"""The named arrays that kernels read and fill. `_arrays` explains the letters in shapes."""

from typing import NamedTuple, Self

import numpy as np

from gglm._arrays import Bools, Floats


class PolicySums(NamedTuple):
    """Sums over steps for each policy z. Every field but the first is (G, m)."""

    zx: Floats  # (G, m, p): Σ z xᵀ, the policy's slope
    yz: Floats  # Σ y z
    yz2: Floats  # Σ y z²
    yz3: Floats  # Σ y z³
    yz4: Floats  # Σ y z⁴
    z2_residual2: Floats  # Σ z² (y − the pilot's mean)²
    max_minus_z: Floats  # the largest −z, and at least 0
    max_z: Floats  # the largest z, and at least 0

    @classmethod
    def zeros(cls, locations: int, policies: int, size: int) -> Self:
        others = (np.zeros((locations, policies)) for _ in cls._fields[1:])
        return cls(np.zeros((locations, policies, size)), *others)

    def unfilled(self) -> Self:
        """New arrays of the same shapes, for a kernel to fill."""
        return self._make(map(np.empty_like, self))


class PilotTotals(NamedTuple):
    """Sums over each location's usable steps, with w the pilot's weight. Every field is (G,)."""

    usable_steps: Floats
    events: Floats  # Σ y
    pearson_sum: Floats  # Σ w (y − the pilot's mean)²
    weighted_events: Floats  # Σ w y

    @classmethod
    def zeros(cls, locations: int) -> Self:
        return cls._make(np.zeros(locations) for _ in cls._fields)


class VarianceSums(NamedTuple):
    """The normal equations for r ≈ a + bλ, where r = (y − λ)²/λ, with weights v. Each is (G,)."""

    weight: Floats  # Σ v
    mean: Floats  # Σ v λ
    mean2: Floats  # Σ v λ²
    ratio: Floats  # Σ v r
    ratio_mean: Floats  # Σ v r λ

    @classmethod
    def zeros(cls, locations: int) -> Self:
        return cls._make(np.zeros(locations) for _ in cls._fields)


class ReferenceSet(NamedTuple):
    """The change detector's confidence set {β : |yz − zx·β| ≤ radius}, from q past policies."""

    yz: Floats  # (G, q)
    radius: Floats  # (G, q)
    dispersion: Floats  # (G, q): the one that the radius assumes
    left_inverse: Floats  # (G, p, q): of zx
    armed: Bools  # (G,): whether the past has data and finite radii; if not, the rest is unused
