"""The model of lagged counts under any link, fitted over stored data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from gglm._arrays import Bools, Floats
from gglm._convex.constraints import ConstraintSet
from gglm._convex.least_squares import minimise
from gglm._data import validation
from gglm._data.design import designs
from gglm._model.coefficients import Coefficients
from gglm._model.families.protocol import Family
from gglm._model.layout import lay_out
from gglm._model.location_group import LocationGroup
from gglm._options import OptionError, Options
from gglm._sandwich.equation import equation_at
from gglm._sandwich.errors import Margins, margins
from gglm._sandwich.intervals import limits_of, within_limits
from gglm._snapshot import Frozen, Interval, Label
from gglm.general import _links
from gglm.general._solvers import Solution, newton

# The families that each link suits, its default first.
_FAMILIES = {
    "identity": ("poisson", "bernoulli", "categorical"),
    "exp": ("poisson",),
    "softplus": ("poisson",),
    "sigmoid": ("bernoulli",),
    "softmax": ("categorical", "bernoulli"),
}
# By link and family. The other pairs are canonical, so their own loss is the likelihood's.
_LIKELIHOODS: dict[tuple[str, str], _links.Loss] = {
    ("identity", "poisson"): _links.poisson_identity,
    ("identity", "bernoulli"): _links.states_identity,
    ("identity", "categorical"): _links.states_identity,
    ("softplus", "poisson"): _links.poisson_softplus,
}


@dataclass(frozen=True, eq=False)
class Fit:
    """Estimates on the link's own scale.

    `intervals` has every label of the three tables. Each interval by itself has the approximate
    level 1 − epsilon, for one look. An `Estimator` gives bounds for repeated looks.
    """

    parameters: Mapping[Label, float]
    seasons: Mapping[Label, float]
    covariates: Mapping[Label, float]
    residual: float  # the largest among the locations, as in `general.Solution`
    converged: Mapping[str, bool]  # by location
    intervals: Mapping[Label, Interval] = field(default_factory=dict)


def fit(
    locations: Iterable[str],
    counts: ArrayLike,
    *,
    link: Literal["identity", "sigmoid", "softmax", "exp", "softplus"] = "identity",
    likelihood: bool = False,
    rows: Mapping[str, ArrayLike | None] | None = None,
    **options: Any,
) -> Fit:
    """Solve the variational inequality with unit weights, or maximise the `likelihood`.

    The options are those of `Estimator`, and `rows` holds `at`, `covariates` and `clock`. The link
    sets the default family. Only the identity link has sign limits.
    """
    if link not in _FAMILIES:
        raise OptionError("link", f"must be one of {', '.join(_FAMILIES)}, not {link!r}")
    chosen = Options(**{"family": _FAMILIES[link][0], **options})
    if chosen.family not in _FAMILIES[link]:
        raise OptionError(
            "link", f"{link} is for the {_FAMILIES[link][0]} family, not {chosen.family}"
        )
    if chosen.drift:
        raise OptionError("drift", "needs an Estimator: a fit has a constant baseline")
    layout = lay_out(validation.locations(locations), chosen)
    data = validation.rows(layout, None, counts, **rows or {})
    if len(data.at) <= chosen.memory:
        raise OptionError("memory", f"leaves none of the {len(data.at)} rows to fit")

    problems = {
        target: _Target(
            group, design.x[index % len(design.x)], design.y[index], design.usable[index]
        )
        for group, design in zip(layout.groups, designs(layout, data), strict=True)
        for index, target in enumerate(group.targets.tolist())
    }
    solutions, by_target = list[Solution](), list[Floats]()
    for first in range(0, len(problems), chosen.channels):
        own = problems[first]  # a location's channels share their regressors
        y = np.array([problems[first + c].y[own.usable] for c in range(chosen.channels)]).T
        x, coefficients = own.x.T[own.usable], own.group.coefficients
        solutions.append(_one_location(x, y, layout.family, coefficients, link, likelihood))
        groups = [problems[first + c].group for c in range(chosen.channels)]
        by_target += _intervals(x, y, solutions[-1], groups, link, likelihood)
    values = np.concatenate([by_target[t] for g in layout.groups for t in g.targets]) + 0.0
    tables = [layout.tables[kind] for kind in ("parameters", "seasons", "covariates")]
    intervals = {
        label: Interval(*row)
        for table in tables
        for label, row in zip(table.labels, values[table.positions].tolist(), strict=True)
    }
    parameters, seasons, covariates = (
        dict(zip(table.labels, values[table.positions, 0].tolist(), strict=True))
        for table in tables
    )
    converged = Frozen(layout.locations, (solution.converged for solution in solutions))
    residual = max(solution.residual for solution in solutions)
    return Fit(parameters, seasons, covariates, residual, converged, intervals)


class _Target(NamedTuple):
    group: LocationGroup
    x: Floats  # (p, n)
    y: Floats
    usable: Bools


def _one_location(
    x: Floats, y: Floats, family: Family, coefficients: Coefficients, link: str, likelihood: bool
) -> Solution:
    """For regressors (n, p) and the counts of the location's channels, (n, channels)."""
    options, channels = coefficients.options, y.shape[1]
    if not len(x):
        return Solution(np.zeros(channels * coefficients.size), 0.0, False, 0, "newton")
    h = np.einsum("tp,cd->tcpd", x, np.eye(channels)).reshape(len(x), -1, channels)  # the paper's H
    loss: _links.Loss = _links.LINKS[link]._loss
    if likelihood:
        loss = _LIKELIHOODS.get((link, options.family), loss)
    # Newton's method starts from a constant rate, kept clear of 0 and, for states, of 1.
    level = (y.sum(axis=0) + 0.5) / (len(y) + 1 + channels)
    if link == "identity":
        within = partial(family.minimise, coefficients=coefficients)
        level = np.minimum(level, options.max_baseline or np.inf)
    else:
        within = partial(minimise, constraints=_caps(coefficients).repeated(channels))
        level = np.where((link == "softplus") & (level > 1), level, np.log(level))
    start = within(np.eye(h.shape[1]), np.kron(level, coefficients.constant))
    return newton(loss, h, y, np.full(len(x), 1 / len(x)), within, start)


def _caps(coefficients: Coefficients) -> ConstraintSet:
    """The only limits of a link other than the identity."""
    return coefficients.capped(ConstraintSet.everything(coefficients.size))


def _intervals(
    x: Floats,
    y: Floats,
    solution: Solution,
    groups: list[LocationGroup],
    link: str,
    likelihood: bool,
) -> list[Floats]:
    """For each channel of a location, its quantities' estimates and two ends, (q, 3)."""
    options, betas = groups[0].coefficients.options, solution.estimate.reshape(len(groups), -1)
    estimates = np.concatenate([g.quantities @ b for g, b in zip(groups, betas, strict=True)])
    found = Margins.unknown(len(estimates))
    if solution.converged:
        loss = _LIKELIHOODS.get((link, options.family)) if likelihood else None
        equation = equation_at(x @ betas.T, y, link, loss, bool(options.states))
        quantities = block_diag(*(group.quantities for group in groups))
        declared = 1.0 if options.dispersion == "auto" else options.dispersion
        found = margins(x, equation, quantities, options.epsilon, declared)
    limits = [
        limits_of(g.quantities, g.constraints if link == "identity" else _caps(g.coefficients))
        for g in groups
    ]
    rows = np.c_[estimates, *within_limits(estimates, found, *np.hstack(limits))]
    return np.split(rows, np.cumsum([len(group.quantities) for group in groups[:-1]], dtype=int))
