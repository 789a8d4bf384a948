"""What speaks against a snapshot's intervals and links, and how to say it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import gglm
from gglm_connectors.outputs.ranking import ranked_links
from gglm_connectors.outputs.words import cures
from gglm_connectors.outputs.words.origin import Origin

MOST_NAMES = 5  # in one remark, so that it stays a line or two


class Finding(NamedTuple):
    name: str
    fault: str | None  # why the intervals may then be wrong; None if they still hold


# By check. Metrics have a series for each of these keys.
FINDINGS = {
    "moving_baseline": Finding("moving baseline", "the baseline moves"),
    "rhythm": Finding("rhythm", "the counts follow a rhythm that the model lacks"),
    "together": Finding("moving together", None),
}
NO_GUARANTEE = "A likely link has strong evidence and no rival explanation, but no guarantee."
_REASONS = {
    "moving_baseline": "a moving baseline could be the cause",
    "rhythm": "a daily or weekly rhythm could be the cause",
    "together": "locations move together within a step, so a shared cause could be at work",
    "mixed_regimes": "the target changed, and the link is not shown since",
    "rejected": "the model is rejected at the target",
    "unchecked": "rival explanations have not been checked",
}
# The same in fewer words, to follow "could instead be".
_RIVALS = {
    "moving_baseline": "a moving baseline",
    "rhythm": "a rhythm",
    "together": "a shared cause",
    "mixed_regimes": "a change",
    "rejected": "a rejected model",
    "unchecked": "something unchecked",
}


def doubtful(snapshot: gglm.Snapshot) -> list[gglm.Link]:
    return [link for link in snapshot.links if link.verdict == "doubtful"]


def likely(snapshot: gglm.Snapshot) -> list[gglm.Link]:
    return [link for link in snapshot.links if link.verdict == "likely"]


def checks_began_late(snapshot: gglm.Snapshot) -> bool:
    """Whether the bounds rest on steps from a release that had no checks."""
    return (snapshot.checked_from or 0) > snapshot.regime_start


def contradictions(snapshot: gglm.Snapshot) -> Sequence[str]:
    """The warnings that the data contradict an assumption.

    That checks began late is a warning too, the last one, but it says nothing against the bounds.
    """
    return snapshot.warnings[:-1] if checks_began_late(snapshot) else snapshot.warnings


def faults(snapshot: gglm.Snapshot) -> list[str]:
    """Each reason why the intervals may be wrong, as a clause."""
    failed = {check.check for check in snapshot.checks}
    found = [fault for check, (_, fault) in FINDINGS.items() if fault and check in failed]
    if snapshot.status == "rejected":
        found.append("the model is rejected")
    if cures.mixes_regimes(snapshot):
        found.append("the parameters changed")
    elif contradictions(snapshot):
        found.append("the data contradict an assumption")
    return found


def radius_in_doubt(snapshot: gglm.Snapshot) -> bool:
    """The radius is that of all influences, whatever their verdicts."""
    return bool(faults(snapshot) or doubtful(snapshot))


def any_doubt(snapshot: gglm.Snapshot) -> bool:
    unsure = snapshot.checked_from is None or any(link.reasons for link in snapshot.links)
    return unsure or bool(snapshot.checks) or radius_in_doubt(snapshot)


def in_a_word(link: gglm.Link | None) -> str:
    """The answer to whether an influence is certain, for a table's cell."""
    if not link:
        return ""
    if link.verdict == "certified":
        return "unchecked" if link.reasons else "yes"
    return link.verdict


def why(link: gglm.Link) -> str:
    """Why a link is not certain, as a sentence, or nothing."""
    if link.verdict == "likely":
        return NO_GUARANTEE
    return _sentence([_REASONS[reason] for reason in link.reasons])


def rivals(reasons: Sequence[str]) -> str:
    """Such as "a moving baseline or a rhythm"."""
    return listed([text for reason, text in _RIVALS.items() if reason in reasons], "or")


def about_likely(snapshot: gglm.Snapshot) -> list[str]:
    """The likely links with the most evidence and what the word is worth, or nothing."""
    names = [_name(link) for link in likely(snapshot)]
    return [f"Likely: {some(names)}. {NO_GUARANTEE}"] if names else []


def about_links(snapshot: gglm.Snapshot) -> list[str]:
    """The strongest links that each reason applies to. Reasons with the same links share a line."""
    by_reason = defaultdict[str, list[str]](list)
    for link, _, _ in ranked_links(snapshot):
        for reason in link.reasons if link.verdict == "doubtful" else ():
            by_reason[reason].append(_name(link))
    by_links = defaultdict[tuple[str, ...], list[str]](list)
    for name, text in _REASONS.items():
        if name in by_reason and name != "unchecked":
            by_links[tuple(by_reason[name])].append(text)
    lines = [f"Doubtful: {some(names)}. {_sentence(texts)}" for names, texts in by_links.items()]
    return lines + unchecked(snapshot)


def unchecked(snapshot: gglm.Snapshot) -> list[str]:
    """Nothing, unless the method has no checks."""
    if snapshot.checked_from is not None:
        return []
    return [
        "Links are unchecked: the paper's methods do not look for a moving baseline, a rhythm "
        "or a shared cause, any of which can pass for influence. --method efficient does."
    ]


def failed_checks(
    snapshot: gglm.Snapshot,
    origin: Origin | None = None,
    *,
    brief: bool = False,
    most: int = MOST_NAMES,
) -> list[str]:
    """One line for each check and cure, with where it failed. If `brief`, one for each check."""
    origin, groups = origin or Origin(), defaultdict[tuple[str, str], list[gglm.Check]](list)
    for check in snapshot.checks:
        # Advice that names a partner differs at each target, so the first stands for them all.
        alike = brief or check.check == "together"
        groups[check.check, "" if alike else check.advice].append(check)
    lines = []
    for (name, shared_advice), failed in sorted(groups.items()):
        where, first = some([check.target for check in failed], most), failed[0]
        whose = "" if shared_advice or len(failed) == 1 else f"For {first.target}: "
        finding = "" if brief else whose + cures.finding(first)
        cure = cures.sentence(failed, origin)
        lines.append(f"Failed check, {FINDINGS[name].name}, at {where}. {finding}{cure}")
    return lines


def _name(link: gglm.Link) -> str:
    return f"{link.source} → {link.target}"


def _sentence(clauses: Sequence[str]) -> str:
    text = "; ".join(clauses)
    return text and f"{text[0].upper()}{text[1:]}."


def some(names: Sequence[str], most: int = MOST_NAMES) -> str:
    hidden = len(names) - most
    return ", ".join(names[:most]) + (f" and {hidden:,} more" if hidden > 0 else "")


def listed(items: Sequence[str], last_word: str) -> str:
    """Such as "a, b or c"."""
    return f" {last_word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
