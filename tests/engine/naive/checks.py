"""The checks' regressors and the same-step sums. Each twin takes a stream from its first step."""

from fractions import Fraction
from itertools import groupby
from math import floor

import numpy as np


def average(values, length):
    """The plain mean of up to `length` values, and from then on one that forgets; 0 of none."""
    if len(values) <= length:
        return values.mean() if len(values) else 0.0
    first, rest = np.split(values, [int(length)])
    kept = (1 - 1 / length) ** np.arange(len(rest) + 1)
    return kept[-1] * first.mean() + kept[:-1] @ rest[::-1] / length


def row_totals(counts):
    return np.nansum(counts, axis=1)


def running_averages(y, usable, total, lengths):
    """The four regressors (G, 4, n), and the state (G, 7) after all steps."""
    states = np.empty((len(y), len(total) + 1, 7))
    for g, t in np.ndindex(states.shape[:2]):
        both = y[g, :t][usable[g, :t]], total[:t][usable[g, :t]]
        states[g, t, :4] = [average(series, length) for series in both for length in lengths]
        states[g, t, 4:] = *(average(series, np.inf) for series in both), usable[g, :t].sum()
    return (states[:, :-1, :4] - states[:, :-1, [4, 4, 5, 5]]).mT, states[:, -1]


def visits(at, clock_offset, bins, period):
    """The bin that holds the middle of each step, in exact arithmetic."""
    middles = (
        int(step) + Fraction(offset) + Fraction(1, 2)
        for step, offset in zip(at, clock_offset, strict=True)
    )
    return np.array([floor(middle * bins / Fraction(period)) for middle in middles], np.int64)


def read_profile(profile, visits, repeats):
    """The regressor (G, n)."""
    runs = np.split(profile, repeats, axis=1)
    centred = profile - np.tile(np.mean(runs, axis=0), repeats)
    return centred[:, visits % profile.shape[1]]


def add_to_profile(residuals, visits, period, profile, lengths=1):
    """The profile, level, open sum and open visit of a stream that began with an empty visit 0.

    A row of several steps has as many steps' share in the level, but no more than all of it.
    """
    steps, profile = len(visits), profile.copy()
    shares, weights = np.minimum(np.ones(steps) * lengths / period, 1), np.zeros((steps, steps + 1))
    for t in range(steps):
        weights[t, t + 1 :] = np.cumprod([shares[t], *(1 - shares[t + 1 :])])
    levels = residuals / lengths @ weights
    gaps = np.column_stack([np.zeros(len(profile)), residuals - lengths * levels[:, :-1]])
    numbers = [0, *visits]
    *closed, (last, open_sum) = [
        (visit, gaps[:, list(places)].sum(axis=1))
        for visit, places in groupby(range(steps + 1), numbers.__getitem__)
    ]
    for visit, total in closed:
        place = visit % profile.shape[1]
        profile[:, place] = 7 / 8 * profile[:, place] + total
    return profile, levels[:, -1], open_sum, np.full(len(profile), last)


def same_step_sums(residuals, weights, targets, sources):
    """The fields of `SameStepSums`."""
    both = (weights[targets] > 0) & (weights[sources] > 0)
    w, own, other = weights[targets], residuals[targets], residuals[sources]
    terms = {
        "steps": np.ones(both.shape),
        "product": w * own * other,
        "product2": (w * own * other) ** 2,
        "target2": w * own**2,
        "source2": w * other**2,
    }
    return {name: values.sum(axis=1, where=both) for name, values in terms.items()}
