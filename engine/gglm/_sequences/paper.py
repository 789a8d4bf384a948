"""The paper's `basic` and `advanced` methods.

All locations share their regressors, so they share z, slopes and radii too: only offsets differ.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from gglm._arrays import Floats
from gglm._convex.polytope import Halfspaces
from gglm._model.layout import Panel
from gglm._options import Options
from gglm._sequences.pilot import Steps

SCALES = 10.0 ** (0.25 * np.arange(37) - 4)  # the paper's α
LIMITS = np.array([0.5, 0.75, 1.0, 1.25, 2.0])  # the paper's θ
FIRST_EPOCH = 256  # usable steps; each later epoch is twice as long
_KEPT_EPOCHS = 2  # finished ones; older, shorter epochs add little, and dropping rows is safe
_POWERS = np.arange(2, 13)


def _ceiling(x: Floats, options: Options) -> Floats:
    """The paper's χ: the largest variance that B allows at each step."""
    mean = np.ones(len(x))
    if (
        options.max_baseline is not None
        and options.max_branching is not None
        and not options.signed
    ):
        mean = options.max_baseline + options.max_branching * x[:, 1:].max(axis=1, initial=0)
    if options.family == "poisson":
        return mean
    # By Bennett's inequality Ψ^cat(r) ≤ variance·(e^r − r − 1), with equality to second order.
    mean = np.minimum(mean, 0.5)
    return mean * (1 - mean)


@dataclass(frozen=True, eq=False)
class Epoch:
    """Policies that began together. The first p are the basic ones."""

    number: int
    steps: int
    remaining: Floats  # (p, m − p): the paper's f for each advanced policy
    slope: Floats  # (m, p)
    offset: Floats  # (G, m)
    powers: Floats  # (len(_POWERS), m): Σ χ |z|^k
    largest: Floats  # (m,): the largest |z|

    @classmethod
    def start(cls, number: int, locations: int, size: int, options: Options) -> "Epoch":
        remaining = np.tile(np.eye(size), len(LIMITS) if options.method == "advanced" else 0)
        count = size + remaining.shape[1]
        slope, offset = np.zeros((count, size)), np.zeros((locations, count))
        powers = np.zeros((len(_POWERS), count))
        return cls(number, 0, remaining, slope, offset, powers, np.zeros(count))

    def length(self, options: Options) -> int:
        return options.horizon or FIRST_EPOCH << self.number

    def policies(self, x: Floats, options: Options) -> tuple[Floats, Floats]:
        """z (n, m) for regressors x (n, p), and what is left of each f afterwards."""
        from gglm._kernels.paper import advance

        if not self.remaining.size:
            return x, self.remaining
        remaining, z = self.remaining.copy(), np.empty((len(x), len(self.slope)))
        advance(remaining, np.repeat(LIMITS, x.shape[1]), x, float(self.length(options)), z)
        return z, remaining

    def absorb(self, x: Floats, y: Floats, options: Options) -> "Epoch":
        from gglm._kernels.paper import power_sums

        z, remaining = self.policies(x, options)
        powers = self.powers.copy()
        largest = self.largest.copy()
        power_sums(z, _ceiling(x, options), powers, largest)
        slope, offset = self.slope + (x.T.copy() @ z).T, self.offset + y @ z
        return Epoch(self.number, self.steps + len(x), remaining, slope, offset, powers, largest)

    def radius(self, options: Options, parameters: int) -> Floats:
        """N times the paper's δ."""
        budget = options.epsilon
        if options.horizon is None:
            budget /= (self.number + 1) * (self.number + 2)
        # The paper counts the advanced policies in M for its basic bounds too.
        level = math.log(2 * len(SCALES) * parameters * (1 + len(LIMITS)) / budget)
        bets = 1 / (SCALES[:, None] * self.length(options))
        with np.errstate(over="ignore"):
            radius: Floats = ((level + self._penalty(bets)) / bets).min(axis=0)
        return radius

    def _penalty(self, bets: Floats) -> Floats:
        """Σ χ Ψ(γ|z|) from Ψ's series, rounded up: the last power stands in for all later ones."""
        last = _POWERS[-1]
        series = (bets ** _POWERS[:-1] / np.cumprod(_POWERS[:-1])) @ self.powers[:-1]
        reach = np.clip(bets * self.largest, 1e-3, None)
        with np.errstate(all="ignore"):
            # Σ_{k ≥ last} r^k / k! = e^r·P(last, r), and divided by r^last it grows with r.
            tail = np.exp(reach) * gammainc(last, reach) / reach**last
            total = series + tail * bets**last * self.powers[-1]
        return np.where(np.isnan(total), np.inf, total)


@dataclass(frozen=True, eq=False)
class Paper:
    epochs: tuple[Epoch, ...]  # oldest first; only the last takes steps

    @classmethod
    def empty(cls, panel: Panel, options: Options) -> "Paper":
        """All slots exist from the start, so the state's shape never changes."""
        first = Epoch.start(0, len(panel.targets), panel.quantities.shape[1], options)
        return cls((first,) * (1 if options.horizon else 1 + _KEPT_EPOCHS))

    def absorb(self, steps: Steps, options: Options) -> "Paper":
        whole = steps.usable[0]
        x, y = np.ascontiguousarray(steps.x[0].T[whole]), steps.y[:, whole]
        *finished, epoch = self.epochs
        while len(x):
            room = len(x) if options.horizon else epoch.length(options) - epoch.steps
            if room:
                epoch, x, y = epoch.absorb(x[:room], y[:, :room], options), x[room:], y[:, room:]
            else:
                finished = [*finished[1:], epoch]
                epoch = Epoch.start(epoch.number + 1, len(y), x.shape[1], options)
        return Paper((*finished, epoch))

    def halfspaces(self, options: Options, parameters: int) -> Halfspaces:
        epochs = [epoch for epoch in self.epochs[:-1] if epoch.steps] + [self.epochs[-1]]
        slope = np.vstack([epoch.slope for epoch in epochs])
        offset = np.hstack([epoch.offset for epoch in epochs])
        radius = np.concatenate([epoch.radius(options, parameters) for epoch in epochs])
        shape = (len(offset), 2 * len(slope))
        return Halfspaces(
            np.broadcast_to(np.vstack([slope, -slope]), (*shape, slope.shape[1])),
            np.hstack([offset, -offset]),
            np.broadcast_to(np.tile(radius, 2), shape),
            aimed=False,
        )
