"""Logs what a solve shows that the stream's last solve did not."""

from logging import WARNING

import gglm
from gglm_connectors.logs import log
from gglm_connectors.outputs import doubts


def log_news(stream: str, now: gglm.Snapshot, before: gglm.Snapshot | None) -> None:
    """`before` is None at the first solve since this member took the stream up."""
    if not before and doubts.checks_began_late(now):
        log(WARNING, "checks start late", stream=stream, step=now.checked_from)
    contradictions = doubts.contradictions(now)
    if contradictions and not (before and doubts.contradictions(before)):
        log(WARNING, "data disagree with the model", stream=stream, why=contradictions[0])
    # A check often goes on to fail at every location. Only the first is news.
    known = {check.check for check in before.checks} if before else set()
    for check, target, advice in now.checks:
        if check not in known:
            known.add(check)
            log(WARNING, "check failed", stream=stream, check=check, target=target, advice=advice)
    for change in now.changes:
        if before and change.step > before.steps:
            log(WARNING, "change detected", stream=stream, target=change.target, step=change.step)
