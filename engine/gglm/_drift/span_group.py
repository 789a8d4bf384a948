"""The model that the span policies bound, for all targets of one shape.

It has the stream's own coefficients, except that the first is the average of the whole baseline.
Any other knots of a season are heights above the first knot.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from gglm._arrays import Ints
from gglm._checks.regressors import regressor_count
from gglm._convex.constraints import ConstraintSet
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._model.scheme import Scheme


@dataclass(frozen=True, eq=False)
class SpanGroup:
    """A design is a set of regressors and weights, and so of policies. It serves T targets."""

    model: LocationGroup
    columns: Ints  # (D, p): each design's regressors among all features
    targets: Ints  # (D, T)
    published: bool  # whether these are the bounds of `drift`, or only serve the verdicts
    scheme: Scheme

    @cached_property
    def distinct_policies(self) -> tuple[Ints, Ints]:
        checks = regressor_count(self.model.coefficients.options) * self.published
        return self.model.distinct_policies(checks)


@lru_cache(maxsize=32)
def span_groups(layout: Layout, published: bool) -> tuple[SpanGroup, ...]:
    """Published bounds weigh each target's steps by its own variance, which makes them narrowest.

    Otherwise, and with shared weights, targets with the same regressors share one design, which
    costs far less.
    """
    found = []
    for alike in layout.groups_by_shape:
        model = _averaged(alike[0], np.concatenate([group.targets for group in alike]))
        if layout.options.neighbours is None:
            designs = len(model.targets) if published and not layout.scheme.shared else 1
            columns = np.tile(np.arange(model.coefficients.size), (designs, 1))
        else:
            columns = np.concatenate([g.columns for g in alike if g.columns is not None])
        targets = model.targets.reshape(len(columns), -1)
        found.append(SpanGroup(model, columns, targets, published, layout.scheme))
    return tuple(found)


def _averaged(group: LocationGroup, targets: Ints) -> LocationGroup:
    coefficients, options = group.coefficients, group.coefficients.options
    quantities, size = group.quantities.copy(), coefficients.size
    sums = quantities[size:]
    baseline_weight = sums @ coefficients.constant
    sums[:, : coefficients.knots] = 0
    sums[:, 0] = baseline_weight

    free = coefficients.is_exogenous | options.signed
    free[0] = options.signed or bool(options.covariates)
    constraints = ConstraintSet.box(np.where(free, -np.inf, 0.0), np.full(size, np.inf))
    if options.max_baseline is not None:
        constraints = constraints.cut(quantities[0], options.max_baseline)
    if options.max_branching is not None:
        constraints = constraints.cut(coefficients.branching, options.max_branching)
    return replace(
        group, targets=targets, columns=None, quantities=quantities, constraints=constraints
    )
