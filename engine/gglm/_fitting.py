"""The model of lagged counts under any link, fitted over stored data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gglm._arrays import Floats
from gglm._convex.least_squares import minimise
from gglm._data import validation
from gglm._data.design import panel_steps
from gglm._model.coefficients import Forms
from gglm._model.families import minimise_valid
from gglm._model.layout import lay_out
from gglm._options import OptionError, Options
from gglm._snapshot import Frozen, Label
from gglm.general import _links
from gglm.general._solvers import Solution, newton

_FAMILIES = {
    "identity": ("poisson", "bernoulli", "categorical"),
    "exp": ("poisson",),
    "softplus": ("poisson",),
    "sigmoid": ("bernoulli",),
    "softmax": ("categorical", "bernoulli"),
}


@dataclass(frozen=True, eq=False)
class Fit:
    """Point estimates on the link's own scale. They come with no bounds."""

    parameters: Mapping[Label, float]
    seasons: Mapping[Label, float]
    covariates: Mapping[Label, float]
    residual: float  # the largest among the locations, as in `general.Solution`
    converged: Mapping[str, bool]  # by location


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

    The options are those of `Estimator`, and `rows` holds other arguments of its `update`. The link
    sets the default family. Only the identity link has sign limits.
    """
    if link not in _FAMILIES:
        raise OptionError("link", f"must be one of {', '.join(_FAMILIES)}, not {link!r}")
    chosen = Options(**{"family": _FAMILIES[link][0], **options})
    if chosen.family not in _FAMILIES[link]:
        raise OptionError(
            "link", f"{link} is for the {_FAMILIES[link][0]} family, not {chosen.family}"
        )
    layout = lay_out(validation.locations(locations), chosen)
    data = validation.rows(layout, None, counts, **rows or {})
    if len(data.at) <= chosen.memory:
        raise OptionError("memory", f"leaves none of the {len(data.at)} rows to fit")

    each = {
        target: (panel, steps.x[index % len(steps.x)], steps.y[index], steps.usable[index])
        for panel, steps in zip(layout.panels, panel_steps(layout, data), strict=True)
        for index, target in enumerate(panel.targets.tolist())
    }
    solutions, betas = list[Solution](), list[Floats]()
    for first in range(0, len(each), chosen.channels):
        panel, x, _, usable = each[first]
        y = np.array([each[first + channel][2][usable] for channel in range(chosen.channels)]).T
        solutions.append(_one_location(x.T[usable], y, panel.forms, link, likelihood))
        betas += np.split(solutions[-1].estimate, chosen.channels)
    values = np.concatenate([p.quantities @ betas[t] for p in layout.panels for t in p.targets])
    tables = [layout.tables[kind] for kind in ("parameters", "seasons", "covariates")]
    parameters, seasons, covariates = (
        dict(zip(table.labels, (values[table.positions] + 0.0).tolist(), strict=True))
        for table in tables
    )
    converged = Frozen(layout.places, (solution.converged for solution in solutions))
    return Fit(parameters, seasons, covariates, max(s.residual for s in solutions), converged)


def _one_location(x: Floats, y: Floats, forms: Forms, link: str, likelihood: bool) -> Solution:
    options, count = forms.options, y.shape[1]
    if not len(x):
        return Solution(np.zeros(count * forms.size), 0.0, False, 0, "newton")
    h = np.einsum("tp,cd->tcpd", x, np.eye(count)).reshape(len(x), -1, count)
    loss: _links.Loss = _links.LINKS[link]._loss
    level = (y.sum(axis=0) + 0.5) / (len(y) + 1 + count)
    if link == "identity":
        within = (
            partial(minimise_valid, forms=forms)
            if options.states
            else partial(minimise, prior=forms.prior())
        )
        if likelihood:
            loss = _links.states_identity if options.states else _links.poisson_identity
        level = np.minimum(level, options.max_baseline or np.inf)
    else:
        free = replace(options, signed=True, family="poisson", states=(), method="efficient")
        within = partial(minimise, prior=Forms(free, forms.sources).prior().repeated(count))
        loss = _links.poisson_softplus if likelihood and link == "softplus" else loss
        level = np.where((link == "softplus") & (level > 1), level, np.log(level))
    start = within(np.eye(h.shape[1]), np.kron(level, forms.constant))
    return newton(loss, h, y, np.full(len(x), 1 / len(x)), within, start)
