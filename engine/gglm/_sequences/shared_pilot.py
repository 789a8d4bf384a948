"""The pilot fit of targets that have one weight, and so one Gram matrix."""

from dataclasses import dataclass, replace

import numpy as np

from gglm._arrays import Floats, diagonal, row_dot
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import NormalEquations
from gglm._convex.sparse_least_squares import sparse_solve
from gglm._data.design import Design
from gglm._kernels.base.records import PilotTotals
from gglm._model.coefficients import Coefficients
from gglm._sequences.pilot import PilotFit, WeightedDesign


@dataclass(frozen=True, eq=False)
class SharedPilot(PilotFit):
    """The shared weight is 1 / Σ rate_share / (a target's own weight).

    It is that of a typical target whose rate moves as they all do. The own weights still serve for
    the dispersion and for surprise. A step counts for all targets or for none.
    """

    coefficients: Coefficients
    rate_shares: Floats  # (G,), fixed by `refit` for a whole block

    @classmethod
    def of(cls, locations: int, coefficients: Coefficients) -> "SharedPilot":
        by_coefficient, size = np.zeros((locations, coefficients.size)), coefficients.size
        return cls(
            NormalEquations(np.zeros((1, size, size)), by_coefficient),
            PilotTotals.zeros(locations),
            ready=np.zeros(locations, bool),
            beta=by_coefficient,
            coefficient_margin=by_coefficient,
            variance_floor=np.zeros(locations),
            coefficients=coefficients,
            rate_shares=np.zeros(locations),
        )

    @property
    def relative_variance(self) -> Floats:
        """(G,): the mean of w·λ, with one event added. It is 1 under a target's own weight."""
        constant, steps = self.coefficients.constant, self.totals.usable_steps + 1
        mean_weight = (constant @ self.equations.gram[0] @ constant + 1) / steps
        return np.asarray((self.equations.cross @ constant + mean_weight) / steps)

    def information(self) -> NormalEquations:
        variance = self.relative_variance[:, None]
        gram, cross = self.equations.gram, self.equations.cross
        return NormalEquations(gram / variance[..., None], cross / variance)

    def variances(self) -> Floats:
        return diagonal(self.inverse) * self.relative_variance[:, None]

    def estimate(self, constraints: ConstraintSet) -> Floats:
        noise = self.relative_variance * np.maximum(self.pearson_ratio, 1)
        return sparse_solve(self.equations, noise, self.coefficients.exogenous, constraints)

    def weigh(self, design: Design) -> WeightedDesign:
        x, y, steps = design.x[0], design.y, design.usable[0] * design.row_steps
        floor, shares = self.variance_floor, self.rate_shares
        if not self.ready[0]:
            # Policies are 0 until the targets are ready, so this weight may use the counts.
            events = self.totals.events + y.sum(axis=1) + 1
            floor = events / (self.totals.usable_steps + steps.sum() + 1)
            shares = _shares(floor)
        mean = np.maximum(self.beta @ x, 0)
        cautious = self.coefficient_margin @ abs(x) + mean + floor[:, None]
        shared, weight = design.usable[0] / (shares @ cautious), design.usable[0] / cautious
        residual, weighted_x = y - mean, x * shared
        residual2 = residual * residual
        if len(design.lengths):
            residual2 += (design.lengths - 1) * mean**2
        totals = PilotTotals(
            np.full(len(y), steps.sum()),
            y.sum(axis=1),
            row_dot(weight, residual2),
            row_dot(weight, y),
        )
        root = x * np.sqrt(shared * steps)  # so that BLAS sees the product's symmetry
        equations = NormalEquations((root @ root.T)[None], y @ weighted_x.T)
        return WeightedDesign(
            design, weighted_x[None], weight, residual, residual2, totals, equations, shared[None]
        )

    def refit(self, constraints: ConstraintSet) -> "SharedPilot":
        pilot = super().refit(constraints)
        usual = (self.totals.events + 1) / (self.totals.usable_steps + 1)
        return replace(pilot, rate_shares=_shares(usual))

    def _with_sums(self, equations: NormalEquations, totals: PilotTotals) -> "SharedPilot":
        return replace(self, equations=equations, totals=totals)

    def _own_diagonal(self) -> Floats:
        return diagonal(self.equations.gram) / self.relative_variance[:, None]


def _shares(usual: Floats) -> Floats:
    """A typical target has the geometric mean of the usual rates."""
    return np.asarray(np.exp(np.log(usual).mean()) / usual / len(usual))
