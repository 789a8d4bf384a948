"""Which lags matter in a table, and whether its baselines move.

Each target gets a weighted regression on its season and on running averages, which stand for a
moving baseline. Sums of a source's counts over a range of lags join it while their robust score
test is clear. Indirect paths drop out, as they would not from cross-correlations.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from gglm_connectors.jobs.auto.sample import Floats, Ints

SLOW, QUICK = (32, 256), (8, 32, 256)  # steps over which the running averages forget
_ROUNDS, _TRIED = 6, 4  # and in each round a target tries its best few sources
_WORTH_A_TRY = 3.0  # standard errors, by the quick scan
_FALSE_TERM = 0.02  # about the chance that noise brings in any term
_WINDOWS = 60  # about how many of a source's ranges are independent of each other
# Wald's statistic of the averages. It is far above the χ² quantile, since they also pick up the
# tail of a fading influence, and --drift would then widen the bounds for nothing.
_MOVING = 60
_FLOOR = 0.2  # of a target's mean; a fitted rate counts as at least this in the weights


class Term(NamedTuple):
    source: int
    target: int
    first: int
    last: int
    score: float  # its coefficient in standard errors


class Survey(NamedTuple):
    terms: list[Term]
    moving: list[int]  # the targets whose running averages matter beside those terms


class Table(NamedTuple):
    """Consecutive steps. A missing count is NaN."""

    counts: Floats  # (n, L)
    usual: Floats  # (n, L): the seasonal means
    covariates: Floats  # (n, k)
    targets: Ints
    allowed: NDArray[np.bool_]  # (G, L): who may influence each target


def survey(table: Table, reach: int, averages: tuple[int, ...]) -> Survey:
    excess = np.nan_to_num(table.counts - table.usual)
    sums = np.zeros((excess.shape[1], len(excess) + reach + 1))
    np.cumsum(excess.T, axis=1, out=sums[:, reach + 1 :])
    scan = _Scan(excess, np.flatnonzero(table.allowed.any(axis=0)), reach)
    total = (excess / np.sqrt(np.maximum(table.usual.mean(axis=0), 1e-12))).sum(axis=1)
    shared = [_running(total, steps) for steps in averages]
    fits = [
        _Regression(table, target, [*shared, *(_running(excess[:, target], s) for s in averages)])
        for target in table.targets.tolist()
    ]
    threshold = math.sqrt(2 * math.log(table.allowed.sum() * min(reach**2, _WINDOWS) / _FALSE_TERM))

    def regressor(term: Term) -> Floats:
        end, start = reach + 1 - term.first, reach - term.last
        return np.asarray(
            sums[term.source, end:][: len(excess)] - sums[term.source, start:][: len(excess)]
        )

    active = list(range(len(fits)))
    for _ in range(_ROUNDS):
        proposals = scan.best([fits[index] for index in active], table.allowed[active])
        added = [
            [fits[index].add_if_clear(term, regressor(term), threshold) for term in terms]
            for index, terms in zip(active, proposals, strict=True)
        ]
        if not (
            active := [index for index, tried in zip(active, added, strict=True) if any(tried)]
        ):
            break
    terms = [term for fit in fits for term in fit.pruned(threshold - 1)]
    return Survey(terms, [fit.target for fit in fits if fit.wald_of_averages() > _MOVING])


def _running(values: Floats, steps: int) -> Floats:
    """The exponential average of the earlier values: m(t) − (1 − 1/s)·m(t − 1) = x(t − 1)/s."""
    bands = np.array([[1.0], [1 / steps - 1]]).repeat(len(values), axis=1)
    found, _ = lapack.dtbtrs(bands, np.r_[0, values[:-1]] / steps, uplo="L")
    return np.asarray(found)


class _Regression:
    """One target's. Its regressors are rows: the fixed ones, the averages, and then the terms."""

    def __init__(self, table: Table, target: int, averages: list[Floats]) -> None:
        self.target, self._terms = target, list[Term]()
        counts = table.counts[:, target]
        self._known = ~np.isnan(counts) & ~np.isnan(table.covariates).any(axis=1)
        self._y, usual = np.nan_to_num(counts), table.usual[:, target]
        fixed = [np.ones(len(counts)), usual - usual.mean(), *np.nan_to_num(table.covariates).T]
        self._x = np.array([*fixed, *averages])
        self._averages = slice(len(fixed), len(self._x))
        self._floor = _FLOOR * usual.mean() + 1e-12
        self._rate = usual
        for _ in range(2):
            self._refit()

    def _refit(self) -> None:
        self._weights = self._known / np.maximum(self._rate, self._floor)
        self._weighted = self._x * self._weights
        gram = self._weighted @ self._x.T
        scale = 1 / np.sqrt(np.where(gram.diagonal() > 1e-18, gram.diagonal(), np.inf))
        scales = np.outer(scale, scale)
        self._inverse = np.linalg.pinv(gram * scales, 1e-10, hermitian=True) * scales
        self._beta = self._inverse @ (self._weighted @ self._y)
        self._rate = self._beta @ self._x
        self.scores = self._weights * (self._y - self._rate)
        pearson = self.scores @ (self._y - self._rate) / max(self._known.sum(), 1)
        self.variances = pearson * self._weights  # of the scores, if the model holds

    def add_if_clear(self, term: Term, regressor: Floats, threshold: float) -> bool:
        novel = regressor - self._inverse @ (self._weighted @ regressor) @ self._x
        parts = novel * self.scores
        if novel @ novel <= 1e-9 * (regressor @ regressor) or not parts.any():
            return False
        # Where few events follow a source's, their squares understate the variance.
        variance = max(parts @ parts, novel**2 @ self.variances)
        if abs(score := parts.sum() / math.sqrt(variance)) < threshold:
            return False
        self._terms.append(term._replace(score=float(score)))
        self._x = np.vstack([self._x, regressor])
        self._refit()
        return True

    def _covariance(self) -> Floats:
        parts = self._x * self.scores
        return np.asarray(self._inverse @ (parts @ parts.T) @ self._inverse)

    def pruned(self, threshold: float) -> list[Term]:
        """The terms that still matter beside the later ones. The others leave the regression."""
        while self._terms:
            own = slice(self._averages.stop, None)
            scores = self._beta[own] / np.sqrt(self._covariance().diagonal()[own].clip(1e-300))
            if abs(scores[weakest := int(abs(scores).argmin())]) >= threshold:
                return [
                    t._replace(score=float(z)) for t, z in zip(self._terms, scores, strict=True)
                ]
            del self._terms[weakest]
            self._x = np.delete(self._x, own.start + weakest, axis=0)
            self._refit()
        return []

    def wald_of_averages(self) -> float:
        beta, covariance = (
            self._beta[self._averages],
            self._covariance()[self._averages, self._averages],
        )
        return float(beta @ np.linalg.pinv(covariance, hermitian=True) @ beta)


class _Scan:
    """Rough scores of every source and range of lags at once."""

    def __init__(self, excess: Floats, sources: Ints, reach: int) -> None:
        """Only `sources` are scanned, which in a large graph are few of the locations."""
        self._sources, excess = sources, excess[:, sources]
        spread = np.maximum(excess.std(axis=0), 1e-12)
        self._x, self._reach = (excess / spread).astype(np.float32), reach
        self._squares = self._x**2
        self._first, self._last = np.triu_indices(reach)
        # A sum over lags varies more than its parts do if the source is correlated with itself.
        x, lags = self._x, np.arange(reach)
        correlation = np.array([np.einsum("ij,ij->j", x[k:], x[: len(x) - k]) for k in lags]) / len(
            x
        )
        triangle = np.maximum(1 - lags / (lags[:, None] + 1), 0) * np.where(lags, 2, 1)
        self._inflation = np.maximum(triangle @ correlation, 0.1)[self._last - self._first]

    def _up_to_each_lag(self, left: NDArray[np.float32], right: NDArray[np.float32]) -> Floats:
        """(reach + 1, G, L): the products of each target's row with each source at lags 1 to k."""
        products = [left[:, lag:] @ right[:-lag] for lag in range(1, self._reach + 1)]
        return np.cumsum([0 * products[0], *products], axis=0, dtype=float)

    def best(self, fits: list[_Regression], allowed: NDArray[np.bool_]) -> list[list[Term]]:
        """For each target, the best range of each of its few best sources."""
        scores = np.array([fit.scores for fit in fits], np.float32)
        sums = self._up_to_each_lag(scores, self._x)
        variances = self._up_to_each_lag(
            np.array([fit.variances for fit in fits], np.float32), self._squares
        )
        variance = (variances[self._last + 1] - variances[self._first]) * self._inflation[:, None]
        found = abs(sums[self._last + 1] - sums[self._first]) / np.sqrt(variance + 1e-9)
        windows, heights = found.argmax(axis=0), found.max(axis=0) * allowed[:, self._sources]
        return [
            [
                self._term(place, fit.target, own[place])
                for place in (-height).argsort(kind="stable")[:_TRIED].tolist()
                if height[place] > _WORTH_A_TRY
            ]
            for fit, own, height in zip(fits, windows, heights, strict=True)
        ]

    def _term(self, place: int, target: int, window: int) -> Term:
        first, last = self._first.item(window) + 1, self._last.item(window) + 1
        return Term(self._sources.item(place), target, first, last, score=0.0)
