"""The paper's `basic` and `advanced` methods.

All targets share their regressors, so they share z, slopes and radii too. Only Σ y z differs.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import gammainc

from gglm import _kernels
from gglm._arrays import Bools, Floats
from gglm._convex.polytope import Halfspaces
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._options import Options
from gglm._sequences.pilot import PilotFit, WeightedDesign, warm_up_steps
from gglm._sequences.policies import FieldBound

SCALES = 10.0 ** (0.25 * np.arange(37) - 4)  # the paper's grid of α
# Stored sums take their meaning from the next four, so a change to one needs a migration.
LIMITS = np.array([0.5, 0.75, 1.0, 1.25, 2.0])  # the paper's grid of θ
FIRST_EPOCH = 256  # usable steps; each later epoch is twice as long
_KEPT_EPOCHS = 2  # finished ones; older, shorter epochs add little, and dropping them is safe
_POWERS = np.arange(2, 13)  # of |z| in the series for Ψ; the last stands in for all higher ones
_LEAST_REACH = 1e-3  # keeps the series' remainder clear of 0/0; raising the reach only rounds up


def _variance_ceiling(layout: Layout, x: Floats) -> Floats:
    """The paper's χ: the largest variance that the constraint set allows at each step."""
    options, mean = layout.options, np.ones(len(x))  # only probabilities may lack the two caps
    if (
        options.max_baseline is not None
        and options.max_branching is not None
        and not options.signed
    ):
        mean = options.max_baseline + options.max_branching * x[:, 1:].max(axis=1, initial=0)
    return layout.family.variance_ceiling(mean)


@dataclass(frozen=True, eq=False)
class Epoch:
    """Policies that began together. The first p are the basic ones, for which z is a regressor."""

    number: int
    steps: int
    remaining: Floats  # (p, m − p): the paper's f for each advanced policy
    zx: Floats  # (m, p): Σ z xᵀ
    yz: Floats  # (G, m): Σ y z
    power_sums: Floats  # (len(_POWERS), m): Σ χ |z|^k
    max_abs_z: Floats  # (m,)

    @classmethod
    def start(cls, number: int, locations: int, size: int, options: Options) -> "Epoch":
        remaining = np.tile(np.eye(size), len(LIMITS) if options.method == "advanced" else 0)
        count = size + remaining.shape[1]
        return cls(
            number,
            steps=0,
            remaining=remaining,
            zx=np.zeros((count, size)),
            yz=np.zeros((locations, count)),
            power_sums=np.zeros((len(_POWERS), count)),
            max_abs_z=np.zeros(count),
        )

    def length(self, options: Options) -> int:
        """The paper's N."""
        return options.horizon or FIRST_EPOCH << self.number

    def policies(self, x: Floats, options: Options) -> tuple[Floats, Floats]:
        """z (n, m) for regressors x (n, p), and what is left of each f afterwards."""
        if not self.remaining.size:
            return x, self.remaining
        remaining, z = self.remaining.copy(), np.empty((len(x), len(self.zx)))
        limits = np.repeat(LIMITS, x.shape[1])
        _kernels.paper.advanced_policies(remaining, limits, x, float(self.length(options)), z)
        return z, remaining

    def absorb(self, x: Floats, y: Floats, layout: Layout) -> "Epoch":
        z, remaining = self.policies(x, layout.options)
        power_sums, max_abs_z = self.power_sums.copy(), self.max_abs_z.copy()
        _kernels.paper.add_power_sums(z, _variance_ceiling(layout, x), power_sums, max_abs_z)
        zx, yz = self.zx + (x.T.copy() @ z).T, self.yz + y @ z
        return Epoch(self.number, self.steps + len(x), remaining, zx, yz, power_sums, max_abs_z)

    def radius(self, layout: Layout) -> Floats:
        """N times the paper's δ, for each policy."""
        options, parameters = layout.options, self.zx.shape[1] * len(layout.targets)
        budget = options._own_epsilon
        if options.horizon is None:
            budget /= (self.number + 1) * (self.number + 2)  # these shares add up to 1
        # The paper counts the advanced policies in M for its basic bounds too.
        level = math.log(2 * len(SCALES) * parameters * (1 + len(LIMITS)) / budget)
        bets = 1 / (SCALES[:, None] * self.length(options))
        with np.errstate(over="ignore"):
            radius: Floats = ((level + self._penalty(bets)) / bets).min(axis=0)
        return radius

    def _penalty(self, bets: Floats) -> Floats:
        """An upper bound on Σ χ Ψ(γ|z|), where Ψ(r) = e^r − r − 1 is Σ r^k / k! over k ≥ 2."""
        last, factorials = _POWERS[-1], np.cumprod(_POWERS[:-1])
        series = (bets ** _POWERS[:-1] / factorials) @ self.power_sums[:-1]
        reach = np.clip(bets * self.max_abs_z, _LEAST_REACH, None)
        with np.errstate(all="ignore"):
            # The remainder from k = last on is e^r·P(last, r), with P as in `gammainc`.
            # Divided by r^last it grows with r, so its value at the largest r serves every step.
            remainder = np.exp(reach) * gammainc(last, reach) / reach**last
            total = series + remainder * bets**last * self.power_sums[-1]
        return np.where(np.isnan(total), np.inf, total)


@dataclass(frozen=True, eq=False)
class PaperPolicies:
    tests_model: ClassVar[bool] = False
    estimates_dispersion: ClassVar[bool] = False

    epochs: tuple[Epoch, ...]  # oldest first; only the last takes steps

    @classmethod
    def empty(cls, layout: Layout, group: LocationGroup) -> "PaperPolicies":
        """Empty epochs stand in for finished ones, so that the state's shape never changes."""
        first = Epoch.start(0, len(group.targets), group.coefficients.size, layout.options)
        return cls((first,) * (1 if layout.options.horizon else 1 + _KEPT_EPOCHS))

    def absorb(
        self, layout: Layout, weighted: WeightedDesign, pilot: PilotFit
    ) -> tuple["PaperPolicies", None]:
        options, design = layout.options, weighted.design
        (shared_x,), usable = design.x, design.usable[0]
        x, y = np.ascontiguousarray(shared_x.T[usable]), design.y[:, usable]
        *finished, epoch = self.epochs
        while len(x):
            room = len(x) if options.horizon else epoch.length(options) - epoch.steps
            if room:
                epoch, x, y = epoch.absorb(x[:room], y[:, :room], layout), x[room:], y[:, room:]
            else:
                finished = [*finished[1:], epoch]
                epoch = Epoch.start(epoch.number + 1, len(y), x.shape[1], options)
        return PaperPolicies((*finished, epoch)), None

    def plan(
        self, layout: Layout, group: LocationGroup, pilot: PilotFit, block: int
    ) -> "PaperPolicies":
        return self

    def warming_up(self, pilot: PilotFit) -> Bools:
        return pilot.totals.usable_steps <= warm_up_steps(pilot.beta.shape[1])

    def halfspaces(self, layout: Layout, pilot: PilotFit) -> Halfspaces:
        """|yz − zx·β| ≤ radius, for each policy of each epoch."""
        *finished, current = self.epochs
        epochs = [*(epoch for epoch in finished if epoch.steps), current]
        zx, yz = np.vstack([e.zx for e in epochs]), np.hstack([e.yz for e in epochs])
        radius = np.concatenate([epoch.radius(layout) for epoch in epochs])
        shape = (len(yz), 2 * len(zx))
        return Halfspaces(
            np.broadcast_to(np.vstack([zx, -zx]), (*shape, zx.shape[1])),
            np.hstack([yz, -yz]),
            np.broadcast_to(np.tile(radius, 2), shape),
            aimed=False,
        )

    @property
    def sums(self) -> None:
        return None

    def reference(self, group: LocationGroup) -> None:
        return None

    def field_bound(self, layout: Layout) -> FieldBound | None:
        if not layout.options.horizon:
            return None
        (epoch,) = self.epochs
        basic, steps = slice(epoch.zx.shape[1]), max(epoch.steps, 1)
        return FieldBound(epoch.zx[basic] / steps, float(epoch.radius(layout)[basic].max()) / steps)
