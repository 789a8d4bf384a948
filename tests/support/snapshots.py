import numpy as np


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
