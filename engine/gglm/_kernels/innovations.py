"""What was new in each value of a series, given its own past."""

import math

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import InnovationSums

_FEWEST_VALUES = 4  # with fewer, a series has no level yet, and its innovation is set to 0
_VARIANCE_FLOOR = 0.25  # times the mean rate, so that a low prediction cannot give a huge weight
# A jump is an innovation of over 3 standard deviations. Another often follows, as when an incident
# ends, and no line cancels it. So a jump's square is added to the variance, and fades by a tenth at
# each step.
_JUMP, _FADING = 3, 0.9
_TINY = 1e-100  # keeps an average of a long run of zeros clear of subnormal floats, which are slow


@compiled()
def innovations(
    values: Floats,
    stretch: Ints,
    lengths: Floats,
    coefficients: Floats,
    sums: InnovationSums,
    variance: Floats,
) -> tuple[Floats, Floats]:
    """Each of the `values` (n, S) less its prediction from its own series' past; 0 if missing.

    The prediction is the first of the running averages over `lengths` (A,) steps, plus
    `coefficients` (S, A − 1) times how far the others are from it. The last is the mean of all
    steps. This moves `sums` on in place, and fills `variance` (n, S), a rough one for each count.
    A `stretch` (n,) gets the innovation of its last step. The second result has the mean
    innovation of its other steps. In the regression it is one point: the mean over its steps.
    """
    found, size, rates = np.zeros(values.shape), len(lengths) - 1, 1 / lengths
    idle = np.zeros(values.shape)
    gaps, weighted = np.empty((size + 1, len(values))), np.empty((size, len(values)))
    # Of each average, and last of a jump: what a stretch's idle steps leave, and their mean of it.
    left, lasting, means = (
        np.empty((len(values), size + 2)),
        np.ones((len(values), size + 1)),
        np.empty(size + 1),
    )
    for t in range(len(values)):
        for i in range(size + 2 if stretch[t] > 1 else 0):
            left[t, i] = (1 - rates[i] if i <= size else _FADING) ** (stretch[t] - 1.0) + _TINY
            if i < size:
                lasting[t, i] = (1 - left[t, i]) * lengths[i] / (stretch[t] - 1)
    for s in range(values.shape[1]):
        averages, own = sums.averages[s], coefficients[s]
        seen, squares, turbulence = sums.seen[s], sums.squares[s], sums.turbulence[s]
        for t in range(len(values)):
            if stretch[t] > 1:
                kept = seen / (seen + stretch[t] - 1)
                for i in range(size + 1):
                    means[i] = averages[i] * lasting[t, i]
                    averages[i] *= min(left[t, i], kept)
                seen, turbulence = seen + stretch[t] - 1, turbulence * left[t, size + 1]
            value, start, mean, share = (
                values[t, s],
                averages[0],
                abs(averages[size]),
                1 / (seen + 1),
            )
            floor, counts = _VARIANCE_FLOOR * mean + share, seen >= _FEWEST_VALUES
            counts &= not math.isnan(value)
            predicted, weight = start, counts / (abs(start) + floor)
            for i in range(size):
                gaps[i, t] = gap = averages[i + 1] - start
                weighted[i, t] = weight * gap
                predicted += own[i] * gap
            gaps[size, t] = value - start if counts else 0.0
            if stretch[t] > 1:
                idle[t, s], weight = -means[0], stretch[t] / (means[0] + floor)
                for i in range(size):
                    gaps[i, t] = gap = means[i + 1] - means[0]
                    weighted[i, t] = weight * gap
                    idle[t, s] -= own[i] * gap
                gaps[size, t] = value / stretch[t] - means[0]
            variance[t, s] = max(predicted, 0.0) + floor + turbulence
            if counts:
                new = value - predicted
                found[t, s] = new if new * new > _TINY else 0.0  # or it is what _TINY put there
                dispersion = max(squares / (seen * mean + 1), 1.0)
                expected = _JUMP**2 * dispersion * max(value, predicted, 1.0)
                turbulence = max(turbulence * _FADING, new * new - expected, _TINY)
                squares += new * new
            if not math.isnan(value):
                for i in range(size + 1):
                    averages[i] += (value + _TINY - averages[i]) * max(rates[i], share)
                seen += 1
        sums.seen[s], sums.squares[s], sums.turbulence[s] = seen, squares, turbulence
        products = np.dot(weighted, gaps.T)
        for i in range(size):
            sums.cross[s, i] += products[i, size]
            for j in range(size):
                sums.gram[s, i, j] += products[i, j]
    return found, idle


@compiled(fast=True)
def _add_idle(profile: Floats, seen: Floats, value: float, steps: float, most_seen: float) -> float:
    """Add so many `steps` of one value to each of these means. Returns their sum before."""
    total = 0.0
    for place in range(len(profile)):
        total += profile[place]
        seen[place] = min(seen[place] + steps, most_seen)
        profile[place] += (value - profile[place]) * min(steps / seen[place], 1.0)
    return total


@compiled()
def remove_rhythm(
    found: Floats,
    idle: Floats,
    values: Floats,
    stretch: Ints,
    visits: tuple[Ints, Ints],
    most_seen: float,
    clear: float,
    sums: InnovationSums,
) -> None:
    """Take from the innovations `found` (n, S) their mean in their steps' bins so far.

    That adds noise, so it is done only in a series where those means have been seen to predict, by
    `clear` standard errors. A mean forgets once it has `most_seen` values. `found` and `sums`
    change in place, except where one of the `values` is missing.

    `visits` numbers the bins of each row's first and last step through all periods. The other steps
    of a `stretch` are spread evenly over those bins, with their mean innovation `idle`.
    """
    (first_visits, last_visits), bins = visits, sums.profile.shape[1]
    for s in range(found.shape[1]):
        profile, seen = sums.profile[s], sums.profile_seen[s]
        score, score2 = sums.rhythm_score[s], sums.rhythm_score2[s]
        apart = len(sums.visit) > 0
        visit, added = (int(sums.visit[s]), sums.added[s]) if apart else (0, 0.0)
        for t in range(len(found)):
            if math.isnan(values[t, s]):
                continue
            if stretch[t] > 1:
                first, value = first_visits[t], idle[t, s]
                covered = min(max(last_visits[t] - first, 1), bins)
                steps, start = (stretch[t] - 1) / covered, first % bins
                earlier = added if first == visit else 0.0
                visit, added = first, earlier - profile[start]
                for part in slice(start, start + covered), slice(0, max(start + covered - bins, 0)):
                    before = _add_idle(profile[part], seen[part], value, steps, most_seen)
                    score += value * steps * before
                score, added = score - value * steps * earlier, added + profile[start]
            place, new = np.uint64(last_visits[t] % bins), found[t, s]
            added = added if apart and last_visits[t] == visit else 0.0
            usual = profile[place] - added
            if score > 0 and score * score > clear**2 * score2:
                found[t, s] -= usual
            score, score2 = score + new * usual, score2 + (new * usual) ** 2
            seen[place] = min(seen[place] + 1, most_seen)
            change = (new - profile[place]) / seen[place]
            profile[place] += change
            visit, added = last_visits[t], added + change
        if apart:
            sums.visit[s], sums.added[s] = visit, added
        sums.rhythm_score[s], sums.rhythm_score2[s] = score, score2
