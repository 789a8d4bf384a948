"""From a stream's state to a snapshot: intervals get their labels, alarms and warnings."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import cast

import numpy as np

from gglm._alarms.spectral_radius import spectral_radius
from gglm._arrays import Bools, Floats, Ints
from gglm._checks.advice import failed_checks
from gglm._model.layout import Layout
from gglm._online.group_state import GroupState
from gglm._online.intervals import Intervals
from gglm._online.regime import Regime
from gglm._online.result import Result, solve
from gglm._online.stream_state import StreamState
from gglm._online.verdicts.rules import Reasons
from gglm._sequences.methods import METHODS
from gglm._snapshot import THRESHOLDS, Alarms, Bounds, Change, Frozen, Label, Reason, Snapshot

# After n bursts, a Pearson ratio above 1.1 + 10/√n times the declared dispersion gets a warning.
# The allowance is wide because the errors of a young fit inflate the ratio too.
_TOLERATED_RATIO, _SAMPLING_ALLOWANCE = 1.1, 10
_NO_BOUNDS = Bounds((), np.empty(0), np.empty(0), np.empty(0))


def snapshot(layout: Layout, stream: StreamState, regime: Regime, steps: int) -> Snapshot:
    """`regime` and `steps` are the stream's own, with the waiting rows added."""
    previous = None
    if stream.previous:
        previous = _labelled(layout, stream.previous, (), Frozen((), ()), None)
    alarms = _alarms(layout, regime.groups, stream.change_counts)
    return _labelled(layout, solve(layout, regime, steps), stream.changes, alarms, previous)


def _alarms(layout: Layout, states: Sequence[GroupState], change_counts: Ints) -> Frozen[Alarms]:
    found = {}
    for group, state in zip(layout.groups, states, strict=True):
        for index, target in enumerate(group.targets.tolist()):
            found[target] = Alarms(
                changes=change_counts.item(target),
                surprises=dict(zip(THRESHOLDS, state.bursts.counts[index].tolist(), strict=True)),
                least_tail=state.bursts.least_tail.item(index),
                least_tail_step=state.bursts.least_tail_step.item(index),
            )
    return Frozen(layout.targets, (found[target] for target in range(len(found))))


def _labelled(
    layout: Layout,
    result: Result,
    changes: tuple[Change, ...],
    alarms: Mapping[str, Alarms],
    previous: Snapshot | None,
) -> Snapshot:
    options, names, intervals = layout.options, layout.targets, result.intervals
    columns = intervals.estimate, intervals.lower, intervals.upper
    tables = {
        kind: Bounds(table.labels, *(column[table.positions] for column in columns))
        if table.labels
        else _NO_BOUNDS
        for kind, table in layout.tables.items()
    }
    if options.contrasts:
        tables["contrasts"] = _summed(tables["contrasts"])
    if options.drift and options.season:
        tables["seasons"] = _above_first_knot(tables["seasons"], len(names))
    method = METHODS[options.method]
    estimated = method.estimates_dispersion and options.dispersion == "auto"
    warnings = []
    if layout.family.can_be_overdispersed and not estimated:
        warnings += _overdispersion_warnings(layout, intervals)
    if changes and changes[-1].step > result.regime_start:
        warnings.append(
            f"The parameters of {changes[-1].target!r} changed by step {changes[-1].step:,}, or "
            "the model does not fit it. Bounds at a location that changed mix old and new, and "
            "hold for neither. Set on_change to 'restart' to begin again after each change."
        )
    if method.tests_model and result.checked_from > result.regime_start:
        warnings.append(
            f"The checks start from step {result.checked_from:,}, since a release without checks "
            "began this stream. The bounds use the earlier steps too, which nothing has checked."
        )
    return Snapshot(
        locations=layout.locations,
        steps=result.steps,
        epsilon=options.epsilon,
        guarantee="approximate" if estimated else "exact",
        outcomes=Frozen(names, intervals.outcomes),
        dispersion=Frozen(names, intervals.pearson_ratio.tolist()),
        usable_steps=Frozen(names, map(int, intervals.usable_steps.tolist())),
        events=Frozen(names, intervals.events.tolist()),
        warnings=tuple(warnings),
        spectral_radius=spectral_radius(
            tables["totals"], tables["branching"], layout.edges, options.signed
        ),
        changes=changes,
        alarms=alarms,
        regime_start=result.regime_start,
        previous=previous,
        checks=tuple(failed_checks(layout, result.failed, result.partner)),
        checked_from=result.checked_from if method.tests_model else None,
        drift=options.drift,
        _reasons=_named_reasons(tables["totals"], result.reasons),
        shared_weights=layout.scheme.shared,
        _likely=frozenset(result.likely.nonzero()[0].tolist()),
        _evidence=intervals.evidence,
        **tables,
    )


def _named_reasons(totals: Bounds, reasons: Bools) -> dict[int, tuple[Reason, ...]]:
    rows = (((totals.lower > 0) | (totals.upper < 0)) & reasons.any(axis=1)).nonzero()[0]
    names = cast(tuple[Reason, ...], Reasons._fields)
    return {row: tuple(compress(names, reasons[row].tolist())) for row in rows.tolist()}


def _above_first_knot(seasons: Bounds, targets: int) -> Bounds:
    """With drift, the first knot's coefficient is the average baseline, and its own height is 0."""
    columns = np.array([seasons.estimate, seasons.lower, seasons.upper])
    columns[:, :: len(seasons) // targets] = 0
    return Bounds(seasons.labels, *columns)


def _summed(parts: Bounds) -> Bounds:
    """Contrasts from their parts at each target. All intervals hold at once, so they add up."""
    totals: dict[str, Floats] = {}
    for label, interval in parts:
        totals[str(label.name)] = totals.get(str(label.name), 0.0) + np.array(interval)
    names = sorted(totals)
    estimate, lower, upper = np.array([totals[name] for name in names]).T
    return Bounds(tuple(Label(None, name=name) for name in names), estimate, lower, upper)


def _overdispersion_warnings(layout: Layout, intervals: Intervals) -> list[str]:
    declared, observed = layout.options.dispersion, intervals.pearson_ratio
    assumed = 1.0 if declared == "auto" else declared
    bursts = np.minimum(intervals.events, intervals.usable_steps) / assumed + 1
    excess = observed / (assumed * (_TOLERATED_RATIO + _SAMPLING_ALLOWANCE / np.sqrt(bursts)))
    if excess.max() <= 1:
        return []
    worst = int(excess.argmax())
    return [
        f"The bounds assume dispersion {assumed:g} and may be too narrow: {(excess > 1).sum()} "
        f"location(s) show more, such as {layout.targets[worst]!r} with {observed[worst]:.3g}. "
        "Use the efficient method with dispersion 'auto' or a larger number."
    ]
