"""The tuning for short series: what it gains, what it costs, and where it does not apply."""

import numpy as np
import pytest
from benchmarks import short
from scipy.special import logsumexp

import gglm
from gglm._model.scheme import EDITION
from gglm._sequences.mixture_boundary import mixture
from gglm._sequences.tuning import TUNINGS

SHARE = TUNINGS[EDITION].short_share


@pytest.mark.parametrize("dispersion", [2, 3, 4])
def test_upper_bounds_of_short_overdispersed_series_are_near_the_truth(dispersion):
    after_300, after_1000 = short.reach(5, dispersion, range(20))
    assert 4 < after_300 <= 6
    assert 4 < after_1000 <= 5.1


@pytest.mark.parametrize("dispersion", ["auto", 1, 20, 1e6])
@pytest.mark.parametrize("level", [1.0, 9.0, 700.0])
def test_weights_add_up_to_one_and_no_bet_loses_more_than_the_share(dispersion, level):
    options = gglm.Options(dispersion=dispersion)
    (bets, weights), (plain_bets, plain) = mixture(level, options, SHARE), mixture(level, options)
    assert np.array_equal(bets, plain_bets)
    assert logsumexp(weights) == pytest.approx(0, abs=1e-12)
    assert (weights >= plain + np.log(1 - SHARE) - 1e-12).all()


def test_a_horizon_gives_no_weight_to_short_series():
    options = gglm.Options(horizon=100_000)
    assert np.array_equal(mixture(9.0, options, SHARE), mixture(9.0, options))
