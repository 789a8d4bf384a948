"""Streams whose truth is known."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gglm._arrays import Floats
from gglm._checks import MAX_COUNT


class Simulator:
    """Draws counts from the model, starting from an empty past.

    Row k of `truth` is location k's baseline, then its lag-1 influence from each location, then
    lag 2 and so on, so `truth.ravel()` lines up with `Snapshot.parameters`. A `dispersion` above 1
    gives negative binomial counts with that ratio of variance to mean.

    >>> simulator = Simulator.random(locations=3, memory=2, seed=7)
    >>> simulator.truth.shape, simulator.draw(100).shape
    ((3, 7), (100, 3))
    """

    def __init__(self, truth: ArrayLike, *, dispersion: float = 1.0, seed: int = 0) -> None:
        self.truth: Floats = np.array(truth, dtype=float)
        if (
            self.truth.ndim != 2
            or not self.truth.size
            or (self.truth.shape[1] - 1) % len(self.truth)
        ):
            raise ValueError(f"truth must have shape (L, 1 + memory·L), not {self.truth.shape}")
        if not (np.isfinite(self.truth) & (self.truth >= 0)).all():
            raise ValueError("baselines and influences must be finite and at least 0")
        if not 1 <= dispersion < np.inf:
            raise ValueError(f"dispersion must be at least 1, not {dispersion}")
        self.truth.flags.writeable = False
        self._excess = dispersion - 1
        self._random = np.random.default_rng(seed)
        self._x = np.eye(1, self.truth.shape[1])[0]

    @classmethod
    def random(
        cls,
        *,
        locations: int,
        memory: int,
        baseline: float = 1.0,
        branching: float = 0.5,
        dispersion: float = 1.0,
        seed: int = 0,
    ) -> "Simulator":
        """A sparse truth: each location's influences are `branching` times a Dirichlet(0.05)."""
        random = np.random.default_rng([seed, 1])
        shares = random.dirichlet(np.full(memory * locations, 0.05), size=locations)
        truth = np.c_[np.full(locations, baseline), branching * shares]
        return cls(truth, dispersion=dispersion, seed=seed)

    def draw(self, steps: int) -> NDArray[np.int64]:
        """The next counts, shape (steps, L). The stream is the same however it is cut up."""
        width, x, random = len(self.truth), self._x, self._random
        counts = np.empty((steps, width), dtype=np.int64)
        for row in counts:
            rates = (self.truth @ x).tolist()
            if self._excess:
                rates = [random.gamma(rate / self._excess, self._excess) for rate in rates]
            if max(rates) > MAX_COUNT / 2:
                raise ValueError(
                    "the process ran away past 1e14 events a step: lower its branching"
                )
            # Scalar draws are several times faster than one call on a short array.
            row[:] = [random.poisson(rate) for rate in rates]
            if len(x) > 1:
                x[1 + width :] = x[1:-width]
                x[1 : 1 + width] = row
        return counts
