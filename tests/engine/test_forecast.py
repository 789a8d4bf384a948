import numpy as np
import pytest
from benchmarks import paper
from scipy import stats

import gglm
from gglm._model import negative_binomial

TRUTH = np.array([[1.0, 0.5, 0, 0, 0.2], [0.5, 0.6, 0, 0.3, 0.1]])
COUNTS = gglm.Simulator(TRUTH, dispersion=3).draw(50_000)


def fitted(counts, **options):
    estimator = gglm.Estimator([f"s{k}" for k in range(counts.shape[1])], **options)
    estimator.update(counts)
    return estimator


@pytest.mark.parametrize("mean", [1e-4, 0.3, 7.0, 4000.0])
@pytest.mark.parametrize("excess", [negative_binomial.POISSON, 0.5, 300.0])
def test_the_laws_match_direct_sums(mean, excess):
    law, support = stats.nbinom(mean / excess, 1 / (1 + excess)), np.arange(40_000)
    law = stats.poisson(mean) if excess == negative_binomial.POISSON else law
    y, given = np.unique(np.round([0, 1, mean, 1.1 * mean + 2])), (np.array(mean), np.array(excess))
    ranked = [((law.cdf(support) - (k <= support)) ** 2).sum() for k in y]
    assert negative_binomial.ranked_score(y, *given) == pytest.approx(ranked, rel=1e-4, abs=1e-7)
    assert negative_binomial.log_chance(y, *given) == pytest.approx(law.logpmf(y), abs=1e-3)
    assert negative_binomial.at_least(y, *given) == pytest.approx(law.sf(y - 1), rel=1e-5)
    assert [negative_binomial.quantile(q, *given) for q in (0.025, 0.975)] == list(
        law.ppf([0.025, 0.975])
    )


def test_means_and_variances_match_simulated_futures():
    found = fitted(np.r_[COUNTS, [[9, 2], [4, 12]]], memory=2).forecast(6)
    random, x = np.random.default_rng(0), np.tile([1.0, 4, 12, 9, 2], (100_000, 1))
    for mean, variance in zip(found.mean, found.variance, strict=True):
        y = random.poisson(random.gamma(x @ TRUTH.T / 2, 2))
        assert mean == pytest.approx(y.mean(axis=0), rel=0.04)
        assert variance == pytest.approx(y.var(axis=0), rel=0.25)
        x = np.c_[x[:, 0], y, x[:, 1:3]]


def test_the_papers_forecast_is_its_recurrence_on_the_published_estimate():
    estimator = fitted(COUNTS[:3000], lags=[1, (2, 3)])
    beta, past = estimator.solve().parameters.estimate.reshape(2, 5), list(COUNTS[:3000])
    for _ in range(5):
        past.append(beta @ np.r_[1, past[-1], past[-2] + past[-3]])
    found = estimator.forecast(5, as_if_poisson=True)
    assert found.mean == pytest.approx(np.array(past[-5:]))
    assert np.array_equal(found.interval()[1], stats.poisson.ppf(0.975, found.mean))


def test_a_sparse_graph_gives_the_dense_result(monkeypatch):
    estimator = fitted(COUNTS[:500], memory=2, neighbours=[("s0", "s1")])
    dense = estimator.forecast(5)
    monkeypatch.setattr("gglm._forecasting.multi_step._DENSE", 0)
    assert estimator.forecast(5).variance == pytest.approx(dense.variance)


def test_seasons_and_covariates_carry_into_the_future():
    random, t = np.random.default_rng(0), np.arange(4000)
    heat = random.random(4000)
    estimator = gglm.Estimator(["a"], memory=0, season=4, covariates=["heat"])
    estimator.update(random.poisson(2 + 3 * (t % 4) + 5 * heat)[:, None], covariates=heat)
    found = estimator.forecast(3, covariates=[1, 0, 1])
    assert found.mean.ravel() == pytest.approx([7, 5, 13], abs=0.4)


@pytest.mark.parametrize("options", [{}, {"signed": True}, {"memory": 30}])
@pytest.mark.parametrize("rows", [0, 1, 3, 200])
@pytest.mark.parametrize("scale", [0, 1, 10**9])
def test_rates_stay_positive_and_finite(options, rows, scale):
    counts = np.c_[COUNTS[:rows] * scale, np.zeros(rows), COUNTS[:rows, 0], np.full(rows, np.nan)]
    found = fitted(counts, **options).forecast(40)
    assert ((found.mean > 0) & (found.mean <= found.variance)).all()
    assert np.isfinite([found.variance, *found.interval()]).all()


@pytest.mark.parametrize("seed", range(3))
def test_on_short_wide_data_alike_locations_learn_from_each_other(seed):
    counts = gglm.Simulator(np.c_[np.ones(15), 0.4 * np.eye(15)], seed=seed).draw(100)
    shrunk, plain = (
        gglm.evaluate(map(str, range(15)), counts, train=40, fixed=True, as_if_poisson=flag).model
        for flag in (False, True)
    )
    assert shrunk.log_score < plain.log_score
    assert shrunk.rps < plain.rps


def test_evaluation_is_what_forecasting_row_by_row_gives():
    counts, estimator, logs = COUNTS[:90], gglm.Estimator(["a", "b"], memory=2), []
    for row, y in enumerate(counts):
        if row >= 60:
            found = estimator.forecast()
            size = found.mean**2 / (found.variance - found.mean)
            logs.append(-stats.nbinom.logpmf(y, size, found.mean / found.variance))
        estimator.update(y)
    found = gglm.evaluate(["a", "b"], counts, train=60, memory=2, period=3)
    assert found.model.log_score == pytest.approx(np.mean(logs))
    assert found.observed_rates == pytest.approx(counts[60:].mean(axis=0))
    assert found.persistent.rates == pytest.approx(counts[59:-1].mean(axis=0), abs=0.05)
    seasonal = np.mean([counts[row % 3 : row : 3].mean(axis=0) for row in range(60, 90)], axis=0)
    assert found.seasonal.rates == pytest.approx(seasonal)


def test_near_criticality_the_default_intervals_hold_where_the_papers_do_not():
    ours, theirs = (paper.misses("A", 0, flag, steps=20_000).model for flag in (False, True))
    assert ours.non_coverage.mean(axis=1).max() <= 0.06
    assert theirs.non_coverage.mean(axis=1).max() > 0.06
