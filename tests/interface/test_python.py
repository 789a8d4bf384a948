import numpy as np
from tests.interface import sample, surface

import gglm
from gglm import general
from gglm_connectors import river


def examples():
    names, rows = sample.LOCATIONS, np.array(sample.rows())
    counts = rows[:, 1:3]
    estimator = gglm.Estimator(names, season=24, contrasts=sample.CONTRASTS)
    estimator.keep_rates()
    estimator.update(counts)
    snapshot = estimator.solve()
    yield from (estimator, estimator.options, estimator.forecast(), snapshot, snapshot.totals)
    yield from (snapshot.changes[0], snapshot.alarms["api"], snapshot.outcomes["api"])
    yield from (snapshot.links[0], gglm.Check("rhythm", "api", "Use a season."))
    yield from (gglm.Label("api"), snapshot.spectral_radius, gglm.OptionError("memory", "is bad"))
    yield from (gglm.fit(names, counts[:200]), gglm.evaluate(names, counts[:200], train=190))
    yield from (gglm.Simulator([[1.0, 0.5]]), estimator.rates())

    affine = general.AffineEstimator(2, rate=lambda h, r: r**2 / 2)
    affine.update(np.eye(2), [1, 2])
    yield from (affine, affine.solve(), general.recovery(np.eye(2), 1.0), general.Link(np.exp))
    yield from (general.Ball(1), general.Box(), general.Polytope([[1]], [1]))
    yield general.fit(np.eye(2), [1, 2], "identity")

    yield from (river.CountForecaster(), river.CountRegressor(), river.MultiCountRegressor())


def test_names_members_and_parameters(assert_pinned):
    assert_pinned("python", surface.python(examples()))


def test_keywords_that_no_signature_shows():
    estimator = gglm.Estimator(["api"], season=24, covariates=["heat"])
    assert estimator.surprise([1], at=5, covariates=[20.0], clock=5).tolist() == [1]
