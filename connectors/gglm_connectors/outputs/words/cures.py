"""The options that answer what went wrong, as sentences and as the command to try next."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gglm
from gglm_connectors.options import parsers, spelling
from gglm_connectors.outputs.words.origin import Origin

# The reader of events refuses --drift and --season beyond this. Outputs may not import it.
MOST_BINS = 50_000_000
_MANY_BINS = 5_000_000  # enough for those two to make a replay much slower
# The engine's advice ends in a sentence with the cure, which may set one of these.
_DRIFT = re.compile(r"--drift (\d+)")
_SEASON = re.compile(r"--season (\S+)\.$")
# What the cure says in place of a flag that is in force already.
_ONCE_GIVEN = {"lags": "with longer lags", "covariates": "as a covariate"}


def finding(check: gglm.Check) -> str:
    """The advice before its cure, with the space between them."""
    return check.advice.removesuffix(_cure(check))


def sentence(failed: Sequence[gglm.Check], origin: Origin) -> str:
    """One cure for all these failures of one check."""
    if season := _season(failed, origin):
        return f"Use --season {season}."
    text = _cure(failed[0])
    for key, instead in _ONCE_GIVEN.items():
        if key in origin.options:
            text = text.replace(f"with --{key}", instead)
    return text


def mixes_regimes(snapshot: gglm.Snapshot) -> bool:
    """Whether the bounds rest on steps from both sides of a change."""
    return bool(snapshot.changes) and snapshot.changes[-1].step > snapshot.regime_start


def may_be_signed(snapshot: gglm.Snapshot, origin: Origin) -> bool:
    """Whether --signed is still to be tried. The paper's methods refuse it for counts."""
    refused = snapshot.checked_from is None and "family" not in origin.options
    return not (refused or origin.options.get("signed"))


def has_too_many_bins(snapshot: gglm.Snapshot, origin: Origin) -> bool:
    """For --drift and --season, which go through every bin."""
    return "bin" in origin.options and snapshot.steps > MOST_BINS


def options(snapshot: gglm.Snapshot, origin: Origin) -> dict[str, Any]:
    """What to set next, keyed as in a config file.

    A baseline that the model lacks also causes rejections and change alarms, so its cures go first
    and alone.
    """
    found: dict[str, Any] = {}
    if not has_too_many_bins(snapshot, origin):
        if season := _season(snapshot.checks, origin):
            found["season"] = season
        for check in snapshot.checks:
            if span := _DRIFT.search(_cure(check)):
                found["drift"] = span[1]
    if found:
        return found
    if snapshot.status == "rejected" and may_be_signed(snapshot, origin):
        return {"signed": True}
    if mixes_regimes(snapshot) and "on_change" not in origin.options:
        return {"on_change": "restart"}
    return {}


def is_slow(snapshot: gglm.Snapshot, origin: Origin) -> bool:
    """Whether the cures end a replay's passing over millions of empty bins."""
    every_bin = {"drift", "season"}
    skipped_them = "events" in origin.options and not every_bin & origin.options.keys()
    many = snapshot.steps > _MANY_BINS
    return skipped_them and many and bool(every_bin & options(snapshot, origin).keys())


def next_command(snapshot: gglm.Snapshot, origin: Origin) -> str | None:
    """The same replay with the cures. None if there are none, or if this was no replay."""
    if not origin.command or not (cures := options(snapshot, origin)):
        return None
    merged = {**origin.options, **cures}
    if "drift" in cures:
        merged.pop("weights", None)  # --drift takes only the default ones
    return f"{origin.command} {replace(origin, options=merged).flags}"


def _cure(check: gglm.Check) -> str:
    return check.advice.rpartition(". ")[2]


def _season(checks: Sequence[gglm.Check], origin: Origin) -> str:
    """Each period that some target asks for, with the most knots that any does."""
    asked = {found[1] for check in checks if (found := _SEASON.search(_cure(check)))}
    seasons = [season for text in sorted(asked) for season in parsers.seasons(text)]
    if not seasons or origin.grid.unit == "step":  # with no step length, periods do not compare
        return max(sorted(asked), key=len, default="")

    def steps(season: parsers.Season) -> float:
        return origin.grid.steps_in(season.period, "--season")

    merged = {steps(season): season for season in sorted(seasons, key=lambda s: s.knots or 0)}
    # The engine knows the user's periods only in steps, so they get their own spelling back.
    given = parsers.seasons(origin.options["season"]) if "season" in origin.options else ()
    for own in given:
        for length, season in merged.items():
            if math.isclose(length, steps(own)):
                merged[length] = season._replace(period=own.period)
    return spelling.seasons([merged[length] for length in sorted(merged)])
