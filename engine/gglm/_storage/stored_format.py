"""The stored keys, and the fields that each holds. docs/formats.md says what they mean.

Keys, orders and constants in this file are the format, and change only with a migration. Fields may
be renamed, and the engine's constants tuned, as long as these tables follow.
"""

import numpy as np

from gglm._online.group_state import GroupState
from gglm._sequences.efficient import EfficientPolicies
from gglm._sequences.paper import PaperPolicies
from gglm._snapshot import Outcome
from gglm._storage.entries import Entry

STREAM_PREFIX, PREVIOUS_PREFIX, PART_PREFIX = "folded.", "folded.previous.", "folded.sums.{}."
CHANGES_KEY, CHANGES_ROWS = "folded.changes", 100
OUTCOMES_KEY = "folded.previous.outcomes"
OUTCOME_CODES = Outcome.WARMING_UP, Outcome.OK, Outcome.UNBOUNDED, Outcome.REJECTED
SINGULAR_KEY = "watch.singular"  # in each part; it follows from "watch.blind", and is not read


def part_size(coefficients: int) -> int:
    """How many targets of one shape are stored together, unless they share their policies."""
    return max(1, 585 // coefficients)


def _one(key: str, field: str, dtype: type = np.float64) -> Entry:
    return Entry(key, (field,), dtype)


def _stack(key: str, owner: str, names: str, axis: int = 0) -> Entry:
    return Entry(key, tuple(owner + name for name in names.split()), axis=axis)


_MOMENTS = "yz yz2 yz3 yz4 z2_residual2 max_minus_z max_z"

STREAM = (
    _one("steps", "steps", np.int64),
    _one("block_end", "block_end", np.int64),
    _one("regime_start", "regime_start", np.int64),
    _one("change_counts", "change_counts", np.int64),
)
PREVIOUS = (
    _one("steps", "steps", np.int64),
    _one("regime_start", "regime_start", np.int64),
    _stack("values", "", "estimate lower upper"),
    _stack("facts", "", "pearson_ratio events usable_steps"),
)
_PILOT = (
    _one("pilot.field.gram", "pilot.equations.gram"),
    _one("pilot.field.cross", "pilot.equations.cross"),
    _stack("pilot.sums", "pilot.totals.", "usable_steps events pearson_sum weighted_events"),
    _one("pilot.ready", "pilot.ready", np.bool_),
    _one("pilot.beta", "pilot.beta"),
    _one("pilot.doubt", "pilot.coefficient_margin"),
    _one("pilot.floor", "pilot.variance_floor"),
)
_EFFICIENT = (
    _one("policies.tally.slope", "policies.sums.zx"),
    _stack("policies.tally.scalars", "policies.sums.moments.", _MOMENTS),
    _one("policies.directions", "policies.directions"),
    _one("policies.clip", "policies.clip"),
)
_UNWEIGHTED = (
    _one("unweighted.gram", "unweighted.gram"),
    _one("unweighted.cross", "unweighted.cross"),
)
_CHANGES = (
    _one("watch.past.slope", "changes.past.zx"),
    _stack("watch.past.scalars", "changes.past.moments.", _MOMENTS),
    _one("watch.evidence", "changes.evidence"),
    _one("watch.rounds", "changes.chunks"),
    _one("watch.inverse", "changes.reference.left_inverse"),
    _one("watch.blind", "changes.unidentified"),
    _stack("watch.reference", "changes.reference.", "yz radius dispersion"),
    _one("watch.armed", "changes.reference.armed", np.bool_),
)
_BURSTS = (
    _stack("surprises.sums", "bursts.variance_sums.", "weight mean mean2 ratio ratio_mean"),
    _one("surprises.counts", "bursts.counts"),
    _stack("surprises.worst", "bursts.", "least_tail least_tail_step", axis=1),
    _stack("surprises.variance", "bursts.", "linear quadratic"),
    _one("surprises.active", "bursts.active"),
)


def _epochs(policies: PaperPolicies) -> tuple[Entry, ...]:
    return tuple(
        _one(f"policies.epochs.{index}.{key}", f"policies.epochs.{index}.{field}", dtype)
        for index in range(len(policies.epochs))
        for key, field, dtype in (
            ("number", "number", np.int64),
            ("steps", "steps", np.int64),
            ("remaining", "remaining", np.float64),
            ("slope", "zx", np.float64),
            ("offset", "yz", np.float64),
            ("powers", "power_sums", np.float64),
            ("largest", "max_abs_z", np.float64),
        )
    )


def part_entries(state: GroupState) -> tuple[Entry, ...]:
    """The arrays of one stored part, for a model whose groups are like this one."""
    match state.policies:
        case EfficientPolicies():
            policies: tuple[Entry, ...] = _EFFICIENT
        case PaperPolicies() as paper:
            policies = _epochs(paper)
        case other:
            raise TypeError(f"{type(other).__name__} has no stored format")
    optional = (_UNWEIGHTED if state.unweighted else ()) + (_CHANGES if state.changes else ())
    return _PILOT + policies + optional + _BURSTS
