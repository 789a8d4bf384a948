"""Rare events with a known graph, under hidden causes. They are drawn a generation at a time."""

from typing import NamedTuple

import numpy as np

DAY, LAGS = 5000, 3  # steps
# How long a hidden burst lasts on average, in steps. Each reaches about half of the locations.
BURSTS = {"bursts of 2 steps": 2, "bursts of 10": 10, "bursts of 50": 50, "bursts of 1,000": 1000}
WORLDS = "steady", "daily cycle", "growth", *BURSTS


class Events(NamedTuple):
    counts: np.ndarray  # (n, L), of the steps with an event
    at: np.ndarray
    idle: np.ndarray
    links: np.ndarray  # (L, L): the true total influences, by target and source
    rates: np.ndarray  # (L,): the baselines, where there is no hidden cause

    @property
    def truth(self):
        """Each target's coefficients, with the lags as one range."""
        return np.c_[self.rates, self.links / LAGS]

    def rows(self, which):
        return {"counts": self.counts[which], "at": self.at[which], "idle": self.idle[which]}


def spontaneous(world, random, rates, steps):
    """Each location's times of events that no other event caused."""
    times = [random.uniform(0, steps, random.poisson(rate * steps)) for rate in rates]
    if world == "daily cycle":
        return [t[random.random(len(t)) < (1 + np.sin(2 * np.pi * t / DAY)) / 2] for t in times]
    if world == "growth":
        return [t[random.random(len(t)) < 0.2 + 0.8 * t / steps] for t in times]
    if world in BURSTS:
        length = BURSTS[world]
        starts = random.uniform(0, steps, int(steps / (500 + 10 * length)))
        sizes = random.exponential(size=len(starts))
        for place in np.flatnonzero(random.random(len(rates)) < 0.6):
            each = random.uniform(0.3, 1) * len(times[place]) / len(starts)
            begun = np.repeat(starts, random.poisson(each * sizes))
            times[place] = np.r_[times[place], begun + random.exponential(length, len(begun))]
    return times


def draw(world, seed, steps=500_000, within_step=False, width=None):
    """With `within_step`, delays are exponential, so some children share their parent's step."""
    random = np.random.default_rng([seed, WORLDS.index(world)])
    width = width or random.integers(4, 13)
    links = np.diag(random.uniform(0, 0.5, width) * (random.random(width) < 0.6))
    order = random.permutation(width)  # links follow it, so that nothing can run away
    for _ in range(width):
        source, target = order[np.sort(random.choice(width, 2, replace=False))]
        links[target, source] = np.exp(random.uniform(np.log(0.03), np.log(0.4)))
    rates = np.exp(random.uniform(np.log(2e-4), np.log(3e-3), width))
    generation, found = spontaneous(world, random, rates, steps), []
    while any(map(len, generation)):
        found += [np.c_[times, np.full(len(times), k)] for k, times in enumerate(generation)]
        parents = [
            np.concatenate(
                [
                    np.repeat(t, random.poisson(b, len(t)))
                    for t, b in zip(generation, row, strict=True)
                ]
            )
            for row in links
        ]
        if within_step:
            generation = [t + random.exponential(1.0, len(t)) for t in parents]
        else:
            generation = [t + random.integers(1, LAGS + 1, len(t)) for t in parents]
    step, place = np.concatenate(found).astype(np.int64).T
    at, row = np.unique(step[step < steps], return_inverse=True)
    counts = np.zeros((len(at), width))
    np.add.at(counts, (row, place[step < steps]), 1)
    return Events(counts, at, np.diff(at, prepend=-1) - 1, links, rates)


def in_runs(events, steps, length):
    """The same events as runs of `length` steps, with a third of the time between them unseen.

    They are laid end to end as `--run-column` does, with one missing step between two runs.
    """
    period, ends = length * 3 // 2, np.arange(length - 1, steps, length * 3 // 2)
    seen = (events.at % period < length) & (events.at <= ends[-1])
    times = np.union1d(events.at[seen], np.r_[ends, ends + 1])
    counts = np.zeros((len(times), len(events.links)))
    counts[times.searchsorted(events.at[seen])] = events.counts[seen]
    counts[times.searchsorted(ends + 1)] = np.nan
    at = times // period * (length + 1) + times % period
    return events._replace(counts=counts, at=at, idle=np.diff(at, prepend=-1) - 1)
