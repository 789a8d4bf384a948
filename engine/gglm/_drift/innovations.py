"""The instruments: what was new in each count and covariate, given its own past.

An innovation moves its regressor one for one, and has almost nothing in common with a slow
baseline or a daily rhythm. So what a line fails to cancel of those hardly biases the estimate.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gglm import _kernels
from gglm._arrays import Bools, Floats, diagonal
from gglm._checks.regressors import periods
from gglm._kernels.base.records import InnovationSums, Rows
from gglm._model.layout import Layout

# In steps. The prediction starts as the first average. Between them, the rest can follow a level, a
# trend and a series that alternates. Stored states have an entry for each.
_LENGTHS = np.array([16, 1, 4, 64, np.inf])
_PRIOR_STEPS = 20  # until about this many steps, the prediction is shrunk strongly to its start
_CYCLES = 32  # the days that a rhythm is averaged over; fewer add noise, and more adapt slowly
_RHYTHMIC = 3.0  # standard errors; a rhythm shows this clearly well before it can fake a link
_COLLINEAR = 1e-9  # relative; young averages of different lengths are all the same
_TINY = 1e-100  # keeps the normal equations of a constant series from being singular


class Instruments(NamedTuple):
    values: Floats  # (F, n), in the order of the features; 0 for the baseline's
    variance: Floats  # (n, L + covariates): a rough one for each count, from earlier steps


@dataclass(frozen=True, eq=False)
class Innovations:
    """The series are the targets' counts and then the covariates."""

    sums: InnovationSums
    latest: Floats  # (memory, L): the innovations that supply the next steps' lags
    coefficients: Floats  # fixed by `refit` for a whole block

    @classmethod
    def empty(cls, layout: Layout) -> "Innovations":
        width, size = len(layout.targets), len(_LENGTHS) - 1
        series = width + len(layout.options.covariates)
        rhythms = periods(layout.options, width)
        by_bin = np.zeros((series, rhythms[0].bins if rhythms else 0))
        sums = InnovationSums(
            averages=np.zeros((series, size + 1)),
            seen=np.zeros(series),
            squares=np.zeros(series),
            turbulence=np.zeros(series),
            profile=by_bin,
            profile_seen=by_bin,
            rhythm_score=np.zeros(series),
            rhythm_score2=np.zeros(series),
            visit=np.zeros(series * (layout.scheme.edition > 1)),
            added=np.zeros(series * (layout.scheme.edition > 1)),
            gram=np.zeros((series, size, size)),
            cross=np.zeros((series, size)),
        )
        return cls(sums, np.zeros((layout.options.memory, width)), np.zeros((series, size)))

    @property
    def usual_rate(self) -> Floats:
        """Each target's mean count, as if it had one more event."""
        width = self.latest.shape[1]
        return self.sums.averages[:width, -1] + 1 / (self.sums.seen[:width] + 1)

    @property
    def rhythmic(self) -> Bools:
        """The targets (L,) whose innovations now have a rhythm taken out."""
        clear = self.sums.rhythm_score > _RHYTHMIC * np.sqrt(self.sums.rhythm_score2)
        return np.asarray(clear[: self.latest.shape[1]])

    def over(self, layout: Layout, rows: Rows) -> tuple["Innovations", Instruments]:
        """The state after these rows, and their instruments. The rows do not begin with lags."""
        (steps, width), covariates = rows.counts.shape, rows.covariates.shape[1]
        values = np.concatenate([rows.counts, rows.covariates], axis=1)
        sums, variance = InnovationSums._make(a.copy() for a in self.sums), np.empty(values.shape)
        new, idle = _kernels.innovations.innovations(
            values, rows.stretch, _LENGTHS, self.coefficients, sums, variance
        )
        for period in periods(layout.options, width)[:1]:
            visits = period.visits(rows), period.visits(rows, last=True)
            most_seen = _CYCLES * period.steps / period.bins
            _kernels.innovations.remove_rhythm(
                new, idle, values, rows.stretch, visits, most_seen, _RHYTHMIC, sums
            )
        lags = np.concatenate([self.latest, new[:, :width]])
        first = layout.groups[0].coefficients.exogenous
        found = np.zeros((first + len(layout.lag_ranges) * width, steps))
        found[first - covariates : first] = new[:, width:].T
        _kernels.accumulation.sum_lags(lags, layout.lag_ranges, found[first:])
        after = Innovations(sums, lags[steps:].copy(), self.coefficients)
        return after, Instruments(found, variance)

    def refit(self) -> "Innovations":
        seen, gram, cross = self.sums.seen, self.sums.gram, self.sums.cross
        ridge = diagonal(gram) * (_PRIOR_STEPS / (seen[:, None] + 1)) ** 2 + _TINY
        ridge += diagonal(gram).max(axis=1, keepdims=True) * _COLLINEAR
        system = gram + ridge[:, None] * np.eye(gram.shape[1])
        return replace(self, coefficients=np.linalg.solve(system, cross[..., None])[..., 0])
