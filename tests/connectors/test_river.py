import itertools

import pytest
from river import checks, compose, evaluate, metrics, preprocessing

import gglm
from gglm_connectors.river import CountForecaster, CountRegressor, MultiCountRegressor

COUNTS = gglm.Simulator([[1.0, 0.6, 0], [0.5, 0.8, 0.1]]).draw(1500).tolist()


def whole_targets(check):
    """river's data for regressors are not counts, so their targets are rounded."""
    if dataset := getattr(check, "keywords", {}).get("dataset"):
        rows = itertools.islice(dataset, 2000)
        check.keywords["dataset"] = [(x, y if isinstance(y, dict) else round(y)) for x, y in rows]
    return check


@pytest.mark.parametrize("kind", [CountRegressor, MultiCountRegressor, CountForecaster])
def test_rivers_own_checks(kind):
    every = list(checks.yield_checks(kind()))
    assert len(every) > 15
    for check in every:
        whole_targets(check)(kind())


def test_progressive_validation_in_a_pipeline():
    stream = [
        ({"cause": before[0], "name": "x"}, now[1]) for before, now in itertools.pairwise(COUNTS)
    ]
    informed = compose.Select("cause") | preprocessing.StandardScaler() | CountRegressor()
    errors = [
        evaluate.progressive_val_score(stream, model, metrics.MSE()).get()
        for model in (informed, CountRegressor(covariates=[]))
    ]
    assert errors[0] < 0.75 * errors[1]


def test_many_locations_give_forecasts_and_bounds():
    model = MultiCountRegressor()
    for a, b in [*COUNTS, (10, 0)]:
        model.learn_one({}, {"a": a, "b": b})
    assert (
        model.predict_one({}) == model.forecast(3)[0] == pytest.approx({"a": 7, "b": 8.5}, abs=0.8)
    )
    assert model.estimator.solve().influence(source="a", target="b").lower > 0.5


def test_rivers_evaluation_of_forecasters():
    stream = [({}, a) for a, _ in COUNTS[:400]]
    errors = evaluate.evaluate(stream, CountForecaster(), metrics.MAE(), horizon=3).get()
    assert errors[0] < errors[2]
