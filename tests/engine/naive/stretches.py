"""Stretches, one step at a time. A stretch's counts are those of its last step."""

import numpy as np


def spelt_counts(y, lengths):
    """Counts (..., rows) as (..., steps)."""
    ends = np.cumsum(lengths).astype(int)
    found = np.zeros((*y.shape[:-1], ends[-1]))
    found[..., ends - 1] = y
    return found


def by_row(values, lengths):
    """Values (..., steps), added up over each row."""
    return np.add.reduceat(values, (np.cumsum(lengths) - lengths).astype(int), axis=-1)


def unpack(rows):
    """Each step's counts, number and clock offset, from the fields of `Rows`."""
    lengths = np.maximum(rows.stretch, 1)
    at = [np.arange(last - n + 1, last + 1) for last, n in zip(rows.at, lengths, strict=True)]
    counts = spelt_counts(rows.counts.T, lengths).T
    return counts, np.concatenate(at), rows.clock_offset.repeat(lengths)


def pack(counts, at, memory, span):
    """Each row's first step, as a place among these steps, and its `stretch`."""
    missing = np.isnan(counts).any(axis=1)
    busy, after_gap = missing | (counts > 0).any(axis=1), np.diff(at, prepend=at[0] - 2) > 1
    firsts, stretches, t = [], [], 0
    while t < len(at):
        quiet, length = 0, 0
        while not after_gap[t - quiet] and not busy[t - quiet - 1]:
            quiet += 1
        mean_gap = t // (busy[:t].sum() + 1)
        ordinary = np.array(firsts, int)[np.equal(stretches, 0)]
        begun, left = at[t] // span in at[ordinary] // span, span - at[t] % span
        if quiet >= memory and mean_gap >= 4 and not missing[t]:
            deadline = min(max(3 * quiet, 16), 2 * mean_gap)
            if begun:
                deadline = min(deadline, left)
            length = 1
            while length < min(deadline, len(at) - t):
                if busy[t + length - 1] or missing[t + length] or after_gap[t + length]:
                    break
                length += 1
        firsts.append(t)
        stretches.append(length)
        t += max(length, 1)
    return np.array(firsts), np.array(stretches)


def distinct_columns(x):
    columns = list(map(tuple, x.T))
    distinct = list(dict.fromkeys(columns))
    return [columns.index(one) for one in distinct], [distinct.index(one) for one in columns]


def column_sums(values, which, count):
    return values @ (which[:, None] == np.arange(count))
