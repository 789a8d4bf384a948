"""The large bets are predictable, are fair bets at best, and give bounds that err to the wide."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp
from tests.engine.kernels.streams import counts
from tests.engine.naive import large_bets as naive

import gglm
from gglm._kernels import large_bets
from gglm._kernels.base.records import BetPlan, BetSums
from gglm._model.layout import LARGE_BET_SHARE
from gglm._sequences.dispersion import Scatter
from gglm._sequences.large_bets import _BETS_AGAINST, _BETS_FOR, LargeBets

HALVINGS, G = 8, 3
VALUES = 0.5 ** np.arange(HALVINGS)
BETS = np.r_[_BETS_FOR, -_BETS_AGAINST]


def drawn(designs, first, ranges, sources, rate, steps=120):
    random, size = np.random.default_rng(0), first + ranges * sources
    x = random.poisson(rate, (designs, size, steps)).astype(float)
    x[:, :first] = random.normal(size=(designs, first, steps))
    usable = random.random((G, steps)) < 0.9
    stakes = random.random((G, size)) ** 3 * (random.random((G, size)) < 0.8)
    highs, quiet = random.exponential(0.1, (G, size)), np.array([1e-3, 0.02, 1])
    plan = BetPlan(ranges, stakes, random.normal(size=(G, size)), highs, quiet)
    return x, random.poisson(1.0, usable.shape) * usable * 1.0, usable, plan


def summed(x, y, usable, plan, sources, start=0.0):
    sums = BetSums._make(np.full((G, sources, *last), start) for last in ([len(x[0])], [8], []))
    large_bets.bet_sums(x, y, usable, plan, sums)
    return sums


@pytest.mark.parametrize("designs", [1, G])
@pytest.mark.parametrize(("first", "ranges", "sources"), [(1, 1, 1), (1, 3, 4), (3, 2, 15)])
@pytest.mark.parametrize("rate", [0, 0.1, 0.8, 50])  # the third is near the most active regressors
def test_the_compiled_sums_are_the_plain_ones(designs, first, ranges, sources, rate):
    case = drawn(designs, first, ranges, sources, rate)
    expected = naive.bet_sums(*case, sources, HALVINGS)
    for found, plain in zip(summed(*case, sources, start=1.0), expected, strict=True):
        assert_allclose(found - 1, plain, rtol=1e-10, atol=1e-10, strict=True)


@pytest.mark.parametrize("designs", [1, G])
def test_v_uses_its_own_steps_regressors_alone_and_is_the_same_in_slope_and_events(designs):
    x, y, usable, plan = drawn(designs, 1, 3, 4, 0.2)
    x[:, 0] = 1
    alone = []
    for t in range(y.shape[1]):
        step = x[..., t, None].copy(), np.ones((G, 1)), usable[:, t, None].copy()
        alone.append(summed(*step, plan, 4).slope[..., 0])
    v = np.stack(alone, axis=2)
    assert set(v.ravel()) == {0, *VALUES}
    for other in y, 0 * y, 1e6 * y[:, ::-1]:
        sums = summed(x, other, usable, plan, 4)
        assert np.array_equal(sums.slope, v @ x.mT)
        assert np.array_equal(sums.events @ VALUES, (v * other[:, None]).sum(axis=2))


def test_nothing_is_bet_on_an_idle_step_so_a_stretch_needs_no_length():
    x, y, usable, plan = drawn(1, 2, 3, 4, 0)
    assert not any(field.any() for field in summed(x, y, usable, plan, 4))


@pytest.mark.parametrize("phi", [1.0, 1.001, 1.6, 5.0, 300.0])
def test_the_compiled_gains_are_the_plain_ones(phi):
    events = np.random.default_rng(0).poisson([[0], [0.3], [1e4]], (3, HALVINGS)).astype(float)
    found = large_bets.gains(events, np.array([7.0, phi, phi]), BETS)
    expected = [naive.gains(VALUES, *own, BETS) for own in zip(events, [7, phi, phi], strict=True)]
    assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("phi", [1.0, 1.3, 2.0, 10.0])
@pytest.mark.parametrize("truth", [1.0, 0.5, 0.0])  # the share of φ − 1 that the counts have
@pytest.mark.parametrize("mean", [1e-7, 0.01, 2.0])
def test_no_bet_of_either_sign_gains_on_average(phi, truth, mean):
    gain = large_bets.gains(np.eye(HALVINGS), np.full(HALVINGS, phi), BETS)
    u, excess = VALUES[:, None] * BETS, truth * (phi - 1)
    assert np.array_equal(np.isneginf(gain).all(axis=0), np.isneginf(gain).any(axis=0))
    assert np.isfinite(gain[:, BETS > -0.1]).all()
    law = stats.nbinom(mean / excess, 1 / (1 + excess)) if excess else stats.poisson(mean)
    y = np.arange(1500)
    wealth = logsumexp(law.logpmf(y) + y * np.maximum(gain, -1e3)[..., None], axis=2) - u * mean
    assert wealth[np.isfinite(gain)].max() < 1e-12
    if truth == 1:  # it is then exactly fair, where so few terms reach the sum
        assert abs(wealth[np.isfinite(gain) & (u * phi <= 2)]).max() < 1e-12


@pytest.mark.parametrize("phi", [1.0, 1.5, 4.0, 100.0])
def test_a_bet_against_is_dropped_even_if_no_event_has_met_it(phi):
    edge = np.log(phi) / (phi - 1) if phi > 1 else 1.0
    bets = -edge * np.array([0.999, 1.001, 50, 1e6])
    found = large_bets.gains(np.zeros((1, HALVINGS)), np.array([phi]), bets)
    assert found.tolist() == [[0, -np.inf, -np.inf, -np.inf]]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("level", [1.0, 8.0, 30.0])
def test_the_least_expectation_is_just_below_the_root(sign, level):
    random, bets = np.random.default_rng(0), _BETS_FOR if sign > 0 else _BETS_AGAINST
    events = random.poisson(np.geomspace(0.01, 1e6, 30)[:, None], (30, HALVINGS)).astype(float)
    gains = large_bets.gains(events, np.resize([1.0, 1.0, 1.2, 3.0, 1e3], 30), sign * bets)
    found = large_bets.least_expectations(gains, bets, level)
    roots = np.array([naive.least_expectations(own, bets, level) for own in gains])
    assert np.isneginf(roots).any() == (sign < 0)
    assert (found <= roots + 1e-14 * np.nan_to_num(abs(roots))).all()
    # Newton's method is slow to leave the largest bets, so only a large V is close in itself.
    assert_allclose(found[roots > 0.1], roots[roots > 0.1], rtol=1e-3)
    assert (found >= [naive.least_expectations(own, bets, level + 0.5) for own in gains]).all()


@pytest.mark.parametrize(("phi", "mean"), [(1, 1e-3), (1, 0.3), (3, 0.3)])
def test_the_bounds_hold_at_every_look_and_the_error_is_shared_between_links_and_sides(phi, mean):
    random, runs, steps = np.random.default_rng(0), 400, 200
    options = gglm.Estimator(["a"], dispersion=phi, epsilon=0.5).options
    layout = SimpleNamespace(options=options, edges=SimpleNamespace(targets=range(2)))
    level = np.log(2 * 2 / (LARGE_BET_SHARE * 0.5))
    places, y = (
        random.integers(0, 3, (runs, steps)),
        counts(random, np.full((runs, steps), mean), phi),
    )
    events = (y[..., None] * (places[..., None] == np.arange(HALVINGS))).cumsum(axis=1)[:, 9::10]
    slope = VALUES[places].cumsum(axis=1)[:, 9::10, None]
    bets = LargeBets(BetSums(slope, events.copy(), 0 * slope[..., 0]), None)
    found = bets.judged(layout, Scatter(np.ones(runs), y.sum(axis=1)))
    for bound, sign, sizes in (found.least, 1, _BETS_FOR), (-found.most, -1, _BETS_AGAINST):
        gains = naive.gains(VALUES[places[0]], y[0], phi, sign * sizes)
        assert_allclose(bound[0, -1], naive.least_expectations(gains, sizes, level), 1e-3, 1e-7)
    rows, limits = found.halfspaces(slice(None)).at(slice(None))
    for missed in np.split(rows[..., 0] * mean > limits, 2, axis=1):
        assert missed.any(axis=1).sum() <= stats.binom(runs, np.exp(-level)).isf(1e-4)
