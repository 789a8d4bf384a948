"""One solve: the bounds, then the checks, then the verdicts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gglm._arrays import Bools, Floats, Ints
from gglm._checks.regressors import AVERAGES, periods, regressor_count
from gglm._checks.score_tests import Findings, findings
from gglm._checks.together import Together, together
from gglm._drift.span_policies import as_policy_sums
from gglm._model.layout import Layout
from gglm._online.intervals import Intervals, intervals
from gglm._online.problems import constant_problems, moving_problems
from gglm._online.regime import Regime
from gglm._online.verdicts.rules import unchecked_reasons, verdicts

_PERIODS_SEEN = 1.5  # before a period has repeated, its regressor can only show some other misfit


@dataclass(frozen=True, eq=False)
class Result:
    """A snapshot without its labels, in the form that a state keeps."""

    steps: int
    regime_start: int
    checked_from: int
    intervals: Intervals
    failed: Bools  # (L, k): for each of the checks' regressors
    partner: Ints  # (L,): the source that a target most clearly moves together with, or −1
    reasons: Bools  # (E, REASONS): why each link is in doubt
    likely: Bools  # (E,)


def solve(layout: Layout, regime: Regime, steps: int) -> Result:
    if layout.options.drift:
        found = intervals(layout, moving_problems(layout, regime.spans[0]))
    else:
        found = intervals(layout, constant_problems(layout, regime.groups))
    width = len(layout.targets)
    suspected, failed = np.zeros((2, width, regressor_count(layout.options)), bool)
    if regime.same_step:
        for targets, own in _findings(layout, regime, found.estimate):
            suspected[targets], failed[targets] = own
        if regime.spans[-1].published:
            # No shorter span is on offer, and little is left of a baseline after such short ones.
            suspected[:, :AVERAGES] = failed[:, :AVERAGES] = False
        for index, period in enumerate(periods(layout.options, width), AVERAGES):
            early = found.usable_steps < period.steps * _PERIODS_SEEN
            suspected[early, index] = failed[early, index] = False
        pairs = together(layout, regime.same_step, regime.spans[-1].same_step)
        partner = _partners(layout, pairs)
        doubts, likely = verdicts(layout, regime, steps, found, Findings(suspected, failed), pairs)
    else:
        partner, doubts = np.full(width, -1), unchecked_reasons(layout, found)
        likely = np.zeros(len(doubts), bool)  # nothing has looked for a rival explanation
    return Result(steps, regime.start, regime.checked_from, found, failed, partner, doubts, likely)


def _findings(layout: Layout, regime: Regime, estimate: Floats) -> Iterator[tuple[Ints, Findings]]:
    """Some targets at a time. `estimate` is that of `Intervals`."""
    if layout.options.drift:
        for span_group, span_state in regime.spans[0].paired(layout):
            group, policies = span_group.model, span_state.policies
            count, size = group.quantities.shape
            sums = as_policy_sums(policies.sums, slice(count, None))
            reference = as_policy_sums(policies.sums, slice(count))
            own = _betas(layout, estimate, group.targets, size)
            yield group.targets, findings(layout, group, sums, reference, policies.scatter, own)
        return
    for group, state in zip(layout.groups, regime.groups, strict=True):
        assert state.checks
        assert state.policies
        watched = state.policies.reference(group)
        assert watched
        own, sums = (
            _betas(layout, estimate, group.targets, group.coefficients.size),
            state.checks.sums,
        )
        yield group.targets, findings(layout, group, sums, watched, state.pilot.scatter, own)


def _betas(layout: Layout, estimate: Floats, targets: Ints, size: int) -> Floats:
    return estimate.take(layout.first_quantity[targets][:, None] + np.arange(size))


def _partners(layout: Layout, pairs: Together) -> Ints:
    found, failed = np.full(len(layout.targets), -1), pairs.failed.nonzero()[0]
    for row in failed[abs(pairs.correlation[failed]).argsort(kind="stable")].tolist():
        found[layout.edges.targets[row]] = layout.edges.sources[row]  # the strongest comes last
    return found
