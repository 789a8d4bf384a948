"""From a result's arrays to a snapshot."""

from collections.abc import Mapping

import numpy as np

from gglm._alarms.spectral_radius import spectral_radius
from gglm._arrays import Floats
from gglm._model.layout import Layout
from gglm._online.intervals import OUTCOMES, Solved
from gglm._snapshot import Alarms, Bounds, Change, Frozen, Label, Snapshot


def snapshot(
    layout: Layout,
    solved: Solved,
    changes: tuple[Change, ...],
    alarms: Mapping[str, Alarms],
    previous: Snapshot | None,
) -> Snapshot:
    options, names, (dispersion, events, used) = layout.options, layout.locations, solved.facts
    tables = {k: Bounds(t.labels, *solved.values[:, t.positions]) for k, t in layout.tables.items()}
    tables["contrasts"] = _summed(tables["contrasts"])
    estimated = options.method == "efficient" and options.dispersion == "auto"
    warnings = (
        []
        if estimated or options.states
        else _overdispersed(layout, dispersion, np.minimum(events, used))
    )
    if changes and changes[-1].step > solved.regime_start:
        warnings.append(
            f"The parameters of {changes[-1].target!r} changed by step {changes[-1].step:,}, "
            f"or the "
            "model does not fit it. Bounds at a location that changed mix old and new, and "
            "hold for "
            "neither. Set on_change to 'restart' to begin again after each change."
        )
    return Snapshot(
        locations=layout.places,
        steps=solved.steps,
        epsilon=options.epsilon,
        guarantee="approximate" if estimated else "exact",
        outcomes=Frozen(names, (OUTCOMES[code] for code in solved.outcomes.tolist())),
        dispersion=Frozen(names, dispersion.tolist()),
        usable_steps=Frozen(names, map(int, used.tolist())),
        warnings=tuple(warnings),
        spectral_radius=spectral_radius(
            tables["totals"], tables["branching"], layout.edges, options.signed
        ),
        changes=changes,
        alarms=alarms,
        regime_start=solved.regime_start,
        previous=previous,
        **tables,
    )


def _summed(parts: Bounds) -> Bounds:
    """Contrasts from their parts at each target. All intervals hold at once, so they add up."""
    totals: dict[str, Floats] = {}
    for label, interval in parts:
        totals[str(label.name)] = totals.get(str(label.name), 0.0) + np.array(interval)
    names = sorted(totals)
    columns = np.array([totals[name] for name in names]).reshape(-1, 3).T
    return Bounds(tuple(Label(None, name=name) for name in names), *columns)


def _overdispersed(layout: Layout, observed: Floats, evidence: Floats) -> list[str]:
    declared = layout.options.dispersion
    assumed = 1.0 if declared == "auto" else declared
    # Forecast errors of a young fit inflate the ratio too, hence the wide allowance.
    excess = observed / (assumed * (1.1 + 10 / np.sqrt(evidence / assumed + 1)))
    if excess.max() <= 1:
        return []
    worst = int(excess.argmax())
    return [
        f"The bounds assume dispersion {assumed:g} and may be too narrow: {(excess > 1).sum()} "
        f"location(s) show more, such as {layout.locations[worst]!r} with {observed[worst]:.3g}. "
        "Use the efficient method with dispersion 'auto' or a larger number."
    ]
