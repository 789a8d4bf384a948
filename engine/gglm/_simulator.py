"""Streams whose truth is known."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gglm._arrays import Floats
from gglm._model.families.poisson import MAX_COUNT

_ROUNDING = 1e-12  # lets probabilities that should add up to exactly 1 pass
_CONCENTRATION = 0.05  # of the Dirichlet; it reproduces the errors in the paper's experiments


class Simulator:
    """Draws counts from the model, starting from an empty past.

    Row k of `truth` is location k's baseline, then its lag-1 influence from each location, then
    lag 2 and so on, so `truth.ravel()` lines up with `Snapshot.parameters`. A `dispersion` above 1
    gives negative binomial counts with that ratio of variance to mean. With `states`, each location
    is in one of that many states, and `truth` has a row and a column for each but the first.

    >>> simulator = Simulator.random(locations=3, memory=2, seed=7)
    >>> simulator.truth.shape, simulator.draw(100).shape
    ((3, 7), (100, 3))
    """

    def __init__(
        self, truth: ArrayLike, *, dispersion: float = 1.0, states: int | None = None, seed: int = 0
    ) -> None:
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
        self._channels = 0 if states is None else states - 1
        if states is not None:
            self._check_chances(dispersion)
        self.truth.flags.writeable = False
        self._excess = dispersion - 1
        self._random = np.random.default_rng(seed)
        self._x = np.eye(1, self.truth.shape[1])[0]

    def _check_chances(self, dispersion: float) -> None:
        count, (width, size) = self._channels, self.truth.shape
        if count < 1 or width % count or dispersion != 1:
            raise ValueError(
                "states must be at least 2, fit the rows of truth, and have dispersion 1"
            )
        sums = self.truth.reshape(-1, count, size).sum(axis=1)
        worst = sums[:, 1:].reshape(len(sums), (size - 1) // count, count).max(axis=2).sum(axis=1)
        if (sums[:, 0] + worst > 1 + _ROUNDING).any():
            raise ValueError(
                "probabilities could add up to more than 1: lower baseline or branching"
            )

    @classmethod
    def random(
        cls,
        *,
        locations: int,
        memory: int,
        baseline: float | None = None,
        branching: float = 0.5,
        dispersion: float = 1.0,
        states: int | None = None,
        seed: int = 0,
    ) -> "Simulator":
        """A sparse truth: each location's influences are `branching` times a Dirichlet(0.05).

        The baseline is 1 by default, or with `states` 0.2; they share it and the influences.
        """
        random, count = np.random.default_rng([seed, 1]), max((states or 2) - 1, 1)
        baseline = (0.2 if states else 1.0) if baseline is None else baseline
        shares = random.dirichlet(
            np.full(memory * locations * count, _CONCENTRATION), size=locations * count
        )
        truth = np.c_[np.full(len(shares), baseline), branching * shares] / count
        return cls(truth, dispersion=dispersion, states=states, seed=seed)

    def draw(self, steps: int) -> NDArray[np.int64]:
        """The next counts or states, (steps, L). The stream is the same however it is cut up."""
        width, x, count = len(self.truth), self._x, self._channels
        rows = np.empty((steps, width // max(count, 1)), dtype=np.int64)
        for row in rows:
            row[:] = self._states(self.truth @ x) if count else self._counts(self.truth @ x)
            if len(x) > 1:
                x[1 + width :] = x[1:-width]
                x[1 : 1 + width] = (
                    (row[:, None] == np.arange(1, count + 1)).ravel() if count else row
                )
        return rows

    def _counts(self, means: Floats) -> list[int]:
        # Scalar draws are several times faster than one call on a short array.
        rates, random = means.tolist(), self._random
        if self._excess:
            rates = [random.gamma(rate / self._excess, self._excess) for rate in rates]
        if max(rates) > MAX_COUNT / 2:  # a draw could then exceed what an estimator accepts
            raise ValueError("the process ran away past 1e14 events a step: lower its branching")
        return [random.poisson(rate) for rate in rates]

    def _states(self, chances: Floats) -> list[int]:
        edges = chances.reshape(-1, self._channels).cumsum(axis=1)
        passed = (self._random.random((len(edges), 1)) >= edges).sum(axis=1)
        return list((passed + 1) % (self._channels + 1))
