"""The forecasting model: a quasi-likelihood fit, shrunk towards what the locations share.

The latest rows are weighted by their fitted variance, and older ones enter through the pilot's
sums. Each nonnegative coefficient has a gamma prior, which also keeps every rate above 0. The
prior's centre depends on the coefficient's role, such as a location's own first lag: it is the
share of events that this role explains at all locations together.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gglm._arrays import Floats, Ints, apply, diagonal
from gglm._data.design import Design
from gglm._forecasting.variance import VarianceFunction
from gglm._model.layout import Layout
from gglm._model.location_group import LocationGroup
from gglm._sequences.pilot import PilotFit

_PRIOR_EVENTS = 1.0  # the gamma prior weighs as much as this many events
# Rounds of fitting the coefficients and the variance in turn, and Newton steps in each. The numbers
# are fixed so that every fit takes the same, short time.
_ROUNDS, _NEWTON_STEPS = 4, 3
# The least rate, as a share of the mean. A signed fit can fall to 0 by mistake, so it needs more.
_FLOOR, _SIGNED_FLOOR = 1e-3, 0.05
_MAX_SHRINK = 20  # in one Newton step; it keeps positive variables from crossing 0
_MAX_LEVERAGE = 0.9  # keeps 1 / (1 − leverage) moderate
_HALF_WEIGHT_EVENTS = 10  # a role that could explain this many at a location gets half a vote there
# Ridges, relative to the Gram matrix's diagonal, that keep a singular system solvable.
_SIGNED_RIDGE, _RIDGE = 1e-12, 1e-13
_LEAST_VOTE, _LEAST_SHARE = 1e-9, 1e-12  # keep a role that never had an event from giving 0/0


@dataclass(frozen=True, eq=False)
class ForecastModel:
    beta: Floats  # the coefficients of each group's targets in turn, end to end
    linear: Floats  # (L,): a in the variance aλ + bλ²
    quadratic: Floats  # (L,): b
    floor: Floats  # (L,): the least rate
    mean: Floats  # (L,): stands in for a lag that is missing


def end_to_end(arrays: Iterable[Floats]) -> Floats:
    return np.concatenate([array.ravel() for array in arrays])


class _GroupFit:
    def __init__(
        self, layout: Layout, group: LocationGroup, pilot: PilotFit, design: Design
    ) -> None:
        self.design, self.roles = design, _roles(layout, group)
        rows, size = design.usable.sum(axis=1), group.coefficients.size
        # After a restart, the latest rows reach further back than the pilot.
        used = np.maximum(pilot.totals.usable_steps, rows)
        self.level = (np.maximum(pilot.totals.events, design.y.sum(axis=1)) + 0.5) / (used + 1)
        self.positive = group.constraints.lower == 0
        self.floor = self.level * (_FLOOR if self.positive.all() else _SIGNED_FLOOR)
        # The pilot's sums include the latest rows, so only the older rows' share of them is used.
        older = (1 - rows / np.maximum(used, 1)) / np.maximum(pilot.pearson_ratio, 1)
        information = pilot.information()
        self.gram = information.gram * older[:, None, None]
        self.cross = information.cross * older[:, None]

        # `unit` turns a coefficient into the share of its target's events that its role would
        # explain. It averages the regressor's own typical size with that of its role's others.
        self.typical = (
            apply(abs(design.x), design.usable.astype(float)) / np.maximum(rows, 1)[:, None]
        )
        alike = self.roles[:, :, None] == self.roles[:, None, :]
        peers, count = apply(alike.astype(float), self.typical), alike.sum(axis=2)
        self.unit = (
            (peers + count * (self.typical + 1 / (rows[:, None] + 1))) / 2 / self.level[:, None]
        )
        # At the start, every role explains the same share.
        self.beta = np.where(self.positive, 1 / (self.unit * len(np.unique(self.roles[0]))), 0.0)
        self.dual = _PRIOR_EVENTS * self.positive / np.where(self.positive, self.beta, 1)
        self.rate = np.broadcast_to(self.level[:, None], design.y.shape)
        self.curvature = np.broadcast_to(np.eye(size), self.gram.shape)

    def improve(self, shares: Floats, variance: Floats) -> None:
        """Fisher scoring with the weights held fixed.

        The gamma prior's log density, k·ln β − prior_rate·β, is a log barrier. So these are the
        Newton steps of a primal-dual interior point method, in which `dual` tends to k/β.
        """
        design, positive = self.design, self.positive
        self.weight = design.usable / variance
        weighted = design.x * self.weight[:, None, :]
        gram, cross = self.gram + weighted @ design.x.mT, self.cross + apply(weighted, design.y)
        prior_rate = _PRIOR_EVENTS * self.unit / shares[self.roles] * positive
        ridge = (self.unit**2 + _SIGNED_RIDGE * diagonal(gram)) * ~positive
        index = np.arange(gram.shape[1])
        for _ in range(_NEWTON_STEPS):
            beta = np.where(positive, self.beta, 1)
            barrier = _PRIOR_EVENTS * positive / beta
            self.curvature = gram.copy()
            self.curvature[:, index, index] += self.dual / beta + ridge + _RIDGE * diagonal(gram)
            gradient = cross - apply(gram, self.beta) - prior_rate + barrier - ridge * self.beta
            step = np.linalg.solve(self.curvature, gradient[..., None])[..., 0]
            dual_step = barrier - self.dual - self.dual * step / beta
            moved = self.beta + step
            self.beta = np.where(positive, np.maximum(moved, beta / _MAX_SHRINK), moved)
            self.dual = np.maximum(self.dual + dual_step, self.dual / _MAX_SHRINK)
        self.rate = np.maximum(apply(design.x.mT, self.beta), self.floor[:, None])

    def leave_one_out_rate(self) -> Floats:
        """About what each step's rate would be had it been left out of the fit, and above 0."""
        x = self.design.x
        leverage = ((np.linalg.inv(self.curvature) @ x) * x).sum(axis=1) * self.weight
        leverage = np.clip(leverage, 0, _MAX_LEVERAGE)
        moved = self.rate - leverage / (1 - leverage) * (self.design.y - self.rate)
        return np.asarray(np.maximum(moved, self.rate * (1 - leverage) / 2))


def fit_model(
    layout: Layout, pilots: Sequence[PilotFit], recent: Sequence[Design]
) -> ForecastModel:
    """`recent` holds each group's design for the latest rows."""
    fits = [_GroupFit(layout, *parts) for parts in zip(layout.groups, pilots, recent, strict=True)]
    by_target = np.argsort(np.concatenate([group.targets for group in layout.groups]))
    ends = np.cumsum([len(group.targets) for group in layout.groups])[:-1]
    y, usable = np.concatenate([d.y for d in recent]), np.concatenate([d.usable for d in recent])
    rate, variance = np.concatenate([f.rate for f in fits]), VarianceFunction.poisson(len(y))
    for round_ in range(_ROUNDS):
        shares = _shares(fits)
        for one, own_variance in zip(fits, np.split(variance.at(rate), ends), strict=True):
            one.improve(shares, own_variance)
        rate = np.concatenate([f.rate for f in fits])
        if layout.family.can_be_overdispersed:
            # Errors within the sample are too small, so the final variance uses left-out ones.
            last = round_ == _ROUNDS - 1
            judged = np.concatenate([f.leave_one_out_rate() for f in fits]) if last else rate
            start = variance if round_ else VarianceFunction.by_moments(y, judged, usable)
            variance = start.improve(y, judged, usable)
    return ForecastModel(
        beta=end_to_end(f.beta for f in fits),
        linear=variance.linear[by_target],
        quadratic=variance.quadratic[by_target],
        floor=end_to_end(f.floor for f in fits)[by_target],
        mean=end_to_end(f.level for f in fits)[by_target],
    )


def sparse_model(
    layout: Layout, pilots: Sequence[PilotFit], recent: Sequence[Design]
) -> ForecastModel:
    """For shared weights, where `fit_model` would need too large a matrix for each target.

    The coefficients are the published estimate, and only the variance is fitted to the latest rows.
    """
    groups, by_target = (
        layout.groups,
        np.argsort(np.concatenate([g.targets for g in layout.groups])),
    )
    betas = [pilot.estimate(group.constraints) for pilot, group in zip(pilots, groups, strict=True)]
    level = end_to_end((p.totals.events + 0.5) / (p.totals.usable_steps + 1) for p in pilots)
    # No prior keeps a rate from falling to 0 by mistake.
    floor = level * _SIGNED_FLOOR
    rate = np.concatenate([beta @ d.x[0] for beta, d in zip(betas, recent, strict=True)])
    rate = np.maximum(rate, floor[:, None])
    y, usable = np.concatenate([d.y for d in recent]), np.concatenate([d.usable for d in recent])
    variance = VarianceFunction.by_moments(y, rate, usable).improve(y, rate, usable)
    linear, quadratic = variance.linear[by_target], variance.quadratic[by_target]
    return ForecastModel(end_to_end(betas), linear, quadratic, floor[by_target], level[by_target])


def _roles(layout: Layout, group: LocationGroup) -> Ints:
    """(G, p). Each exogenous regressor is a role. A range of lags is two: own, and the others'."""
    first, width = group.coefficients.exogenous, len(layout.targets)
    columns = np.arange(group.coefficients.size)[None] if group.columns is None else group.columns
    lag, source = np.divmod(columns - first, width)
    roles: Ints = np.where(
        columns < first, columns, first + 2 * lag + (source != group.targets[:, None])
    )
    return roles


def _shares(fits: Sequence[_GroupFit]) -> Floats:
    """The share of events that each role explains: a mean over targets, weighted by their data."""
    roles = np.concatenate([f.roles.ravel() for f in fits])
    shares = end_to_end(abs(f.beta) * f.unit for f in fits)
    events = end_to_end(f.typical * f.design.usable.sum(axis=1)[:, None] / f.unit for f in fits)
    votes = events / (events + _HALF_WEIGHT_EVENTS) + _LEAST_VOTE
    found: Floats = (np.bincount(roles, votes * shares) + _LEAST_SHARE) / (
        np.bincount(roles, votes) + _LEAST_VOTE
    )
    return found
