"""From sums to intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from gglm._arrays import Bools, Floats, Ints, apply, diagonal
from gglm._convex.constraints import Prior
from gglm._convex.least_squares import Field
from gglm._convex.polytope import extents
from gglm._model.families import minimise_valid
from gglm._model.layout import Layout, Panel
from gglm._online.group_state import Sums
from gglm._sequences.pilot import warm_up_steps
from gglm._snapshot import Outcome

OUTCOMES = Outcome.WARMING_UP, Outcome.OK, Outcome.UNBOUNDED, Outcome.REJECTED  # stored by place
_WARMING_UP, _OK, _UNBOUNDED, _REJECTED = range(len(OUTCOMES))
_CELLS = 200_000  # of the rows that are bounded together


@dataclass(frozen=True, eq=False)
class Solved:
    """A result as plain arrays, which can be stored."""

    steps: int
    regime_start: int
    values: Floats  # (3, all panels' quantities): estimates, lower and upper bounds
    outcomes: Ints  # (L,)
    facts: Floats  # (3, L): Pearson ratios, events and usable steps

    @classmethod
    def blank(cls, layout: Layout) -> "Solved":
        width = len(layout.locations)
        quantities = sum(len(panel.targets) * len(panel.quantities) for panel in layout.panels)
        return cls(0, 0, np.zeros((3, quantities)), np.zeros(width, np.int64), np.zeros((3, width)))


def solve(layout: Layout, all_sums: Sequence[Sums], steps: int, regime_start: int) -> Solved:
    outcomes = np.zeros(len(layout.locations), np.int64)
    facts = np.zeros((3, len(layout.locations)))
    intervals = []
    for panel, sums, betas in zip(
        layout.panels, all_sums, estimates(layout, all_sums), strict=True
    ):
        facts[:, panel.targets] = sums.pilot.dispersion, sums.pilot.events, sums.pilot.used
        outcomes[panel.targets], values = _solve_panel(layout, panel, sums, betas)
        intervals.append(values.reshape(3, -1))
    return Solved(steps, regime_start, np.hstack(intervals) + 0.0, outcomes, facts)  # no −0


def estimates(layout: Layout, all_sums: Sequence[Sums]) -> list[Floats]:
    """The solution of the variational inequality on B: (G, p) for each panel."""
    panels = list(zip(layout.panels, (sums.field for sums in all_sums), strict=True))
    if layout.options.family == "poisson":
        return [field.solve(panel.prior) for panel, field in panels]
    parts = {
        target: (gram, cross, panel.forms)
        for panel, field in panels
        for target, gram, cross in zip(panel.targets.tolist(), field.gram, field.cross, strict=True)
    }
    betas, count = list[Floats](), layout.options.channels
    for first in range(0, len(parts), count):
        grams, crosses, forms = zip(*(parts[first + c] for c in range(count)), strict=True)
        betas += np.split(
            minimise_valid(block_diag(*grams), np.concatenate(crosses), forms[0]), count
        )
    return [np.array([betas[target] for target in panel.targets]) for panel in layout.panels]


def _solve_panel(layout: Layout, panel: Panel, sums: Sums, betas: Floats) -> tuple[Ints, Floats]:
    """Each location's place in OUTCOMES, and its estimates, lower and upper bounds, (3, G, q)."""
    quantities, size = panel.quantities, panel.forms.size
    halfspaces, variances = sums.halfspaces(layout), diagonal(sums.pilot.field.inverse())
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    scales *= np.sqrt(np.maximum(sums.pilot.dispersion, 1))[:, None]
    warming = sums.pilot.used <= warm_up_steps(size)
    if halfspaces.aimed:  # the efficient policies begin with the next block
        warming = np.logical_not(halfspaces.rows.any(axis=(1, 2)))
    betas, values = betas.copy(), np.empty((3, len(betas), len(quantities)))

    def bound(which: Bools, prior: Prior) -> Bools:
        """Fill in these locations' bounds, and say whose sets are empty."""
        empty, share = np.zeros(len(which), bool), max(1, _CELLS // halfspaces.rows[0].size)
        for ready in (False, True):
            places = (which & (warming != ready)).nonzero()[0]
            for start in range(0, len(places), share):
                some = places[start : start + share]
                rows, limits = halfspaces.at(some)
                values[1:, some], empty[some] = extents(
                    (rows, limits) if ready else (rows[:, :0], limits[:, :0]),
                    prior,
                    quantities,
                    centre=betas[some],
                    scale=scales[some],
                    aimed=halfspaces.aimed and ready,
                )
        return empty

    rejected = bound(np.ones(len(betas), bool), panel.prior)
    if rejected.any():
        free = Prior.everything(size)
        betas[rejected] = Field(sums.field.gram[rejected], sums.field.cross[rejected]).solve(free)
        bound(rejected, free)
    values[0] = apply(quantities, betas)
    outcomes = np.where(np.isfinite(values[1:]).all(axis=(0, 2)), _OK, _UNBOUNDED)
    outcomes[warming], outcomes[rejected] = _WARMING_UP, _REJECTED
    return outcomes, values
