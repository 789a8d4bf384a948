from dataclasses import replace

import numpy as np

import gglm
from gglm._model.layout import lay_out


def bits(snapshot):
    """Everything in a snapshot, in a form that compares exactly."""
    tables = snapshot.parameters, snapshot.totals, snapshot.branching
    arrays = [np.array([t.estimate, t.lower, t.upper]).tobytes() for t in tables]
    return (
        snapshot.steps,
        dict(snapshot.outcomes),
        dict(snapshot.dispersion),
        dict(snapshot.alarms),
        snapshot.checks,
        snapshot.links,
        arrays,
    )


def covers(bounds, truth):
    truth = np.ravel(truth)
    return bool(((bounds.lower <= truth) & (truth <= bounds.upper)).all())


def invented(width, verdicts=(), seed=0, **options):
    """A snapshot of the locations "0", "1", … with random estimates and no solve.

    Each of `verdicts` is a link: (source, target, verdict, evidence). Its last lag is its largest.
    """
    names, random = tuple(map(str, range(width))), np.random.default_rng(seed)
    layout = lay_out(names, gglm.Options(**options))
    tables = {kind: table.labels for kind, table in layout.tables.items()}
    estimates = {kind: random.uniform(0, 0.015, len(labels)) for kind, labels in tables.items()}
    reasons, likely, evidence = {}, set(), np.zeros(len(tables["totals"]))
    first, last = layout.options.ranges[-1]
    for source, target, verdict, weight in verdicts:
        total = gglm.Label(str(target), str(source))
        lag = total._replace(lag=first, last_lag=last if last > first else None)
        row, size = tables["totals"].index(total), 0.08 if verdict == "likely" else 0.3
        estimates["totals"][row], evidence[row] = size, weight
        estimates["parameters"][tables["parameters"].index(lag)] = size
        likely.update([row] * (verdict == "likely"))
        reasons[row] = ("rhythm",) * (verdict == "doubtful")
    calm = gglm.Alarms(0, dict.fromkeys((1e-3, 1e-6, 1e-9), 0), 1.0, 0)
    return gglm.Snapshot(
        locations=names,
        steps=5000,
        epsilon=0.05,
        guarantee="exact",
        outcomes=dict.fromkeys(names, gglm.Outcome.OK),
        dispersion=dict.fromkeys(names, 1.0),
        usable_steps=dict.fromkeys(names, 5000),
        warnings=(),
        spectral_radius=gglm.Interval(0.5, 0.2, 0.8),
        changes=(),
        alarms=dict.fromkeys(names, calm),
        regime_start=0,
        previous=None,
        checked_from=0,
        _reasons=reasons,
        _likely=frozenset(likely),
        _evidence=evidence,
        **{
            kind: gglm.Bounds(tables[kind], own, np.maximum(own - 0.1, 0), own + 0.1)
            for kind, own in estimates.items()
        },
    )


def estimator_for(snapshot):
    """A model with no links between its locations, which is quick to build at any size."""
    estimator = gglm.Estimator(snapshot.locations, neighbours=[snapshot.locations[:2]])
    estimator.update(np.random.default_rng(0).poisson(1, (20, len(snapshot.locations))))
    return estimator


def forecast_for(snapshot):
    return estimator_for(snapshot).forecast(2)


def judged(reasons=(), checks=(), **changes):
    """A snapshot with the links a → a and a → b, of which the second has these reasons."""
    estimator = gglm.Estimator(["a", "b"])
    estimator.update(gglm.Simulator([[1, 0.3, 0], [0.5, 0.5, 0]]).draw(6000))
    snapshot = estimator.solve()
    row = snapshot.totals.labels.index(gglm.Label("b", "a"))
    failed = tuple(gglm.Check(check, target, f"Cure {check}.") for check, target in checks)
    return replace(
        snapshot, **{"checked_from": 0, "checks": failed, "_reasons": {row: reasons}} | changes
    )
