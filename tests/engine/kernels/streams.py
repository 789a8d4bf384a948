"""Raw steps for the betting tests, and their sums as the engine would hold them."""

import numpy as np
from tests.engine.naive import accumulation, betting

from gglm._kernels.base.records import MOMENTS, PolicySums


def counts(random, mean, phi):
    """Negative binomial counts of variance φ·mean."""
    rate = mean if phi == 1 else random.gamma(mean / (phi - 1), phi - 1)
    return random.poisson(rate).astype(float)


def packed(zx, **moments):
    """`PolicySums` from an array for each field."""
    sums = PolicySums.zeros(*zx.shape)._replace(zx=zx)
    for name in MOMENTS.names:
        sums.moments[name] = moments[name]
    return sums


def unpacked(sums):
    return {"zx": sums.zx} | {name: sums.moments[name] for name in MOMENTS.names}


def squared_residuals(y, means=None):
    """Those of a pilot that predicts `means`, or else the mean of these counts."""
    if means is None:
        means = y.sum(axis=-1, keepdims=True) / max(y.shape[-1], 1)
    return (y - means) ** 2


def summed(z, x, y, means=None):
    """`PolicySums` of z (G, m, n), with the residuals of `squared_residuals`."""
    return packed(**accumulation.sums_of(z, x, y, squared_residuals(y, means)))


def stacked(locations):
    """z, x and y of several locations' `Steps`."""
    return tuple(np.array(part) for part in zip(*locations, strict=True))


class Location:
    """Draws steps with p regressors and q skewed policies, of which the first is the level's.

    Rates and policies grow with φ, so that bets of about 0.1/φ can win at any dispersion.
    """

    def __init__(self, random, size, policies, phi):
        self.random, self.phi = random, phi
        self.beta = phi * random.uniform(0.5, 1.5, size)
        self.mixing = np.eye(policies, size) + 0.2 * random.normal(size=(policies, size))
        self.mixing[0], self.mixing[size:] = np.eye(size)[0], self.mixing[size:] + 0.5
        self.mixing[2::2] *= -1  # skewed the other way

    def draw(self, steps, change=1.0):
        """`change` multiplies the coefficients."""
        x = self.random.poisson(1.0, (len(self.beta), steps)).astype(float)
        x[0] = 1
        mean, centred = self.beta @ x, np.vstack([x[:1], x[1:] - 1])
        z = self.mixing @ centred * np.sqrt(self.beta.sum() * self.phi) / mean
        return betting.Steps(z, x, counts(self.random, (self.beta * change) @ x, self.phi))
