from dataclasses import replace

import numpy as np

import gglm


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
