import itertools

import numpy as np
import pytest
from benchmarks.coverage import EPSILON, p_value
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

import gglm
from gglm import general

BETA = np.array([0.8, -0.5, 0.3])
TURN = np.array([[0.0, 2.0], [-2.0, 0.0]])


def data(mean, steps, noise, seed=0):
    random = np.random.default_rng(seed)
    h = random.normal(size=(steps, 3, 2))
    return h, mean(BETA @ h) + noise * random.normal(size=(steps, 2))


def twisted(u):
    """Monotone, and no gradient: its Jacobian is not symmetric."""
    return expit(u) + u @ TURN.T


def gaussian(h, r):
    return r**2 / 2


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-7), (0.1, 0.02)])
def test_a_link_that_is_no_gradient_recovers_the_truth(noise, tolerance):
    found = general.fit(*data(twisted, 5000, noise), general.Link(twisted))
    assert (found.method, found.converged) == ("extragradient", True)
    assert found.residual < 1e-8
    assert found.estimate == pytest.approx(BETA, abs=tolerance)


@pytest.mark.parametrize(
    ("within", "room"),
    [
        (general.Box(-0.2, [1, 1, 0.1]), lambda b: np.r_[b + 0.2, [1, 1, 0.1] - b]),
        (general.Ball(0.5, [0, 0, 0.1]), lambda b: 0.25 - ((b - [0, 0, 0.1]) ** 2).sum()),
        (
            general.Polytope([[1, -1, 0], [0, 0, -1]], [0.4, -0.6]),
            lambda b: [0.4 - b[0] + b[1], b[2] - 0.6],
        ),
    ],
)
def test_both_solvers_agree_with_a_general_optimiser_on_each_set(within, room):
    h, zeta = data(expit, 500, 0.1)
    weights = np.linspace(0.5, 2, 500)

    def loss(beta):
        return ((np.logaddexp(0, beta @ h) - beta @ h * zeta).sum(axis=1) / weights).mean()

    expected = minimize(loss, np.zeros(3), constraints={"type": "ineq", "fun": room}, tol=1e-14).x
    own = general.Link(expit, potential=lambda u: np.logaddexp(0, u).sum(axis=1))
    for link in ("sigmoid", own, general.Link(expit)):
        found = general.fit(h, zeta, link, within=within, weights=weights)
        assert found.converged
        assert found.estimate == pytest.approx(expected, abs=1e-5)


def test_an_inequality_with_no_solution_is_reported():
    h = np.ones((10, 1))
    for link in ("sigmoid", general.Link(expit)):
        assert not general.fit(h, np.full(10, 2.0), link).converged


def test_an_affine_link_streams_with_the_callers_policies():
    slope, shift = np.eye(2) + TURN, np.array([1.0, -2.0])
    h, zeta = data(lambda u: u @ slope.T + shift, 2000, 1)
    plain, helped, split = (
        general.AffineEstimator(
            3, rate=gaussian, slope=slope, shift=shift, within=general.Ball(5), policies=policies
        )
        for policies in (None, lambda h: h @ slope.T, lambda h: h @ slope.T)
    )
    plain.update(h, zeta)
    helped.update(h, zeta)
    for part in np.split(np.arange(2000), [1, 700]):
        split.update(h[part], zeta[part])
    loose, found = plain.solve(), helped.solve()
    assert (found.converged, found.rejected) == (True, False)
    assert (abs(found.estimate - BETA) < 0.1).all()
    assert ((found.lower < BETA) & (found.upper > BETA)).all()
    assert (found.upper - found.lower < 0.6 * (loose.upper - loose.lower)).all()
    assert np.array_equal(found.upper, split.solve().upper)


def test_the_general_estimator_is_the_basic_method_on_its_model():
    counts = gglm.Simulator([[1, 0.3, 0.1], [1, 0, 0.4]]).draw(3001)
    caps = {"max_baseline": 1.1, "max_branching": 0.55}
    # The basic method spends five sixths of epsilon on policies that it does not use.
    ours = gglm.Estimator(["a", "b"], method="basic", horizon=3000, epsilon=0.06, **caps)
    ours.update(counts)
    sums = np.kron(np.eye(2), [[1, 0, 0], [0, 1, 1]])
    within = general.Polytope(np.r_[-np.eye(6), sums], np.r_[np.zeros(6), [1.1, 0.55] * 2])

    def rate(h, r):
        return general.poisson_rate(r, 1.1 + 0.55 * h[1:3].max())

    theirs = general.AffineEstimator(6, rate=rate, within=within, horizon=3000, epsilon=0.01)
    theirs.update([np.kron(np.eye(2), np.r_[1, row][:, None]) for row in counts[:-1]], counts[1:])
    found, expected = theirs.solve(), ours.solve().parameters
    for side in ("estimate", "lower", "upper"):
        assert getattr(found, side) == pytest.approx(getattr(expected, side), abs=1e-5)
    assert vars(found.recovery) == pytest.approx(vars(ours.recovery()), rel=1e-3)


def test_a_set_without_the_truth_is_rejected():
    estimator = general.AffineEstimator(3, rate=gaussian, within=general.Box(0, 1))
    assert estimator.solve().upper == pytest.approx(np.ones(3))
    estimator.update(*data(lambda u: u, 2000, 1))
    assert estimator.solve().rejected


@pytest.mark.parametrize("seed", range(10))
def test_the_moduli_are_lower_bounds_and_nearly_tight(seed):
    x = np.random.default_rng(seed).normal(size=(12, 8))
    inverse, found = np.linalg.inv(x.T @ x), general.recovery(x.T @ x, 1.0)
    theta_1 = 1 / max(np.array(g) @ inverse @ g for g in itertools.product([-1, 1], repeat=8))
    assert theta_1 * 2 / np.pi <= found.theta_1 <= theta_1
    assert found.theta_2 == pytest.approx(np.linalg.eigvalsh(x.T @ x)[0])
    assert general.recovery(x[:5].T @ x[:5], 1.0).error_inf == np.inf


@pytest.mark.parametrize("states", [None, 2])
def test_the_recovery_bound_holds_in_simulation(states):
    truth, lost, slack = np.array([[0.3, 0.3, 0.1], [0.2, 0, 0.4]]), 0, []
    options = {"family": "bernoulli"} if states else {"max_baseline": 0.4, "max_branching": 0.5}
    for seed in range(30):
        estimator = gglm.Estimator(
            ["a", "b"], method="basic", horizon=2000, epsilon=EPSILON, **options
        )
        estimator.update(gglm.Simulator(truth, states=states, seed=seed).draw(2000))
        error, bound = estimator.solve().parameters.estimate - truth.ravel(), estimator.recovery()
        errors = [np.linalg.norm(error, order) for order in (1, 2, np.inf)]
        slack.append(np.divide([bound.error_1, bound.error_2, bound.error_inf], errors))
        lost += (slack[-1] < 1).any()
    assert p_value(lost, 30) > 0.01
    assert np.isfinite(slack).all()


@pytest.mark.parametrize("most", [0.02, 0.4, 1.0])
def test_the_categorical_rate_is_the_papers_and_the_engine_rounds_it_up(most):
    r, alpha = np.geomspace(1e-3, 40, 60), np.linspace(0, most, 20_001)[:-1, None]
    direct = np.max([np.log1p(alpha * np.expm1(s)) - alpha * s for s in (r, -r)], axis=(0, 1))
    assert general.categorical_rate(r, most) == pytest.approx(direct, rel=1e-3)
    chance = min(most, 0.5)
    assert (general.poisson_rate(r, chance * (1 - chance)) >= direct).all()


def test_the_worst_case_bound_holds_against_the_exact_tail():
    shape = {"steps": 400, "rows": 1, "limit": 1.0}
    radius = general.worst_case_radius(0.05, general.categorical_rate, **shape)
    assert radius == pytest.approx(np.sqrt(np.log(2 / 0.05) / 800), rel=1e-3)  # Hoeffding's
    assert general.worst_case_tail(radius, general.categorical_rate, **shape) == pytest.approx(0.05)
    assert 0.003 < 2 * stats.binom.sf(400 * (0.5 + radius), 400, 0.5) < 0.05
