"""What a failed check means, and its cure."""

from collections.abc import Iterator

from gglm._arrays import Bools, Ints
from gglm._checks.regressors import AVERAGES, Period, periods
from gglm._model.layout import Layout, default_span
from gglm._options import Options
from gglm._snapshot import Check

_DURATIONS = {"day": "1d", "week": "1w"}


def failed_checks(layout: Layout, failed: Bools, partner: Ints) -> Iterator[Check]:
    """By target. The arguments are those of `Result`."""
    options, names = layout.options, layout.targets
    for target in (failed.any(axis=1) | (partner >= 0)).nonzero()[0].tolist():
        if failed[target, :AVERAGES].any():
            yield Check("moving_baseline", names[target], _moving_baseline(options))
        pairs = zip(periods(options, 1), failed[target, AVERAGES:], strict=True)
        if found := [period for period, has_failed in pairs if has_failed]:
            yield Check("rhythm", names[target], _rhythm(options, found))
        if partner[target] >= 0:
            yield Check("together", names[target], _together(names[partner[target]]))


def _moving_baseline(options: Options) -> str:
    if options.drift:
        return (
            f"The baseline is not a straight line over {options.drift:,} steps, so the intervals "
            f"may be wrong. Use shorter spans, such as --drift {default_span(options)}."
        )
    return (
        "The baseline moves, or influences last longer than the model's lags, so the intervals may "
        f"be wrong. Use --drift {default_span(options)}, or reach further back with --lags."
    )


def _rhythm(options: Options, found: list[Period]) -> str:
    names = " and each ".join(period.name for period in found)
    modelled, wanted = dict(options.season), []
    for period in periods(options, 1):
        knots = next((k for steps, k in modelled.items() if abs(steps - period.steps) < 1e-6), 0)
        if period in found:
            knots = max(min(4 * knots, int(period.steps)), knots) if knots else period.knots
        if knots:
            wanted.append(f"{_DURATIONS[period.name]}:{knots}")
    given = {f"{_DURATIONS[p.name]}:{modelled.get(p.steps)}" for p in periods(options, 1)}
    cure = f"Use --season {','.join(wanted)}."
    if given.issuperset(wanted):
        cure = "--season already has a knot at every step, so add what moves it as --covariates."
    finding = f"A pattern that the model lacks repeats each {names}, so the intervals may be wrong."
    return f"{finding} {cure}"


def _together(partner: str) -> str:
    return (
        f"It moves together with {partner!r} within a step, so they have a common cause or an "
        "influence faster than a step. Add that cause with --covariates, or use a shorter --bin."
    )
