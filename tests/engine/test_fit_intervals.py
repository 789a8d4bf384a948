"""The intervals of `gglm.fit`: against statsmodels, at the limits, and by simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from benchmarks.fit import SETTINGS, Setting, coverage, departures, intervals, simulate
from scipy.special import expit
from scipy.stats import binom, norm

import gglm
from gglm import Label

POISSON = SETTINGS["Poisson"]
COUNTS = simulate(POISSON, 3000, 0)
Z = norm.isf(0.025)
both_ways = pytest.mark.parametrize("likelihood", [False, True])


def assert_errors(found, errors, z=Z):
    estimate, lower, upper = np.transpose(found)
    assert upper - estimate == pytest.approx(z * errors, rel=0.03)
    assert estimate - lower == pytest.approx(z * errors, rel=0.03)


@both_ways
@pytest.mark.parametrize(
    "name", ["Poisson", "two states", "exp, dispersion 4", "sigmoid", "softmax"]
)
def test_ordinary_data_agree_with_hc0(name, likelihood):
    found = departures(SETTINGS[name], 3000, 0, likelihood)
    assert len(found) >= 12
    assert abs(found).max() < 0.03


def test_the_likelihood_of_three_states_has_the_sandwich_of_its_score():
    states = simulate(SETTINGS["three states"], 5000, 0)
    found = intervals(SETTINGS["three states"], states, likelihood=True).T[:10]
    hot = (states[:, :, None] == [1, 2]).reshape(-1, 4)
    x, state = np.c_[np.ones(4999), hot[:-1]], states[1:, :1]
    rows = np.c_[x * (state == 1), x * (state == 2)] - np.c_[x, x] * (state == 0)
    scores = rows / (rows @ found[:, 0] + (state[:, 0] == 0))[:, None]
    # The chance is linear, so the bread and the meat are the same matrix.
    assert_errors(found, np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))))


@both_ways
def test_softplus_has_the_sandwich_of_its_own_equation(likelihood):
    counts = simulate(SETTINGS["dispersion 4"], 10_000, 0)
    x, y = np.c_[np.ones(9999), counts[:-1]], counts[1:, 0]
    found = intervals(Setting([], "softplus"), counts, likelihood).T[:3]

    def terms(beta):
        rate = np.logaddexp(0, x @ beta)
        return x.T * (y - rate) * (expit(x @ beta) / rate if likelihood else 1)

    beta = found[:, 0]
    slope = np.transpose(
        [(terms(beta + e) - terms(beta - e)).sum(axis=1) for e in 1e-6 * np.eye(3)]
    )
    assert_errors(found, np.linalg.norm(np.linalg.solve(slope / 2e-6, terms(beta)), axis=1))


def test_a_graph_with_seasons_covariates_missing_cells_and_a_gap():
    random, at = np.random.default_rng(0), np.r_[:1500, 1601:3101]
    counts, heat = np.c_[COUNTS, random.poisson(1, 3000)], random.normal(size=(3000, 1))
    counts[random.random(counts.shape) < 0.05] = np.nan
    model = {"neighbours": [("a", "b")], "season": [(2, 2)], "covariates": ["heat"]}
    found = gglm.fit(
        ["a", "b", "c"], counts, rows={"at": at, "covariates": heat}, epsilon=0.2, **model
    )
    x = np.c_[at[1:] % 2 == 0, at[1:] % 2, heat[1:], counts[:-1, :2]]
    y = np.where(np.diff(at) == 1, counts[1:, 1], np.nan)
    theirs = sm.OLS(y, x, missing="drop").fit(cov_type="HC0")
    labels = [Label("b", name=name) for name in ("0/2", "1/2", "heat")]
    labels += [Label("b", "a", 1), Label("b", "b", 1), Label("b")]
    errors = np.r_[theirs.bse, np.sqrt(theirs.cov_params()[:2, :2].sum()) / 2]
    assert_errors([found.intervals[label] for label in labels], errors, norm.isf(0.1))
    estimates = {**found.parameters, **found.seasons, **found.covariates}
    assert {label: i.estimate for label, i in found.intervals.items()} == estimates


@both_ways
@pytest.mark.parametrize("family", ["poisson", "bernoulli"])
@pytest.mark.parametrize("baseline", [0, 0.01])
def test_a_source_that_was_never_followed_keeps_a_width(baseline, family, likelihood):
    counts = np.zeros((1000, 2))
    counts[:, 1] = np.random.default_rng(0).random(1000) < baseline
    counts[10:1000:50, 0], counts[11:1000:50, 1] = 1, 0
    found = gglm.fit(["a", "b"], counts, family=family, likelihood=likelihood)
    estimate, lower, upper = found.intervals[Label("b", "a", 1)]
    exact = -np.log(0.025) / 20  # Garwood's bound, for no event in 20 trials
    assert (estimate, lower) == pytest.approx((0, 0), abs=1e-9)
    assert exact < upper < 1.25 * exact


@pytest.mark.parametrize("link", ["identity", "exp"])
def test_a_step_that_is_fitted_exactly_is_not_taken_for_certain(link):
    counts = np.c_[np.arange(3000) == 50, COUNTS[:, 0]]
    counts[51, 1] = 9
    estimate, lower, upper = gglm.fit(["a", "b"], counts, link=link).intervals[Label("b", "a", 1)]
    error = 3 if link == "identity" else 1 / 3  # of a Poisson count of 9, or of its logarithm
    assert Z * error < upper - estimate < 4 * Z * error
    assert lower < estimate - error


@both_ways
def test_silent_and_collinear_sources_are_unbounded_and_spare_the_others(likelihood):
    counts = np.c_[COUNTS, COUNTS[:, 1], np.zeros(3000)]
    found = gglm.fit(["a", "b", "twin", "silent"], counts, likelihood=likelihood).intervals
    for source in ("b", "twin", "silent"):
        assert found[Label("a", source, 1)][1:] == (0, np.inf)
    alone = gglm.fit(["a", "b"], COUNTS, likelihood=likelihood).intervals
    assert found[Label("a", "a", 1)] == pytest.approx(alone[Label("a", "a", 1)], rel=1e-4)


def test_with_no_solution_or_no_spare_step_only_the_limits_are_known():
    _, lower, upper = intervals(Setting([], "exp"), COUNTS * [1, 0])
    assert np.isfinite(upper[:2]).all()
    assert (lower[2:] == -np.inf).all()
    assert (upper[2:] == np.inf).all()
    for counts in (np.array([[1, 0], [2, 5], [0, 3], [4, 4]]), np.full((9, 2), np.nan)):
        assert intervals(POISSON, counts)[1:].tolist() == [[0] * 6, [np.inf] * 6]


@both_ways
def test_intervals_keep_to_caps_and_hold_the_estimate(likelihood):
    estimate, lower, upper = intervals(
        POISSON, COUNTS, likelihood, max_baseline=0.5, max_branching=0.25
    )
    assert ((lower >= 0) & (lower <= estimate) & (estimate <= upper) & (lower < upper)).all()
    assert (upper <= np.tile([0.5, 0.25, 0.25], 2) + 1e-12).all()


@both_ways
@pytest.mark.parametrize("name", ["dispersion 4", "rare events", "small influences"])
def test_coverage_in_short_series(name, likelihood):
    covered, unbounded = coverage(SETTINGS[name], 300, 100, likelihood)
    assert covered.min() >= binom.ppf(1e-4, 100, 0.95) / 100
    assert unbounded.max() < 0.05


def test_influences_held_at_zero_do_not_drag_the_baselines_interval():
    setting = Setting(np.c_[np.ones(20), np.zeros((20, 20))].tolist())
    covered = coverage(setting, 300, 10)[0].reshape(20, 21)
    assert covered[:, 0].mean() >= binom.ppf(1e-4, 200, 0.95) / 200
    assert covered[:, 1:].mean() >= 0.95
