"""From sums to a snapshot."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag

from gglm._arrays import Floats, diagonal
from gglm._families import minimise_valid
from gglm._field import Field
from gglm._layout import Layout, Panel
from gglm._pilot import warm_up_steps
from gglm._polytope import extents
from gglm._prior import Prior
from gglm._snapshot import Bounds, Frozen, Label, Outcome, Snapshot
from gglm._sums import Sums


def solve(layout: Layout, all_sums: Sequence[Sums], steps: int) -> Snapshot:
    options, names = layout.options, layout.locations
    outcomes = dict.fromkeys(names, Outcome.OK)
    dispersion, events, used = np.zeros((3, len(names)))
    intervals = []
    for panel, sums, estimate in zip(
        layout.panels, all_sums, estimates(layout, all_sums), strict=True
    ):
        dispersion[panel.targets] = sums.pilot.dispersion()
        events[panel.targets], used[panel.targets] = sums.pilot.events, sums.pilot.used
        for target, (outcome, found) in zip(
            panel.targets, _solve_panel(layout, panel, sums, estimate), strict=True
        ):
            outcomes[names[target]] = outcome
            intervals.append(found)
    values = np.hstack(intervals) + 0.0  # no negative zeros

    tables = {kind: Bounds(t.labels, *values[:, t.positions]) for kind, t in layout.tables.items()}
    tables["contrasts"] = _summed(tables["contrasts"])

    estimated = options.method == "efficient" and options.dispersion == "auto"
    return Snapshot(
        locations=layout.places,
        steps=steps,
        epsilon=options.epsilon,
        guarantee="approximate" if estimated else "exact",
        outcomes=Frozen(names, outcomes.values()),
        dispersion=Frozen(names, dispersion.tolist()),
        warnings=()
        if estimated or options.states
        else _overdispersed(layout, dispersion, np.minimum(events, used)),
        usable_steps=Frozen(names, map(int, used)),
        **tables,
    )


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


def _summed(parts: Bounds) -> Bounds:
    """Contrasts from their parts at each target. All intervals hold at once, so they add up."""
    totals: dict[str, Floats] = {}
    for label, interval in parts:
        totals[str(label.name)] = totals.get(str(label.name), 0.0) + np.array(interval)
    names = sorted(totals)
    columns = np.array([totals[name] for name in names]).reshape(-1, 3).T
    return Bounds(tuple(Label(None, name=name) for name in names), *columns)


def _solve_panel(
    layout: Layout, panel: Panel, sums: Sums, betas: Floats
) -> Iterator[tuple[Outcome, Floats]]:
    """Each location's outcome, and its estimates, lower and upper bounds as (3, q)."""
    quantities, size = panel.quantities, panel.quantities.shape[1]
    halfspaces = sums.halfspaces(layout)
    variances = diagonal(sums.pilot.field.inverse())
    scales = np.sqrt(np.where(variances > 0, variances, 1.0))
    scales = scales * np.sqrt(np.maximum(sums.pilot.dispersion(), 1))[:, None]
    no_rows = np.zeros((0, size)), np.zeros(0)

    for index, (estimate, scale) in enumerate(zip(betas, scales, strict=True)):
        warming = sums.pilot.used[index] <= warm_up_steps(size)
        rows = no_rows if warming else halfspaces.at(index)
        aimed = halfspaces.aimed and not warming
        found = extents(rows, panel.prior, quantities, centre=estimate, scale=scale, aimed=aimed)
        if found is None:
            outcome, free = Outcome.REJECTED, Prior.everything(size)
            own = slice(index, index + 1)
            estimate = Field(sums.field.gram[own], sums.field.cross[own]).solve(free)[0]
            found = extents(rows, free, quantities, centre=estimate, scale=scale, aimed=aimed)
            # Even that set can be empty. Then nothing is claimed.
            found = found or (np.full(len(quantities), -np.inf), np.full(len(quantities), np.inf))
        elif warming:
            outcome = Outcome.WARMING_UP
        else:
            outcome = Outcome.OK if np.isfinite(found).all() else Outcome.UNBOUNDED
        yield outcome, np.array([quantities @ estimate, *found])


def _overdispersed(layout: Layout, observed: Floats, evidence: Floats) -> tuple[str, ...]:
    declared = layout.options.dispersion
    assumed = 1.0 if declared == "auto" else declared
    # Forecast errors of a young fit inflate the ratio too, hence the wide allowance.
    excess = observed / (assumed * (1.1 + 10 / np.sqrt(evidence / assumed + 1)))
    if excess.max() <= 1:
        return ()
    worst = int(excess.argmax())
    return (
        f"The bounds assume dispersion {assumed:g} and may be too narrow: {(excess > 1).sum()} "
        f"location(s) show more, such as {layout.locations[worst]!r} with {observed[worst]:.3g}. "
        "Use the efficient method with dispersion 'auto' or a larger number.",
    )
