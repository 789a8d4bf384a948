"""Counts with the model's mean, and tails far heavier than a negative binomial's."""

import numpy as np
from scipy.special import zeta

PARETO_INDEX = 2.5  # a batch has a variance, but no third moment


def bursts(one_in, size):
    """One step in `one_in` has `size` times the usual rate."""

    def draw(random, means):
        factors = np.where(random.random(len(means)) < 1 / one_in, size, 1)
        return random.poisson(means * factors / (1 + (size - 1) / one_in))

    return draw


def lognormal(random, means):
    return random.poisson(means * random.lognormal(-0.5, 1, len(means)))


def pareto_batches(random, means):
    """A Poisson number of batches, each of at least k events with probability k^−2.5."""
    batches = random.poisson(means / zeta(PARETO_INDEX))
    sizes = np.floor(1 + random.pareto(PARETO_INDEX, batches.sum()))
    return np.bincount(np.arange(len(means)).repeat(batches), sizes, len(means))


LAWS = {
    "lone bursts": bursts(500, 100),
    "lognormal noise": lognormal,
    "Pareto batches": pareto_batches,
    "thousandfold bursts": bursts(3000, 1000),
}


def simulate(law, truths, steps, seed):
    """Counts (Σ steps, L) with memory 1: so many `steps` from each of `truths` in turn."""
    random, counts = np.random.default_rng([seed, 3]), [np.zeros(len(truths[0]))]
    for truth, length in zip(map(np.array, truths), steps, strict=True):
        baseline, influences = truth[:, 0], truth[:, 1:]
        for _ in range(length):
            counts.append(LAWS[law](random, baseline + influences @ counts[-1]))
    return np.array(counts[1:], float)
