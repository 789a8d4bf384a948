"""Simulated streams whose baseline moves in ways that the model is not told of."""

from typing import NamedTuple

import numba
import numpy as np
from scipy.signal import lfilter

DAY = 288  # steps of five minutes
SLOW = (
    "steady",
    "daily cycle",
    "growth",
    "own drift",
    "shared slow load",
    "shared incidents",
    "shared level shifts",
)
FAST = "shared fast load"


class World(NamedTuple):
    counts: np.ndarray  # (steps, L)
    truth: np.ndarray  # (L, L): each source's influence on each target, at lag 1
    baseline: np.ndarray  # (steps, L)


def wander(random, keep, steps, width):
    """A lognormal factor whose logarithm has a standard deviation of 0.5."""
    noise = random.normal(0, 0.5 * np.sqrt(1 - keep**2), (steps, width))
    return np.exp(lfilter([1], [1, -keep], noise, axis=0))


def incidents(random, steps):
    factor = np.ones((steps, 1))
    for start in random.integers(0, steps, 12):
        factor[start : start + random.integers(10, 60)] = 8
    return factor


def level_shifts(random, steps):
    starts = np.sort(random.integers(0, steps, 6))
    return np.exp(random.normal(0, 0.5, 7))[starts.searchsorted(np.arange(steps)), None]


def lines(random, steps, width, span):
    """A line between two random heights in each span, with a jump to the next."""
    ends = np.exp(random.normal(0, 0.5, (2, steps // span + 1, width))).repeat(span, axis=1)
    share = (np.arange(steps) % span / span)[:, None]
    return ends[0, :steps] * (1 - share) + ends[1, :steps] * share


def factor(name, random, steps, width):
    """By how much each baseline is multiplied at each step."""
    t = np.arange(steps)[:, None]
    makers = {
        "steady": lambda: np.ones((steps, 1)),
        "daily cycle": lambda: 1 + 0.8 * np.sin(2 * np.pi * t / DAY),
        "growth": lambda: 1 + 2 * t / steps,
        "own drift": lambda: wander(random, 0.9998, steps, width),
        "shared slow load": lambda: wander(random, 0.998, steps, 1),
        "shared incidents": lambda: incidents(random, steps),
        "shared level shifts": lambda: level_shifts(random, steps),
        "shared fast load": lambda: wander(random, 0.9, steps, 1),
        "own lines": lambda: lines(random, steps, width, 32),
        "shared lines": lambda: lines(random, steps, 1, 32),
    }
    return makers[name]()


@numba.njit(cache=True)
def simulate(baseline, truth, dispersion, random):
    counts = np.zeros(baseline.shape)
    for t in range(len(counts)):
        for k in range(len(truth)):
            rate = baseline[t, k]
            for source in range(len(truth) if t else 0):
                rate += truth[k, source] * counts[t - 1, source]
            if dispersion > 1:
                rate = random.gamma(rate / (dispersion - 1), dispersion - 1)
            counts[t, k] = random.poisson(rate)
    return counts


def standard(name, seed, steps=50_000):
    """Four locations with baselines of 5. Each excites itself, and the first drives the second."""
    random, truth = np.random.default_rng([seed, 1]), 0.3 * np.eye(4)
    truth[1, 0] = 0.15
    baseline = np.full(4, 5.0) * factor(name, random, steps, 4)
    return World(simulate(baseline, truth, 1.0, random), truth, baseline)


def varied(name, seed, steps=50_000):
    """From 2 to 20 locations, with baselines from 0.1 to 200 and a dispersion of up to 5."""
    random = np.random.default_rng([seed, 2])
    width = random.choice([2, 3, 5, 8, 20])
    rates = np.exp(random.uniform(np.log(0.1), np.log(200), width))
    truth = np.diag(random.choice([0, 0.3, 0.5], width))
    for target in range(1, width, 2):
        truth[target, target - 1] = 0.15 * min(1, rates[target] / rates[target - 1])
    baseline = rates * factor(name, random, steps, width)
    return World(simulate(baseline, truth, random.choice([1.0, 2.0, 5.0]), random), truth, baseline)
