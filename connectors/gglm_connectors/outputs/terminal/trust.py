"""The top of the screen: whether to trust the result, why not, and what to try next."""

from collections.abc import Sequence

import gglm
from gglm_connectors.outputs import doubts, verdict
from gglm_connectors.outputs.terminal.lines import Line
from gglm_connectors.outputs.words import alarms, cures
from gglm_connectors.outputs.words.origin import Origin


def lines(
    snapshot: gglm.Snapshot, origin: Origin, warnings: Sequence[str], names: int, brief: bool
) -> list[Line]:
    """`warnings` are those of the reader and the placebos. A list shows so many `names`."""
    against = [
        *warnings,
        *doubts.failed_checks(snapshot, origin, brief=brief, most=names),
        *verdict.rejections(snapshot, origin, names),
        *alarms.warnings(snapshot, origin),
        *doubts.unchecked(snapshot),
    ]
    if not against and (count := len(doubts.doubtful(snapshot))):
        against.append(
            f"No check has failed, but a suspicion puts {count:,} of the links in doubt."
        )
    too_little = verdict.advice(snapshot, origin)
    if doubts.faults(snapshot):
        level, colour = "low", "red"
    elif too_little:
        level, colour = "too little data", "yellow"
    else:
        level, colour = ("limited", "yellow") if against else ("good", "green")
    points = against + alarms.regime(snapshot, origin) + (too_little or verdict.scarcity(snapshot))
    return [
        Line(f"Trust: {level}. {verdict.headline(snapshot).guarantee}", f"bold {colour}"),
        *(Line(f"- {point}") for point in points),
        *_what_next(snapshot, origin),
    ]


def _what_next(snapshot: gglm.Snapshot, origin: Origin) -> list[Line]:
    offer_auto = bool(origin.command) and origin.chosen is None
    if command := cures.next_command(snapshot, origin):
        slow = " (slow: it visits every bin)" * cures.is_slow(snapshot, origin)
        return _offer(
            f"Try this next{slow}{', or let --auto choose the model' * offer_auto}:", command
        )
    if not (snapshot.checks and origin.command):
        return []
    curable = any(check.check != "together" for check in snapshot.checks)
    if curable and cures.has_too_many_bins(snapshot, origin):
        return [Line(f"Those flags take at most {cures.MOST_BINS:,} bins, so use longer ones.")]
    if not offer_auto:
        return []
    command = " ".join(filter(None, [origin.command, origin.flags, "--auto"]))
    return _offer("That cure needs other data. To try other models on these:", command)


def _offer(lead: str, command: str) -> list[Line]:
    return [Line(lead, "bold"), Line(f"  {command}", "cyan", unbroken=True)]
