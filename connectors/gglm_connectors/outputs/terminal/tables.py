"""A snapshot's bounds as tables."""

from collections.abc import Iterator

import gglm
from gglm_connectors.outputs import doubts
from gglm_connectors.outputs.ranking import Verdicts, bounds_by_kind, lag_text
from gglm_connectors.outputs.terminal.listing import Listing, cells


def locations(snapshot: gglm.Snapshot) -> Listing:
    def rows(most: int) -> Iterator[list[str]]:
        kinds = bounds_by_kind(snapshot)
        columns = (kinds[kind].first(most).items() for kind in ("baseline", "branching"))
        for (label, baseline), (_, branching) in zip(*columns, strict=True):
            name = str(label.target)
            mark = " (rejected)" * (snapshot.outcomes[name] == gglm.Outcome.REJECTED)
            dispersion = f"{snapshot.dispersion[name]:,.2f}"
            yield [name + mark, *cells(baseline), *cells(branching), dispersion]

    numbers = ["baseline", "bounds", "branching", "bounds", "dispersion"]
    return Listing(["location"], numbers, len(snapshot.outcomes), rows)


def influences(snapshot: gglm.Snapshot) -> Listing:
    every, verdicts = bounds_by_kind(snapshot)["influence"], Verdicts(snapshot)

    def rows(most: int) -> Iterator[list[str]]:
        kept = every.strongest(most, verdicts) if len(every.rows) > most else every
        for row, (label, found) in zip(kept.rows.tolist(), kept.items(), strict=True):
            certain = doubts.in_a_word(verdicts.of(kept.bounds, row))
            yield [str(label.source), str(label.target), lag_text(label), *cells(found), certain]

    numbers = ["lag", "influence", "bounds", "certain"]
    return Listing(["source", "target"], numbers, len(every.rows), rows, "strongest")


def named(snapshot: gglm.Snapshot) -> Listing:
    """The contrasts, and then the covariates."""

    def rows(most: int) -> Iterator[list[str]]:
        kinds = bounds_by_kind(snapshot)
        contrasts = kinds["contrast"].first(most)
        for chosen in contrasts, kinds["covariate"].first(most - len(contrasts.rows)):
            for label, found in chosen.items():
                yield [label.name or "", label.target or "", *cells(found)]

    length = len(snapshot.contrasts) + len(snapshot.covariates)
    return Listing(["covariate or contrast", "target"], ["estimate", "bounds"], length, rows)
