"""Innovations and their rhythm. Each twin takes a series from its very first step."""

import numpy as np
from tests.engine.naive.checks import average
from tests.engine.naive.stretches import spelt_counts


def _series(values, lengths, coefficients, idle):
    found, variance, size = np.zeros(len(values)), np.empty(len(values)), len(lengths) - 1
    gram, cross, jumps = np.zeros((size, size)), np.zeros(size), []
    earlier = []  # the averages at the steps of this row so far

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
        dispersion = max(found**2 @ ~idle / (len(past) * mean + 1), 1)
        found[t] = value - predicted
        jumps.append(0 if idle[t] else found[t] ** 2 - 9 * dispersion * max(value, predicted, 1))
        if idle[t]:
            earlier.append(averages)
            continue
        steps, (start, *others) = len(earlier) + 1, np.mean(earlier or [averages], axis=0)
        if earlier:  # the mean of all steps is taken at the stretch's first
            others[-1] = earlier[0][-1]
        gaps, earlier = np.array(others) - start, []
        gram += steps * np.outer(gaps, gaps) / (abs(start) + floor)
        cross += gaps * (value - steps * start) / (abs(start) + floor)
    seen = values[~np.isnan(values)]
    return {
        "innovations": found,
        "variance": variance,
        "averages": [average(seen, length) for length in lengths],
        "seen": len(seen),
        "squares": found**2 @ ~idle,
        "turbulence": turbulence(),
        "gram": gram,
        "cross": cross,
    }


def innovations(values, lengths, coefficients, stretch=None):
    """The innovations and variances (S, n), and the fields of `InnovationSums` but the profile.

    `values` is (n, S), and `coefficients` (n, S, A − 1) has those in force at each step. With each
    row's `stretch`, a stretch is one point of the regression, and only its last step can be a jump.
    """
    stretch = np.zeros(len(values), int) if stretch is None else stretch
    steps = np.maximum(stretch, 1)
    idle = spelt_counts(np.ones(len(steps)), steps) == 0
    found = [_series(one, lengths, coefficients[:, s], idle) for s, one in enumerate(values.T)]
    return {name: np.array([one[name] for one in found]) for name in found[0]}


def remove_rhythm(found, values, bins, most_seen, clear, width, visits=None):
    """The innovations less their rhythm, each bin's mean, and the score, of a new stream.

    With each step's number of its `visits`, a mean leaves out the visit that it is used in.
    """
    known = np.arange(len(bins)) if visits is None else visits.searchsorted(visits)

    def mean(s, place, end):
        """Plain over a bin's first `most_seen` innovations, and then with geometric weights."""
        earlier = found[:end, s][(bins[:end] == place) & ~np.isnan(values[:end, s])]
        first, later = earlier[:most_seen], earlier[most_seen:]
        kept = (1 - 1 / most_seen) ** np.arange(len(later) + 1)
        return kept[-1] * first.sum() / max(len(first), 1) + kept[:-1] @ later[::-1] / most_seen

    usual = np.reshape(
        [mean(s, bins[t], known[t]) for t, s in np.ndindex(found.shape)], found.shape
    )
    terms = np.where(np.isnan(values), 0, found * usual)
    rhythmic = [
        terms[:t].sum(0) > clear * np.sqrt((terms[:t] ** 2).sum(0)) for t in range(len(bins))
    ]
    removed = usual * np.reshape(rhythmic, found.shape) * ~np.isnan(values)
    after = [[mean(s, place, len(bins)) for place in range(width)] for s in range(found.shape[1])]
    return found - removed, np.array(after), terms.sum(axis=0)
