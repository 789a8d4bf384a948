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


def remove_rhythm(found, values, bins, most_seen, clear, width):
    """The innovations less their rhythm, and each bin's mean, for a stream that begins here."""

    def mean(s, place, end):
        """Plain over a bin's first `most_seen` innovations, and then with geometric weights."""
        earlier = found[:end, s][(bins[:end] == place) & ~np.isnan(values[:end, s])]
        first, later = earlier[:most_seen], earlier[most_seen:]
        kept = (1 - 1 / most_seen) ** np.arange(len(later) + 1)
        return kept[-1] * first.sum() / max(len(first), 1) + kept[:-1] @ later[::-1] / most_seen

    usual = np.reshape([mean(s, bins[t], t) for t, s in np.ndindex(found.shape)], found.shape)
    terms = np.where(np.isnan(values), 0, found * usual)
    rhythmic = [
        terms[:t].sum(0) > clear * np.sqrt((terms[:t] ** 2).sum(0)) for t in range(len(bins))
    ]
    removed = usual * np.reshape(rhythmic, found.shape) * ~np.isnan(values)
    after = [[mean(s, place, len(bins)) for place in range(width)] for s in range(found.shape[1])]
    return found - removed, np.array(after)
