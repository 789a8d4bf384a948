"""Packs steps into rows, so that a run of idle steps takes one row: a stretch.

A step is idle if no event lies within its lags, so its regressors are the baseline's alone. A
stretch is a run of idle steps that ends with its first event, or else at a deadline that is set
when it begins. So no count decides which row its own step belongs to, and whatever is fixed for a
whole row is predictable at each of its steps.
"""

import math

import numpy as np

from gglm._arrays import Floats, Ints
from gglm._kernels.base.compiler import compiled
from gglm._kernels.base.records import Packing, PackingRules, Rows

# Stretches are used while steps with an event are this far apart on average. In a busier stream
# they would save little.
_SPARSE = 4
# The checks' regressors stand still within a stretch. So it may last at most this many times the
# quiet spell before it, and this many mean gaps. The latter also keeps a stream that has fallen
# silent filling chunks, which its change alarm needs.
_QUIET_SPELLS, _MEAN_GAPS, _SHORTEST_DEADLINE = 3, 2, 16
_SCATTER = 1e9  # spreads keys that are close together over a whole hash table


@compiled()
def _has_event(counts: Floats) -> tuple[bool, bool]:
    """Whether any count is above 0, and whether any is missing."""
    total = 0.0
    for count in counts:
        total += count
    return total > 0, math.isnan(total)


@compiled()
def pack(
    new: Rows, zeros: Ints, done: int, rules: PackingRules, state: Packing, store: Rows, end: int
) -> tuple[int, int]:
    """Append the `new` rows from `done` on to `store[:end]`, until they run out or it is full.

    `zeros` counts the steps with no event just before each new row, and is used up in place.
    `state`, one record of PACKING, moves on in place too. Returns the new `done` and `end`.
    """
    own, width = state[0], new.counts.shape[1]
    while done < len(new.at):
        step = new.at[done] - zeros[done]
        busy, missing = (False, False) if zeros[done] else _has_event(new.counts[done])
        if step != store.at[end - 1] + 1:
            own.quiet = 0
        if missing or step != store.at[end - 1] + 1:
            own.room = 0
        if not own.room:
            if end == rules.full:
                break
            mean_gap = own.steps // (own.busy + 1)
            sparse = rules.stretches and mean_gap >= _SPARSE
            if sparse and own.quiet >= rules.memory and not missing:
                longest = max(_QUIET_SPELLS * own.quiet, _SHORTEST_DEADLINE)
                own.room = min(longest, _MEAN_GAPS * mean_gap)
                if own.last_ordinary // rules.span == step // rules.span:
                    # Its span has policies that are not 0, and they need the span's own steps.
                    own.room = min(own.room, rules.span - step % rules.span)
            else:
                own.last_ordinary = step
            store.stretch[end], store.clock_offset[end] = 0, new.clock_offset[done]
            for j in range(new.covariates.shape[1]):
                store.covariates[end, j] = new.covariates[done, j]
            end += 1
        taken = max(min(zeros[done], own.room), 1)
        if own.room:
            store.stretch[end - 1] += taken
            own.room = 0 if busy else own.room - taken
        store.at[end - 1] = step + taken - 1
        for j in range(width):
            store.counts[end - 1, j] = 0.0 if zeros[done] else new.counts[done, j]
        own.steps += taken
        own.busy += busy or missing
        own.quiet = 0 if busy or missing else own.quiet + taken
        if zeros[done]:
            zeros[done] -= taken
        else:
            done += 1
    return done, end


@compiled()
def distinct_columns(x: Floats) -> tuple[Ints, Ints]:
    """Where each distinct column of x (p, n) first stands, and which of those each column is."""
    (size, steps), count = x.shape, 0
    keys, first, which = np.zeros(steps), np.empty(steps, np.int64), np.empty(steps, np.int64)
    for j in range(size):
        factor = math.sin(j + 1.0)  # any numbers that have no simple relation would do
        for t in range(steps):
            keys[t] += factor * x[j, t]
    slots = np.full(4 * steps + 1, -1)  # a hash table with linear probing
    for t in range(steps):
        slot = int(abs(keys[t]) * _SCATTER % len(slots))
        while slots[slot] >= 0 and not _same(x, first[slots[slot]], t):
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot], first[count], count = count, t, count + 1
        which[t] = slots[slot]
    return first[:count], which


@compiled()
def _same(x: Floats, one: int, other: int) -> bool:
    differences = 0
    for j in range(len(x)):
        differences += x[j, one] != x[j, other]
    return differences == 0


@compiled()
def column_sums(values: Floats, which: Ints, count: int) -> Floats:
    """The columns of `values` (G, n), added up into `count` columns as `which` (n,) says."""
    found = np.zeros((len(values), count))
    for g in range(len(values)):
        for t in range(len(which)):
            found[g, np.uint64(which[t])] += values[g, t]
    return found
