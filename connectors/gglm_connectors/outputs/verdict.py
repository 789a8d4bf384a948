"""What a snapshot means, in sentences that the terminal, the JSON and the page share."""

from typing import NamedTuple

import gglm

LEVEL = 0.95  # of forecast intervals; the customary level, and the metrics' help text names it
BURST = 1e-6  # a count with a smaller tail probability is a burst: "one in a million" in the texts
_MOST_NAMES = 5  # in one remark, so that it stays a line or two


class Headline(NamedTuple):
    summary: str
    guarantee: str


def headline(snapshot: gglm.Snapshot) -> Headline:
    basis = "exact" if snapshot.guarantee == "exact" else "approximate, as dispersion is estimated"
    return Headline(
        f"{snapshot.steps:,} steps, {len(snapshot.locations):,} locations, status "
        f"{snapshot.status}.",
        "All intervals hold at all times with probability "
        f"{100 * (1 - snapshot.epsilon):.10g}% ({basis}).",
    )


def advice(snapshot: gglm.Snapshot) -> list[str]:
    """What to do when the data are too short for the model."""
    waiting = [n for n, outcome in snapshot.outcomes.items() if outcome == gglm.Outcome.WARMING_UP]
    totals = snapshot.totals
    # An influence of 1 is enough to run away, so a wider interval says nothing.
    vague = not snapshot.certified and (totals.upper - totals.lower > 1).sum() > len(totals) / 2
    if not waiting and not vague:
        return []
    name = (waiting or list(snapshot.outcomes))[0]
    tables = snapshot.parameters, snapshot.seasons, snapshot.covariates
    size = sum(label.target == name for table in tables for label in table.labels)
    where = f" at {len(waiting):,} location(s)" if 0 < len(waiting) < len(snapshot.outcomes) else ""
    usable = snapshot.usable_steps[name]
    # Gaps and lags are blamed only if they took over half the steps, and more than a handful.
    lost = snapshot.steps > 2 * snapshot.usable_steps[name] + 10
    return [
        f"The data are too short to say anything{where}: {name!r} has {usable:,} usable steps for "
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
            hidden = len(names) - _MOST_NAMES
            rest = f" and {hidden:,} more" if hidden > 0 else ""
            lines.append(text.format(", ".join(names[:_MOST_NAMES]) + rest))
    return lines + [f"Warning: {warning}" for warning in snapshot.warnings]
