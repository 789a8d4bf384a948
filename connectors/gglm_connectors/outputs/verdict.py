"""What a snapshot means, in sentences that the terminal, the JSON and the page share."""

from typing import NamedTuple

import gglm
from gglm_connectors.outputs import doubts

LEVEL = 0.95  # of forecast intervals; the customary level, and the metrics' help text names it
BURST = 1e-6  # a count with a smaller tail probability is a burst: "one in a million" in the texts


class Headline(NamedTuple):
    summary: str
    guarantee: str


def headline(snapshot: gglm.Snapshot) -> Headline:
    basis = "exact" if snapshot.guarantee == "exact" else "approximate, as dispersion is estimated"
    chance = f"{100 * (1 - snapshot.epsilon):.10g}% ({basis})"
    if faults := doubts.faults(snapshot):
        guarantee = f"The intervals may be wrong: {'; '.join(faults)}."
    elif snapshot.checks:
        guarantee = (
            "Locations move together, so an influence may only predict. The intervals bound that "
            f"prediction with probability {chance}."
        )
    else:
        guarantee = f"All intervals hold at all times with probability {chance}."
    summary = (
        f"{snapshot.steps:,} steps, {len(snapshot.locations):,} locations, status {snapshot.status}"
    )
    failed = len({check.check for check in snapshot.checks})
    if failed:
        summary += f", {failed} failed check{'s' * (failed > 1)}"
    return Headline(summary + ".", guarantee)


def baseline_meaning(snapshot: gglm.Snapshot) -> list[str]:
    """Nothing, unless the baseline may move."""
    if not snapshot.drift:
        return []
    seasons = " A season's knots are heights above its first." if len(snapshot.seasons) else ""
    return [
        f"The baseline may be any line within each span of {snapshot.drift:,} steps, and its "
        f"average is shown. Bounds use whole spans only.{seasons}"
    ]


def advice(snapshot: gglm.Snapshot) -> list[str]:
    """What to do when the data are too short for the model."""
    waiting = [n for n, outcome in snapshot.outcomes.items() if outcome == gglm.Outcome.WARMING_UP]
    totals = snapshot.totals
    likely = len(doubts.likely(snapshot))
    only_likely = likely == len(snapshot.links)
    # An influence of 1 is enough to run away, so a wider interval says nothing.
    vague = only_likely and (totals.upper - totals.lower > 1).sum() > len(totals) / 2
    if not waiting and not vague:
        return []
    name = min(waiting or snapshot.outcomes, key=snapshot.usable_steps.__getitem__)
    tables = snapshot.parameters, snapshot.seasons, snapshot.covariates
    size = sum(int((table.column("target") == name).sum()) for table in tables)
    where = f" at {len(waiting):,} location(s)" if 0 < len(waiting) < len(snapshot.outcomes) else ""
    usable = snapshot.usable_steps[name]
    # Gaps and lags are blamed only if they took over half the steps, and more than a handful.
    lost = snapshot.steps > 2 * snapshot.usable_steps[name] + 10
    # One missing count costs all locations a step. Then none is named as if it were the cause.
    alike = lost and len(snapshot.outcomes) > 1 and set(snapshot.usable_steps.values()) == {usable}
    who = "each location" if alike else repr(name)
    say = "prove" if likely and not waiting else "say"  # a likely link does say something
    return [
        f"The data are too short to {say} anything{where}: {who} has {usable:,} usable steps for "
        f"{size:,} parameters{', as gaps and lags took the rest' * lost}. Get more data, or try a "
        "smaller model: a lower --memory, grouped --lags, --neighbours, or fewer locations (--top)."
    ]


def remarks(snapshot: gglm.Snapshot) -> list[str]:
    texts = {
        gglm.Outcome.REJECTED: "Rejected at {}: no parameters within the limits fit the data, so "
        "these intervals ignore the limits and may be negative.",
        gglm.Outcome.UNBOUNDED: "Some sides are unbounded at {}: a source has not fired enough.",
    }
    lines = []
    for outcome, text in texts.items():
        if names := [name for name, found in snapshot.outcomes.items() if found == outcome]:
            lines.append(text.format(doubts.some(names)))
    if snapshot.shared_weights and snapshot.status != "warming_up":
        lines.append(
            "All locations share one weight for each step (--shared-weights). An influence that "
            "does not stand out is estimated as 0, and its bounds hold all the same."
        )
    warnings = [f"Warning: {warning}" for warning in snapshot.warnings]
    return [*doubts.about_links(snapshot), *doubts.failed_checks(snapshot), *lines, *warnings]
