import itertools

import numpy as np
import pytest
from benchmarks.coverage import THREE_STATES
from scipy.optimize import minimize
from tests.support.snapshots import bits, covers

import gglm

STATES = ["ok", "slow", "down"]
DRAWN = gglm.Simulator(THREE_STATES, states=3).draw(30_000)
# Every regressor that two locations of three states can give.
PASTS = np.array([np.r_[1, a, b] for a, b in itertools.product(np.eye(3)[:, 1:], repeat=2)])


def solved(states, **options):
    estimator = gglm.Estimator(["a", "b"], family="categorical", states=STATES, **options)
    estimator.update(states)
    return estimator.solve()


@pytest.mark.parametrize("method", ["efficient", "advanced", "basic"])
def test_states_are_recovered_with_an_exact_guarantee(method):
    found = solved(DRAWN, method=method, horizon=30_000)
    assert (found.guarantee, found.status, found.locations) == ("exact", "ok", ("a", "b"))
    assert covers(found.parameters, THREE_STATES)
    assert found.influence(source="a=down", target="a=down").lower > 0.15


def test_names_and_numbers_of_states_are_the_same_input():
    assert bits(solved(np.array(STATES)[DRAWN[:500]])) == bits(solved(DRAWN[:500]))
    for bad in (["ok", "gone"], [0, 3]):
        with pytest.raises(ValueError, match="counts"):
            solved(bad)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_is_the_best_one_with_valid_probabilities(seed, signed):
    states = np.random.default_rng(seed).choice(3, (14, 2), p=[0.15, 0.45, 0.4])
    hot = (states[:, :, None] == [1, 2]).reshape(14, 4)
    x, y = np.c_[np.ones(13), hot[:-1]], hot[1:, :2]
    beta = solved(states, signed=signed, weights="unit").parameters.estimate[:10]

    def room(beta):
        chances = PASTS @ beta.reshape(2, 5).T
        return np.r_[chances.ravel(), 1 - chances.sum(axis=1), [] if signed else beta]

    def loss(beta):
        return ((x @ beta.reshape(2, 5).T - y) ** 2).sum()

    best = minimize(loss, np.zeros(10), constraints={"type": "ineq", "fun": room}, tol=1e-12)
    assert room(beta).min() > -1e-8
    assert loss(beta) == pytest.approx(best.fun, abs=1e-6)


def test_forecasts_of_states_are_probabilities():
    estimator = gglm.Estimator(["a", "b"], family="categorical", states=3)
    estimator.update(np.r_[DRAWN, [[1, 2]]])
    expected = np.array(THREE_STATES) @ [1, 1, 0, 0, 1]
    assert estimator.forecast(2).mean[0] == pytest.approx(expected, abs=0.03)
    scores = gglm.evaluate(["a", "b"], DRAWN[:3000], train=2000, family="categorical", states=3)
    hot = (DRAWN[1999:3000, :, None] == [1, 2]).reshape(-1, 4)
    chances = (np.c_[np.ones(1000), hot[:-1]] @ np.transpose(THREE_STATES)).reshape(-1, 2)
    taken = np.c_[1 - chances.sum(axis=1), chances][np.arange(2000), DRAWN[2000:3000].ravel()]
    assert scores.model.log_score == pytest.approx(-np.log(taken).mean(), abs=0.01)
