"""The forecasting model: a negative binomial fit, shrunk towards what the locations share.

The latest rows enter through their likelihood, and older ones through the pilot's sums. Each
nonnegative coefficient has a gamma prior worth one event, which also keeps every
rate above zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gglm._arrays import Floats, Ints, apply, diagonal
from gglm._forecasting.variance import Scatter
from gglm._model.layout import Layout, Panel
from gglm._sequences.pilot import Pilot, Steps

_PRIOR_EVENTS = 1.0
_ROUNDS = 4
_NEWTON_STEPS = 3


@dataclass(frozen=True, eq=False)
class Model:
    beta: tuple[Floats, ...]  # (G, p) for each panel
    linear: Floats  # (L,): a in the variance aλ + bλ²
    quadratic: Floats  # (L,): b
    floor: Floats  # (L,): the least rate
    mean: Floats  # (L,): stands in for a lag that is missing


class _Fit:
    """One panel's part."""

    def __init__(self, layout: Layout, panel: Panel, pilot: Pilot, steps: Steps) -> None:
        self.steps, self.roles = steps, _roles(layout, panel)
        rows, size = steps.usable.sum(axis=1), panel.forms.size
        # After a restart, the latest rows reach further back than the pilot.
        used = np.maximum(pilot.used, rows)
        self.level = (np.maximum(pilot.events, steps.y.sum(axis=1)) + 0.5) / (used + 1)
        self.positive = panel.prior.lower == 0
        self.floor = self.level * (1e-3 if self.positive.all() else 0.05)
        older = (1 - rows / np.maximum(used, 1)) / np.maximum(pilot.dispersion, 1)
        self.gram = pilot.field.gram * older[:, None, None]
        self.cross = pilot.field.cross * older[:, None]

        # A coefficient times `unit` is the share of its location's events that its role explains.
        self.typical = (
            apply(abs(steps.x), steps.usable.astype(float)) / np.maximum(rows, 1)[:, None]
        )
        alike = self.roles[:, :, None] == self.roles[:, None, :]
        peers, count = apply(alike.astype(float), self.typical), alike.sum(axis=2)
        self.unit = (
            (peers + count * (self.typical + 1 / (rows[:, None] + 1))) / 2 / self.level[:, None]
        )
        self.beta = np.where(self.positive, 1 / (self.unit * len(np.unique(self.roles[0]))), 0.0)
        self.dual = _PRIOR_EVENTS * self.positive / np.where(self.positive, self.beta, 1)
        self.rate = np.broadcast_to(self.level[:, None], steps.y.shape)
        self.curvature = np.broadcast_to(np.eye(size), self.gram.shape)

    def improve(self, shares: Floats, variance: Floats) -> None:
        """Fisher scoring with the weights held, by primal-dual Newton steps."""
        self.weight = self.steps.usable / variance
        weighted, positive = self.steps.x * self.weight[:, None, :], self.positive
        gram = self.gram + weighted @ self.steps.x.mT
        cross = self.cross + apply(weighted, self.steps.y)
        pull = _PRIOR_EVENTS * self.unit / shares[self.roles] * positive
        ridge = (self.unit**2 + 1e-12 * diagonal(gram)) * ~positive
        index = np.arange(gram.shape[1])
        for _ in range(_NEWTON_STEPS):
            beta = np.where(positive, self.beta, 1)
            push = _PRIOR_EVENTS * positive / beta
            self.curvature = gram.copy()
            self.curvature[:, index, index] += self.dual / beta + ridge + 1e-13 * diagonal(gram)
            slope = cross - apply(gram, self.beta) - pull + push - ridge * self.beta
            step = np.linalg.solve(self.curvature, slope[..., None])[..., 0]
            dual_step = push - self.dual - self.dual * step / beta
            self.beta = np.where(
                positive, np.maximum(self.beta + step, beta / 20), self.beta + step
            )
            self.dual = np.maximum(self.dual + dual_step, self.dual / 20)
        self.rate = np.maximum(apply(self.steps.x.mT, self.beta), self.floor[:, None])

    def held_out(self) -> Floats:
        """About what each step's rate would be had it been left out of the fit."""
        x = self.steps.x
        leverage = np.clip(
            ((np.linalg.inv(self.curvature) @ x) * x).sum(axis=1) * self.weight, 0, 0.9
        )
        moved = self.rate - leverage / (1 - leverage) * (self.steps.y - self.rate)
        return np.asarray(np.maximum(moved, self.rate * (1 - leverage) / 2))


def fit(layout: Layout, pilots: Sequence[Pilot], recent: Sequence[Steps]) -> Model:
    fits = [_Fit(layout, *parts) for parts in zip(layout.panels, pilots, recent, strict=True)]
    order = np.argsort(np.concatenate([panel.targets for panel in layout.panels]))
    ends = np.cumsum([len(panel.targets) for panel in layout.panels])[:-1]
    y, usable = (np.concatenate([getattr(s, name) for s in recent]) for name in ("y", "usable"))
    rate, scatter = np.concatenate([f.rate for f in fits]), Scatter.none(len(y))
    for round_ in range(_ROUNDS):
        shares = _shares(fits)
        for one, variance in zip(fits, np.split(scatter.variance(rate), ends), strict=True):
            one.improve(shares, variance)
        rate = np.concatenate([f.rate for f in fits])
        if layout.options.family == "poisson":
            seen = np.concatenate([f.held_out() for f in fits]) if round_ == _ROUNDS - 1 else rate
            scatter = scatter.improve(y, seen, usable, first=round_ == 0)
    floor, mean = (
        np.concatenate([getattr(f, name) for f in fits])[order] for name in ("floor", "level")
    )
    return Model(
        tuple(f.beta for f in fits), scatter.linear[order], scatter.quadratic[order], floor, mean
    )


def _roles(layout: Layout, panel: Panel) -> Ints:
    """(G, p): each input has a role; each range of lags has one for itself and one for others."""
    first, width = panel.forms.first, len(layout.locations)
    columns = np.arange(panel.forms.size)[None] if panel.columns is None else panel.columns
    lag, source = np.divmod(columns - first, width)
    roles: Ints = np.where(
        columns < first, columns, first + 2 * lag + (source != panel.targets[:, None])
    )
    return roles


def _shares(fits: Sequence[_Fit]) -> Floats:
    """The share of events that each role explains, averaged over locations by their evidence."""
    roles = np.concatenate([f.roles.ravel() for f in fits])
    shares = np.concatenate([(abs(f.beta) * f.unit).ravel() for f in fits])
    events = (f.typical * f.steps.usable.sum(axis=1)[:, None] / f.unit for f in fits)
    weights = np.concatenate([(e / (e + 10)).ravel() for e in events]) + 1e-9
    found: Floats = (np.bincount(roles, weights * shares) + 1e-12) / (
        np.bincount(roles, weights) + 1e-9
    )
    return found
