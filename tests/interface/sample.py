"""A stream and a model that leave no part of a result empty."""

import json

import numpy as np

import gglm

LOCATIONS = ["api", "db"]
STEPS = 8000  # enough to certify a link even in the result that the change ends
CONTRASTS = {"gap": [{"target": "api", "source": "db", "lag": 1, "weight": -1}]}
TERMS = ("--lags", "1,2-3", "--season", "24", "--covariates", "heat")
MODEL = (*TERMS, "--contrasts", json.dumps(CONTRASTS), "--on-change", "restart")


def rows():
    """Step, api, db and heat. One baseline jumps halfway, so that there is a change."""
    truths = [[[baseline, 0.0, 0.7], [2.0, 0.0, 0.3]] for baseline in (1, 10)]
    counts = [row for truth in truths for row in gglm.Simulator(truth, seed=1).draw(STEPS // 2)]
    return [(t, int(api), int(db), t % 5) for t, (api, db) in enumerate(counts)]


def loaded_rows():
    """The like under a shared load, so that checks fail and links are doubtful."""
    random = np.random.default_rng(0)
    load = np.convolve(random.gamma(1, 3, STEPS + 2), np.ones(3), "valid")
    return [(t, *random.poisson(rate, 2).tolist(), t % 5) for t, rate in enumerate(load)]
