"""From sums to intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from gglm._arrays import Floats, Ints, diagonal
from gglm._families import minimise_valid
from gglm._field import minimise
from gglm._layout import Layout, Panel
from gglm._pilot import warm_up_steps
from gglm._polytope import extents
from gglm._prior import Prior
from gglm._snapshot import Outcome
from gglm._sums import Sums

OUTCOMES = Outcome.WARMING_UP, Outcome.OK, Outcome.UNBOUNDED, Outcome.REJECTED  # stored by place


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
    outcomes, facts = (
        np.zeros(len(layout.locations), np.int64),
        np.zeros((3, len(layout.locations))),
    )
    intervals = []
    for panel, sums, betas in zip(
        layout.panels, all_sums, estimates(layout, all_sums), strict=True
    ):
        facts[:, panel.targets] = sums.pilot.dispersion(), sums.pilot.events, sums.pilot.used
        found = _solve_panel(layout, panel, sums, betas)
        for target, (outcome, values) in zip(panel.targets, found, strict=True):
            outcomes[target] = OUTCOMES.index(outcome)
            intervals.append(values)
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


def _solve_panel(
    layout: Layout, panel: Panel, sums: Sums, betas: Floats
) -> Iterator[tuple[Outcome, Floats]]:
    """Each location's outcome, and its estimates, lower and upper bounds as (3, q)."""
    quantities, size = panel.quantities, panel.forms.size
    halfspaces, variances = sums.halfspaces(layout), diagonal(sums.pilot.field.inverse())
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    scales = scales * np.sqrt(np.maximum(sums.pilot.dispersion(), 1))[:, None]
    no_rows = np.zeros((0, size)), np.zeros(0)

    for index, (estimate, scale) in enumerate(zip(betas, scales, strict=True)):
        warming = sums.pilot.used[index] <= warm_up_steps(size)
        if halfspaces.aimed:  # the efficient policies begin with the next block
            warming = not halfspaces.rows[index].any()
        rows = no_rows if warming else halfspaces.at(index)
        aimed = halfspaces.aimed and not warming
        found = extents(rows, panel.prior, quantities, centre=estimate, scale=scale, aimed=aimed)
        if found is None:
            outcome, free = Outcome.REJECTED, Prior.everything(size)
            estimate = minimise(sums.field.gram[index], sums.field.cross[index], free)
            found = extents(rows, free, quantities, centre=estimate, scale=scale, aimed=aimed)
            # Even that set can be empty. Then nothing is claimed.
            found = found or (np.full(len(quantities), -np.inf), np.full(len(quantities), np.inf))
        elif warming:
            outcome = Outcome.WARMING_UP
        else:
            outcome = Outcome.OK if np.isfinite(found).all() else Outcome.UNBOUNDED
        yield outcome, np.array([quantities @ estimate, *found])
