"""The large bets, from ψ in docs/guarantee.md. `plan` has the fields of `BetPlan`."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp


def policies(x, usable, plan, sources, halvings):
    """v (G, S, n): the power of 2 nearest to what is staked, or 0 if that is too small."""
    x = np.broadcast_to(x, (len(usable), *x.shape[1:]))
    first = x.shape[1] - plan.ranges * sources

    def by_source(factors):
        terms = (factors[..., None] * x)[:, first:]
        return terms.reshape(len(x), plan.ranges, sources, -1).sum(axis=1)

    quiet, others = plan.quiet[:, None, None], (1 - np.eye(sources)) @ by_source(plan.highs)
    staked = np.minimum(by_source(plan.stakes), 1) * quiet / (quiet + others)
    places = np.round(-np.log2(np.maximum(staked, 1e-300)))
    calm = usable & (np.count_nonzero(x[:, first:], axis=1) <= 16)
    return np.where(calm[:, None] & (places < halvings), 0.5**places, 0)


def bet_sums(x, y, usable, plan, sources, halvings):
    """The fields of `BetSums`."""
    v = policies(x, usable, plan, sources, halvings)
    residual = y - np.maximum((plan.beta[..., None] * x).sum(axis=1), 0)
    events = [(y[:, None] * (v == 0.5**place)).sum(axis=2) for place in range(halvings)]
    return v @ x.mT, np.stack(events, axis=2), ((v * residual[:, None]) ** 2).sum(axis=2)


def gains(v, y, phi, bets):
    """Σ y·(u − ψ(u)) over one policy's steps, for each bet; −∞ if v = 1 would drop the bet."""
    valid = bets > -(np.log(phi) / (phi - 1) if phi > 1 else 1)
    u = np.where(valid, bets, 0)[:, None] * v
    gain = np.log(1 + ((1 - np.exp(-(phi - 1) * u)) / (phi - 1) if phi > 1 else u))
    return np.where(valid, gain @ y, -np.inf)


def least_expectations(gains, bets, level):
    """The V at which one policy's mean wealth over the bets is e^level."""
    if np.isneginf(gains).all():
        return -np.inf

    def excess(expectation):
        return logsumexp(gains - bets * expectation) - np.log(len(bets)) - level

    far = (abs(gains[np.isfinite(gains)]).max() + level + 100) / bets.min()
    return brentq(excess, -far, far, xtol=1e-300, rtol=1e-15, maxiter=2000)
