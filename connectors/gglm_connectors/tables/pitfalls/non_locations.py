"""Finds what passes for a location and is none: a total of others, or a helper column.

A sample names the suspects, and only then is the whole table read to confirm them.
"""

from collections.abc import Callable, Collection, Iterable

import numpy as np

from gglm_connectors.errors import brief, listed
from gglm_connectors.steps.block import Block
from gglm_connectors.tables.frame import Floats, Ints
from gglm_connectors.tables.notes import Notes
from gglm_connectors.tables.pitfalls import helpers
from gglm_connectors.tables.pitfalls.sums import adds_up, find_sums, is_nearly_sum
from gglm_connectors.tables.roles.headings import suggests_total

_ROWS, _CELLS = 2000, 2_000_000  # the sample ends at either
_ROUNDS, _REFUTING = 5, 100  # each round reads the table, and adds so many rows for each suspect


def non_locations(
    totals: dict[str, float], blocks: Callable[[], Iterable[Block]], has_helpers: bool, notes: Notes
) -> dict[str, str]:
    """Each name with its reason, as a phrase that follows 'which'."""
    names = list(totals)
    sample = _sample(blocks(), len(names))
    suspects = _sum_of_all(totals)
    for _ in range(_ROUNDS):
        values = helpers.constants(sample) if has_helpers else {}
        regular = helpers.regulars(sample) if has_helpers else {}
        varying = sample.copy()
        varying[:, [*values, *regular]] = 0
        sums, suspects = find_sums(varying, names) | suspects, {}
        # A part may have been silent so far. The rows that refute a sum then help to find it.
        if not len(refuting := _confirm(sums, values, blocks, len(names))):
            break
        sample = np.concatenate([sample, refuting])

    whole = len(names) - len(values) - len(regular) - 1
    reasons = {names[column]: f"is always {value:.0f}" for column, value in values.items()}
    reasons |= {names[column]: phrase for column, phrase in regular.items()}
    for column, parts in sums.items():
        shown = "the others" if len(parts) >= whole else listed([names[k] for k in parts.tolist()])
        reasons[names[column]] = f"is the sum of {shown}"
    doubts = _near_sum(sample, names, reasons)
    for column, name in enumerate(names):
        if name not in reasons and suggests_total(name) and _covers_others(varying, column):
            doubts[name] = "is named like a total, and no other location exceeds it"
    for name, doubt in doubts.items():
        notes.add(
            f"Warning: {brief(name)} {doubt}. If it includes them, its links are false: choose "
            "the others with --locations."
        )
    return reasons


def _near_sum(sample: Floats, names: list[str], left_out: Collection[str]) -> dict[str, str]:
    """The busiest location, if it looks like a total that also has events of unknown place."""
    kept = [column for column, name in enumerate(names) if name not in left_out]
    if not kept:
        return {}
    top = kept.pop(int(np.nansum(sample[:, kept], axis=0).argmax()))
    is_total = is_nearly_sum(sample[:, top], sample[:, kept])
    return {names[top]: "is often exactly the sum of the other locations"} if is_total else {}


def _sum_of_all(totals: dict[str, float]) -> dict[int, Ints]:
    """A location with half of all events is a suspect, whatever the first rows show."""
    whole, active = sum(totals.values()), sum(total > 0 for total in totals.values())
    return {
        column: np.delete(np.arange(len(totals)), column)
        for column, (name, total) in enumerate(totals.items())
        if 2 * total == whole > 0 and (active > 2 or suggests_total(name))
    }


def _confirm(
    sums: dict[int, Ints],
    values: dict[int, float],
    blocks: Callable[[], Iterable[Block]],
    width: int,
) -> Floats:
    """Remove the suspects that some block refutes. Returns rows of the blocks that refuted sums."""
    refuting = [np.zeros((0, width))]
    for block in blocks() if sums or values else ():
        counts = block.counts
        for column in [c for c, value in values.items() if (abs(counts[:, c] - value) > 0).any()]:
            del values[column]
        for column, parts in list(sums.items()):
            if not (fits := adds_up(counts, column, parts)).all():
                refuting.append(counts[~fits][:_REFUTING])
                del sums[column]
        if not sums and not values:
            break
    return np.concatenate(refuting)


def _sample(blocks: Iterable[Block], width: int) -> Floats:
    """The first rows that have any event."""
    kept, cells = [np.zeros((0, width))], 0
    for block in blocks:
        kept.append(block.counts[(block.counts > 0).any(axis=1)][:_ROWS])
        cells += block.steps * width
        if sum(map(len, kept)) >= _ROWS or cells >= _CELLS:
            break
    return np.concatenate(kept)


def _covers_others(sample: Floats, column: int) -> bool:
    return sample.shape[1] > 1 and len(sample) > 0 and not (sample > sample[:, [column]]).any()
