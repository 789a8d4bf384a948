"""Innovations and their rhythm. Each twin takes a series from its very first step."""

import numpy as np
from tests.engine.naive.checks import average


def _series(values, lengths, coefficients):
    found, variance, size = np.zeros(len(values)), np.empty(len(values)), len(lengths) - 1
    gram, cross, jumps = np.zeros((size, size)), np.zeros(size), []

    def turbulence():
        """The largest jump so far, where each fades by a tenth at every later innovation."""
        return np.max(np.array(jumps[::-1]) * 0.9 ** np.arange(len(jumps)), initial=0)

    for t, value in enumerate(values):
        past = values[:t][~np.isnan(values[:t])]
        averages = np.array([average(past, length) for length in lengths])
        start, gaps, mean = averages[0], averages[1:] - averages[0], abs(averages[-1])
        predicted, floor = start + coefficients[t] @ gaps, mean / 4 + 1 / (len(past) + 1)
        variance[t] = max(predicted, 0) + floor + turbulence()
        if len(past) < 4 or np.isnan(value):
            continue
        dispersion = max(found @ found / (len(past) * mean + 1), 1)
        found[t] = value - predicted
        jumps.append(found[t] ** 2 - 9 * dispersion * max(value, predicted, 1))
        gram += np.outer(gaps, gaps) / (abs(start) + floor)
        cross += gaps * (value - start) / (abs(start) + floor)
    seen = values[~np.isnan(values)]
    return {
        "innovations": found,
        "variance": variance,
        "averages": [average(seen, length) for length in lengths],
        "seen": len(seen),
        "squares": found @ found,
        "turbulence": turbulence(),
        "gram": gram,
        "cross": cross,
    }


def innovations(values, lengths, coefficients):
    """The innovations and variances (S, n), and the fields of `InnovationSums` but the profile.

    `values` is (n, S), and `coefficients` (n, S, A − 1) has those in force at each step.
    """
    found = [_series(series, lengths, coefficients[:, s]) for s, series in enumerate(values.T)]
    return {name: np.array([one[name] for one in found]) for name in found[0]}


def remove_rhythm(found, values, bins, rates, profile):
    """The innovations less the profile before their step, and the profile after all steps."""

    def usual(s, place, end):
        """A mean of the bin's earlier innovations and its start, with geometric weights."""
        earlier = found[:end, s][(bins[:end] == place) & ~np.isnan(values[:end, s])]
        kept = (1 - rates[s]) ** np.arange(len(earlier) + 1)
        return kept[-1] * profile[s, place] + rates[s] * kept[:-1] @ earlier[::-1]

    before = np.reshape([usual(s, bins[t], t) for t, s in np.ndindex(found.shape)], found.shape)
    after = [usual(s, place, len(found)) for s, place in np.ndindex(profile.shape)]
    return np.where(np.isnan(values), found, found - before), np.reshape(after, profile.shape)
