"""`gglm.fit` against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from benchmarks.coverage import BINARY, THREE_STATES
from scipy.optimize import minimize

import gglm

COUNTS = gglm.Simulator([[1.0, 0.3, 0.2], [0.5, 0.1, 0.4]]).draw(2000)
X = np.c_[np.ones(1999), COUNTS[:-1]]


def estimates(counts, **options):
    found = gglm.fit(["a", "b"], counts, **options)
    assert all(found.converged.values())
    assert found.residual < 1e-8
    return np.array(list(found.parameters.values()))


def glm(y, x, family):
    return np.ravel([sm.GLM(column, x, family=family).fit(tol=1e-13).params for column in y.T])


@pytest.mark.parametrize("likelihood", [False, True])
def test_exp(likelihood):
    expected = glm(COUNTS[1:], X, sm.families.Poisson())
    assert estimates(COUNTS, link="exp", likelihood=likelihood) == pytest.approx(expected, abs=1e-7)


def test_sigmoid():
    states = gglm.Simulator(BINARY, states=2).draw(2000)
    expected = glm(states[1:], np.c_[np.ones(1999), states[:-1]], sm.families.Binomial())
    assert estimates(states, link="sigmoid") == pytest.approx(expected, abs=1e-7)


def test_softmax():
    states = gglm.Simulator(THREE_STATES, states=3).draw(2000)
    x = np.c_[np.ones(1999), (states[:-1, :, None] == [1, 2]).reshape(-1, 4)]
    expected = np.ravel([sm.MNLogit(y, x).fit(disp=0).params.T for y in states[1:].T])
    assert estimates(states, link="softmax", states=3) == pytest.approx(expected, abs=1e-7)


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_identity_by_likelihood_and_by_the_inequality():
    expected = glm(COUNTS[1:], X, sm.families.Poisson(sm.families.links.Identity()))
    assert estimates(COUNTS, likelihood=True) == pytest.approx(expected, abs=1e-6)
    assert estimates(COUNTS) == pytest.approx(np.linalg.lstsq(X, COUNTS[1:])[0].T.ravel())
    states = gglm.Simulator([[0.2, 0.3, 0.2], [0.3, 0.1, 0.4]], states=2).draw(2000)
    family = sm.families.Binomial(sm.families.links.Identity())
    expected = glm(states[1:], np.c_[np.ones(1999), states[:-1]], family)
    assert estimates(states, likelihood=True, family="bernoulli") == pytest.approx(
        expected, abs=1e-6
    )


def test_softplus_both_ways():
    y, beta = COUNTS[1:, 0], estimates(COUNTS, link="softplus")[:3]
    assert abs((np.logaddexp(0, X @ beta) - y) @ X).max() < 1e-6

    def loss(beta):
        rate = np.logaddexp(0, X @ beta)
        return (rate - y * np.log(rate)).mean()

    expected = minimize(loss, beta, tol=1e-12).x
    assert estimates(COUNTS, link="softplus", likelihood=True)[:3] == pytest.approx(
        expected, abs=1e-5
    )


def test_limits_bind():
    for options in ({"likelihood": True}, {"link": "exp"}):
        assert estimates(COUNTS, max_branching=0.1, **options)[1:3].sum() == pytest.approx(0.1)


@pytest.mark.parametrize("link", ["exp", "sigmoid"])
def test_no_finite_solution_is_not_called_converged(link):
    states = np.minimum(COUNTS, 1)
    never = gglm.fit(["a", "b"], states * [1, 0], link=link)
    assert dict(never.converged) == {"a": True, "b": False}
    states[1:, 1] *= 1 - states[:-1, 0]  # a silences b completely
    assert dict(gglm.fit(["a", "b"], states, link=link).converged) == {"a": True, "b": False}


def test_a_link_of_another_family_is_refused():
    with pytest.raises(gglm.OptionError, match="for the poisson family"):
        gglm.fit(["a"], [[0], [1]], link="exp", family="bernoulli")
