"""Changes, bursts and the engine's warnings, with dates for steps and flags for options."""

import gglm
from gglm_connectors.outputs.words.origin import Origin

BURST = 1e-6  # a count with a smaller tail probability is a burst: "one in a million" in the texts
# How the engine's warnings begin. It writes them for Python, and knows no dates.
_CHANGED, _LATE, _SCATTER = "The parameters of", "The checks start", "The bounds assume dispersion"


def changes(snapshot: gglm.Snapshot, origin: Origin, most: int = 3) -> list[str]:
    """The latest ones, with when each was noticed."""
    if not (count := sum(alarm.changes for alarm in snapshot.alarms.values())):
        return []
    latest = (f"{c.target} by {_noticed(c, origin)}" for c in snapshot.changes[::-1][:most])
    return [f"Changes: {count:,}, most recently at {', '.join(latest)}."]


def regime(snapshot: gglm.Snapshot, origin: Origin) -> list[str]:
    """Where the bounds begin, if a change restarted them."""
    if not (start := snapshot.regime_start):
        return []
    causes = (_noticed(change, origin) for change in snapshot.changes if change.step == start)
    return [f"The bounds are those of the regime since {next(causes, origin.at_row(start))}."]


def bursts(snapshot: gglm.Snapshot, origin: Origin) -> list[str]:
    if not (count := sum(alarm.surprises[BURST] for alarm in snapshot.alarms.values())):
        return []
    target = min(snapshot.alarms, key=lambda name: snapshot.alarms[name].least_tail)
    when = origin.at_row(snapshot.alarms[target].least_tail_step)
    return [f"Bursts (one in a million): {count:,}, the most extreme at {target}, {when}."]


def warnings(snapshot: gglm.Snapshot, origin: Origin) -> list[str]:
    return [f"Warning: {_reworded(text, snapshot, origin)}" for text in snapshot.warnings]


def _reworded(text: str, snapshot: gglm.Snapshot, origin: Origin) -> str:
    if text.startswith(_CHANGED):
        last = snapshot.changes[-1]
        cure = " Use --on-change restart." * ("on_change" not in origin.options)
        return (
            f"{last.target} changed by {_noticed(last, origin)}, or the model does not fit it. "
            f"Bounds at a location that changed mix old and new, and hold for neither.{cure}"
        )
    if text.startswith(_LATE) and snapshot.checked_from:
        return text.replace(f"step {snapshot.checked_from:,}", origin.at_row(snapshot.checked_from))
    if text.startswith(_SCATTER):
        has_checks = snapshot.checked_from is not None
        cure = "Declare a larger one, or auto." if has_checks else "Use --method efficient."
        return f"{text.rpartition('. ')[0]}. {cure}"
    return text


def _noticed(change: gglm.Change, origin: Origin) -> str:
    # After a wrong clock the estimator's step numbers are shifted, and only the rows can tell.
    return origin.date_of_row(change.step) or origin.date(change.at) or f"step {change.step:,}"
