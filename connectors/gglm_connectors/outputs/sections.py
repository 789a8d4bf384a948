"""Forecasts, fits, evaluations and recovery bounds, for people and for programs."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

import gglm
from gglm_connectors.outputs.ranking import lag_text
from gglm_connectors.outputs.terminal import Listing, Section, cells
from gglm_connectors.outputs.verdict import LEVEL


def _table(names: list[str], numbers: list[str], rows: list[list[Any]]) -> Listing:
    def texts(most: int) -> Iterator[list[str]]:
        for row in rows[:most]:
            labels = (str(cell or "") for cell in row[: len(names)])
            yield [*labels, *(c if isinstance(c, str) else f"{c:,.6g}" for c in row[len(names) :])]

    return Listing(names, numbers, len(rows), texts)


def forecast(found: gglm.Forecast) -> Section:
    keys = ["target", "ahead", "mean", "variance", "lower", "upper"]
    values = np.stack([found.mean, found.variance, *found.interval(LEVEL)], axis=2).tolist()
    rows = [
        [target, ahead, *numbers]
        for ahead, step in enumerate(values, 1)
        for target, numbers in zip(found.targets, step, strict=True)
    ]
    data = {"forecasts": [dict(zip(keys, row, strict=True)) for row in rows]}
    title = f"Forecasts, with {LEVEL:.0%} intervals that carry no guarantee:"
    return Section(data, [title, _table(keys[:1], keys[1:], rows)])


def recovery(estimator: gglm.Estimator, snapshot: gglm.Snapshot) -> Section:
    found = estimator.recovery()
    rows = [
        ["ℓ1", found.theta_1, found.error_1],
        ["ℓ2", found.theta_2, found.error_2],
        ["ℓ∞", found.theta_inf, found.error_inf],
    ]
    title = (
        f"The field at the truth is at most {found.field_bound:.4g}, so the estimate's error is:"
    )
    table = _table(["norm"], ["θ at least", "error at most"], rows)
    data = asdict(found)
    shown: list[Listing | str] = [title, table]
    if estimator.options.states:  # counts have no rate function that holds at every step
        shape = {"steps": max(*snapshot.usable_steps.values(), 1), "rows": len(snapshot.parameters)}
        rate = gglm.general.categorical_rate
        worst = gglm.general.worst_case_radius(snapshot.epsilon, rate, limit=1.0, **shape)
        data["worst_case_field_bound"] = worst
        shown.append(
            f"The paper's worst-case bound on the field, for this one look, is {worst:.4g}."
        )
    return Section({"recovery": data}, shown)


def _level(epsilon: float) -> str:
    return f"{100 * (1 - epsilon):.12g}%" if epsilon >= 1e-9 else f"1 − {epsilon:g}"


def _ends(interval: gglm.Interval) -> str:
    # With an infinite side the estimate would set the decimals, and it may be rounding noise.
    return cells(interval._replace(estimate=0.0))[1]


def one_look(epsilon: float) -> str:
    """What the intervals of a fit promise."""
    return (
        f"The intervals are valid for one look, at about {_level(epsilon)} each by itself, not all "
        "together. They use sandwich errors, which allow for overdispersion. If you will look "
        "again as data arrive, gglm replay gives bounds for repeated looks."
    )


def fit(found: gglm.Fit, link: str, likelihood: bool, epsilon: float) -> Section:
    stuck = [name for name, done in found.converged.items() if not done]
    data: dict[str, Any] = {"link": link, "likelihood": likelihood, "converged": not stuck}
    data |= {"residual": found.residual, "locations": list(found.converged), "not_converged": stuck}
    data |= {"level": 1 - epsilon, "validity": "pointwise_one_look"}
    data["parameters"] = [
        {key: v for key, v in label._asdict().items() if v or key in ("source", "lag")}
        | found.intervals[label]._asdict()
        for label in found.parameters
    ]
    for kind in ("seasons", "covariates"):
        data[kind] = [
            {"target": label.target, "name": label.name} | found.intervals[label]._asdict()
            for label in getattr(found, kind)
        ]
    listed = {label: found.intervals[label] for label in [*found.parameters, *found.covariates]}
    rows = [
        [k.target, k.source or k.name or "(baseline)", lag_text(k), i.estimate, _ends(i)]
        for k, i in listed.items()
    ]
    verdict = (
        "Converged."
        if not stuck
        else (
            f"Did not converge at {', '.join(stuck[:10])}: do not use those estimates. Usually "
            "no finite solution exists, as when a location never fires. Their intervals are only "
            "the model's limits."
        )
    )
    how = "maximum likelihood" if likelihood else "the variational inequality"
    title = f"The {link} link by {how}, with residual {found.residual:.2g}. {verdict}"
    heading = f"{_level(epsilon)} interval, one look"
    shown: list[Listing | str] = [
        title,
        _table(["target", "source"], ["lag", "estimate", heading], rows),
    ]
    if not stuck and any(math.isinf(i.upper - i.lower) for i in listed.values()):
        shown.append(
            "An interval that reaches ∞ is one that the data do not determine, as when a source "
            "never fired or moves exactly with others."
        )
    return Section(data, shown)


def evaluation(found: gglm.Evaluation, level: float) -> Section:
    every = {"model": found.model, "persistent": found.persistent, "seasonal": found.seasonal}
    missed = {
        n: np.ma.masked_invalid(s.non_coverage).mean(axis=1).filled(np.nan)
        for n, s in every.items()
    }
    summaries = {
        name: {
            "log_score": scores.log_score,
            "rps": scores.rps,
            "mae": scores.mae,
            "non_coverage": missed[name].tolist(),
            "non_coverage_by_target": scores.non_coverage.T.tolist(),
        }
        for name, scores in every.items()
    }
    keys = ["target", "observed", "predicted", "simulated", "seasonal"]
    columns = found.observed_rates, found.model.rates, found.simulated_rates, found.seasonal.rates
    rates = [
        [name, *row]
        for name, row in zip(found.targets, np.transpose(columns).tolist(), strict=True)
    ]
    data = {"rows": found.rows, "level": level, **summaries.pop("model")}
    data |= {"simulated_mae": found.simulated_mae, "baselines": summaries}
    data["rates"] = [dict(zip(keys, row, strict=True)) for row in rates]
    scores = [[name, s.log_score, s.rps, s.mae] for name, s in every.items()]
    by_step = enumerate(zip(*missed.values(), strict=True), 1)
    return Section(
        data,
        [
            f"Forecasts of {found.rows:,} rows, one step ahead. Lower is better.",
            _table(
                ["forecast"],
                ["log score", "ranked probability score", "error of mean rate"],
                scores,
            ),
            f"How often {100 * level:g}% intervals missed:",
            _table(
                [], ["steps ahead", *every], [[p, *(f"{m:.1%}" for m in row)] for p, row in by_step]
            ),
            "Mean rates:",
            _table(keys[:1], keys[1:], rates),
        ],
    )
