"""Locations that are in one of a few states. Each state but the first becomes a 0/1 channel.

A 0/1 count scatters less than a Poisson one, so the engine treats channels as it does locations.
What they share is that their probabilities must stay valid whatever the past was.
"""

import numpy as np

from gglm._arrays import Floats
from gglm._convex.constraints import Prior
from gglm._convex.least_squares import minimise
from gglm._model.coefficients import Forms
from gglm._options import Options

_MAX_CUTS = 500


def channels(locations: tuple[str, ...], options: Options) -> tuple[str, ...]:
    if options.channels == 1:
        return locations
    return tuple(f"{name}={state}" for name in locations for state in options.states[1:])


def one_hot(states: Floats, options: Options) -> Floats:
    """(n, L) state numbers as (n, L·channels)."""
    if options.channels == 1:
        return states
    hot = states[:, :, None] == np.arange(1, options.channels + 1)
    shape = len(states), states.shape[1] * options.channels
    return np.where(np.isnan(states)[:, :, None], np.nan, hot).reshape(shape)


def minimise_valid(gram: Floats, cross: Floats, forms: Forms) -> Floats:
    """Least squares over all channels of a location, within B and with valid probabilities.

    There is one limit for every possible past. Only those that get broken are ever written down.
    """
    count = forms.options.channels
    joint, eye = forms.prior().repeated(count), np.eye(count)
    # The channels' sum is at most 1, and each is at least 0.
    tests = [(np.ones(count), 1.0), *((-unit, 0.0) for unit in eye)] if forms.plain else []
    for _ in range(_MAX_CUTS):
        beta = minimise(gram, cross, joint)
        rows = [np.kron(mix, worst_past(mix @ beta.reshape(count, -1), forms)) for mix, _ in tests]
        broken = [
            (row, most)
            for row, (_, most) in zip(rows, tests, strict=True)
            if row @ beta > most + 1e-10
        ]
        if not broken:
            break
        for row, most in broken:
            joint = Prior(
                joint.lower, joint.upper, np.vstack([joint.rows, row]), np.r_[joint.limits, most]
            )
    return beta


def worst_past(beta: Floats, forms: Forms) -> Floats:
    """The regressors, among all that can occur, that make x·β largest."""
    x = np.zeros(forms.size)
    x[beta[: forms.first].argmax()] = 1
    influences = beta[forms.first :].reshape(-1, forms.options.channels)
    best = (influences.argmax(axis=1)[:, None] == np.arange(influences.shape[1])) & (influences > 0)
    x[forms.first :] = best.ravel() * forms.branching[forms.first :]
    return x
