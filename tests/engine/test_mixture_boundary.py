import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import gglm
from gglm._kernels import betting
from gglm._kernels.base.records import PolicySums
from gglm._sequences import mixture_boundary


def psi(u, dispersion):
    a = max(dispersion - 1, 1e-12)
    with np.errstate(all="ignore"):
        values = u - np.log1p(-np.expm1(-a * u) / a)
    return np.where(np.isnan(values), np.inf, values)


@pytest.mark.parametrize(
    ("law", "dispersion"),
    [
        (stats.poisson(3), 1),
        (stats.poisson(3), 4),
        (stats.binom(5, 0.3), 1),
        (stats.nbinom(2, 1 / 4), 4),
        (stats.nbinom(0.1, 1 / 4), 20),
    ],
)
def test_each_factor_has_a_mean_of_at_most_one(law, dispersion):
    y = np.arange(2000)
    for u in (-0.1, -0.01, 0.01, 0.1):
        logs = law.logpmf(y) + u * (y - law.mean()) - y * psi(np.array(u), dispersion)
        assert logsumexp(logs) < 1e-9


@pytest.mark.parametrize("dispersion", [1, 1.001, 4, 200, 1e6])
@pytest.mark.parametrize("seed", range(5))
def test_penalty_is_never_below_the_exact_sum_and_close_to_it(dispersion, seed):
    random = np.random.default_rng(seed)
    z = (random.exponential(size=500) - 1) * random.choice([-1, 1])
    y = random.poisson(2, 500)
    bets = np.geomspace(1e-5, 10, 50) / dispersion
    moments = np.array([y @ z**k for k in (2, 3, 4)])
    bound = np.array([betting.penalty(bet, *moments, -z.min(), float(dispersion)) for bet in bets])
    exact = np.array([psi(bet * z, dispersion)[y > 0] @ y[y > 0] for bet in bets])
    assert (bound >= exact * (1 - 1e-8)).all()
    useful = bets * dispersion * abs(z).max() < 0.3
    assert (bound[useful] <= exact[useful] * 1.01).all()


@pytest.mark.parametrize("steps", [10, 1000, 10**5, 10**9])
def test_radius_is_at_or_just_above_the_root(steps):
    options, moments = gglm.Options(), steps * np.array([[1.0], [-0.5], [3.0]])
    bets, weights = mixture_boundary.mixture(9.0, options)
    sums = PolicySums.zeros(1, 1, 1)
    sums.moments[["yz2", "yz3", "yz4", "max_minus_z"]] = *moments[:, 0], 2.0
    ((delta,),) = betting.radii(
        sums, np.ones((1, 1)), *mixture_boundary.bet_thresholds(9.0, options)
    )
    penalties = np.array([betting.penalty(bet, *moments[:, 0], 2.0, 1.0) for bet in bets])
    assert logsumexp(weights) == pytest.approx(0, abs=1e-12)
    assert 9 - 1e-9 <= logsumexp(weights + bets * delta - penalties) < 9.02
