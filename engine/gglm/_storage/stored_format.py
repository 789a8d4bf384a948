"""The stored keys, and the fields that each holds. docs/formats.md says what they mean.

Keys, orders and constants in this file are the format, and change only with a migration. Fields may
be renamed, and the engine's constants tuned, as long as these tables follow.
"""

from collections.abc import Iterable

import numpy as np

from gglm._alarms.shared_changes import SharedDetector
from gglm._checks.regressors import CheckRegressors
from gglm._drift.span_state import SpanGroupState
from gglm._online.group_state import GroupState
from gglm._online.stream_state import StreamState
from gglm._sequences.efficient import EfficientPolicies
from gglm._sequences.paper import PaperPolicies
from gglm._sequences.shared import SharedPolicies
from gglm._sequences.shared_pilot import SharedPilot
from gglm._snapshot import Outcome
from gglm._storage.entries import Entry

STREAM_PREFIX, PREVIOUS_PREFIX, PART_PREFIX = "folded.", "folded.previous.", "folded.sums.{}."
SCHEME_KEY = "scheme"
PACKING = "steps", "busy", "quiet", "room", "last_ordinary"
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


def _under(key: str, field: str, table: Iterable[Entry]) -> tuple[Entry, ...]:
    """The entries with these beginnings put before their keys and their fields."""
    return tuple(
        entry._replace(key=key + entry.key, fields=tuple(field + f for f in entry.fields))
        for entry in table
    )


_MOMENTS = "yz yz2 yz3 yz4 z2_residual2 max_minus_z max_z"
_SAME_STEP = "steps product product2 target2 source2"

_STREAM = (
    _one("steps", "steps", np.int64),
    _one("rows", "rows", np.int64),
    _one("regime_row", "regime_row", np.int64),
    _one("block_end", "block_end", np.int64),
    _one("regime_start", "regime.start", np.int64),
    _one("checked_from", "regime.checked_from", np.int64),
    _one("changed", "regime.changed", np.bool_),
    _one("change_counts", "change_counts", np.int64),
)
PREVIOUS = (
    _one("steps", "steps", np.int64),
    _one("regime_start", "regime_start", np.int64),
    _one("checked_from", "checked_from", np.int64),
    _stack("values", "intervals.", "estimate lower upper"),
    _stack("facts", "intervals.", "pearson_ratio events usable_steps"),
    _one("evidence", "intervals.evidence"),
    _one("failed", "failed", np.bool_),
    _one("partner", "partner", np.int64),
    _one("likely", "likely", np.bool_),
    _one("reasons", "reasons", np.bool_),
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
_SHARED_CHANGES = (
    *(entry for entry in _CHANGES if not entry.key.startswith("watch.past.")),
    _one("watch.alarmed", "changes.alarmed", np.bool_),
)
_SHARED_PILOT = (_one("pilot.shares", "pilot.rate_shares"),)
_BETS = (
    _one("bets.slope", "bets.sums.slope"),
    _one("bets.events", "bets.sums.events"),
    _one("bets.squares", "bets.sums.v2_residual2"),
    _one("bets.stakes", "bets.stakes"),
)
_BURSTS = (
    _stack("surprises.sums", "bursts.variance_sums.", "weight mean mean2 ratio ratio_mean"),
    _one("surprises.counts", "bursts.counts"),
    _stack("surprises.worst", "bursts.", "least_tail least_tail_step", axis=1),
    _stack("surprises.variance", "bursts.", "linear quadratic"),
    _one("surprises.active", "bursts.active"),
)
_CHECKS = (
    _one("checks.slope", "checks.sums.zx"),
    _stack("checks.scalars", "checks.sums.moments.", _MOMENTS),
    _stack("checks.by_target", "checks.", "steps clip"),
    _stack("checks.by_regressor", "checks.", "hh scales"),
    _stack("checks.by_coefficient", "checks.", "hx directions"),
)
_SPANS = (
    Entry("rows", ("steps", "waiting", "block_end"), np.int64),
    _one("averages", "innovations.sums.averages"),
    _stack("by_series", "innovations.sums.", "seen squares turbulence rhythm_score rhythm_score2"),
    _stack("daily", "innovations.sums.", "profile profile_seen"),
    _stack("open_visit", "innovations.sums.", "visit added"),
    _one("gram", "innovations.sums.gram"),
    _stack("prediction", "innovations.", "sums.cross coefficients"),
    _one("innovations", "innovations.latest"),
    _stack("same_step", "same_step.", _SAME_STEP),
    _stack("at_change", "at_change.", "score slope variance"),
    _stack("at_rhythm", "at_rhythm.", "score slope variance"),
)
_SPAN_POLICIES = (
    _one("vv", "policies.sums.vv"),
    _one("vx", "policies.sums.vx"),
    _one("xx", "policies.sums.xx"),
    _one("vy", "policies.sums.vy"),
    _one("slope", "policies.sums.zx"),
    _stack("scalars", "policies.sums.", "yz yz2 yz3 yz4 step_score2 span_score2"),
    _stack("pearson", "policies.sums.", "pearson_sum weighted_events"),
    _stack("extremes", "policies.sums.", "max_minus_z max_z"),
    _one("ready", "policies.fixed.ready", np.bool_),
    _one("directions", "policies.fixed.directions"),
    _one("clip", "policies.fixed.clip"),
    _one("beta", "policies.fixed.beta"),
)
_RHYTHM = (
    _one("profile", "profile"),
    _stack("by_target", "", "level open_sum"),
    _one("open_visit", "open_visit", np.int64),
)


def _regressors(regressors: CheckRegressors, field: str) -> tuple[Entry, ...]:
    found: tuple[Entry, ...] = (_one("checks.averages", f"{field}.averages"),)
    for index in range(len(regressors.rhythms)):
        found += _under(f"checks.rhythms.{index}.", f"{field}.rhythms.{index}.", _RHYTHM)
    return found


def _changes(detector: object) -> tuple[Entry, ...]:
    return _SHARED_CHANGES if isinstance(detector, SharedDetector) else _CHANGES if detector else ()


def _span_shape(state: SpanGroupState) -> tuple[Entry, ...]:
    if not state.regressors:
        return _SPAN_POLICIES
    return _SPAN_POLICIES + _changes(state.changes) + _regressors(state.regressors, "regressors")


def stream_entries(stream: StreamState) -> tuple[Entry, ...]:
    """The arrays outside the parts, for a model whose stream is like this one."""
    found: tuple[Entry, ...] = _STREAM
    if stream.regime.same_step:
        found += (_stack("checks.same_step", "regime.same_step.", _SAME_STEP),)
    for index, spans in enumerate(stream.regime.spans):
        key, field = f"spans.{index}.", f"regime.spans.{index}."
        found += _under(key, field, _SPANS)
        for shape, state in enumerate(spans.groups):
            found += _under(f"{key}shapes.{shape}.", f"{field}groups.{shape}.", _span_shape(state))
    return found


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
        case EfficientPolicies() | SharedPolicies():
            policies: tuple[Entry, ...] = _EFFICIENT
        case PaperPolicies() as paper:
            policies = _epochs(paper)
        case None:
            policies = ()
        case other:
            raise TypeError(f"{type(other).__name__} has no stored format")
    optional = (_UNWEIGHTED if state.unweighted else ()) + _changes(state.changes)
    optional += _SHARED_PILOT if isinstance(state.pilot, SharedPilot) else ()
    optional += () if state.followers is None else (_one("followers", "followers"),)
    optional += _BETS if state.bets else ()
    if state.checks:
        optional += _CHECKS + _regressors(state.checks.regressors, "checks.regressors")
    return _PILOT + policies + optional + _BURSTS
