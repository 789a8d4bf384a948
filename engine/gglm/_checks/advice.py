"""What a failed check means, and its cure.

The cure is the last sentence. The command line reads --drift and --season from it.
"""

import math
from collections.abc import Iterator

from gglm._arrays import Bools, Ints
from gglm._checks.regressors import AVERAGES, Period, periods
from gglm._model.layout import Layout, default_span
from gglm._options import Options
from gglm._snapshot import Check

_DURATIONS = {"day": "1d", "week": "1w"}
_FINER = 6  # times as many knots, as from one an hour to one in ten minutes


def failed_checks(layout: Layout, failed: Bools, partner: Ints) -> Iterator[Check]:
    """By target. The arguments are those of `Result`."""
    options, names = layout.options, layout.targets
    known = periods(options, len(names))
    for target in (failed.any(axis=1) | (partner >= 0)).nonzero()[0].tolist():
        if failed[target, :AVERAGES].any():
            yield Check("moving_baseline", names[target], _moving_baseline(options))
        if (rhythms := failed[target, AVERAGES:]).any():
            yield Check("rhythm", names[target], _rhythm(options, known, rhythms.tolist()))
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


def _rhythm(options: Options, known: tuple[Period, ...], failed: list[bool]) -> str:
    """The cure is the whole of --season: what it has now, and more where a rhythm was found."""
    knots, texts, names = dict(options.season), dict[float, str](), []
    for period, has_failed in zip(known, failed, strict=True):
        steps = next((given for given in knots if math.isclose(given, period.steps)), period.steps)
        texts[steps] = _DURATIONS[period.name]
        if has_failed:
            names.append(period.name)
            knots[steps] = (
                min(_FINER * knots[steps], int(steps)) if steps in knots else period.knots
            )
    parts = (
        f"{texts.get(steps, f'{steps:.15g}')}:{count}" for steps, count in sorted(knots.items())
    )
    cure = f"Use --season {','.join(parts)}."
    if knots == dict(options.season):
        cure = "The season has a knot at every step, so add what moves it with --covariates."
    finding = f"A pattern that the model lacks repeats each {' and each '.join(names)}"
    return f"{finding}, so the intervals may be wrong. {cure}"


def _together(partner: str) -> str:
    return (
        f"It moves together with {partner!r} within a step, so they have a common cause or an "
        "influence faster than a step. Add a shared cause with --covariates, or use shorter steps."
    )
