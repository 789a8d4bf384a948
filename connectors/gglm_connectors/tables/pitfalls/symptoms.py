"""Signs that a table is not what it was taken for."""

from collections.abc import Sequence

import numpy as np

from gglm_connectors.errors import brief, listed
from gglm_connectors.steps.block import Block
from gglm_connectors.tables.frame import Ints

# Lower values of these two would warn sooner, and more often wrongly.
_FEW_ONES = 5  # counts that are often 1 should sometimes be 0
_RISES_PER_FALL = 20  # counts rise about as often as they fall; running totals fall only at resets
_OFTEN = 0.2  # the share of steps that a location must lack to be named


class Symptoms:
    def __init__(self, locations: Sequence[str], is_table: bool) -> None:
        self._locations, self._is_table = locations, is_table
        self._missing = np.zeros(len(locations), np.int64)
        self._last: Block | None = None
        self._last_run = np.zeros(0, np.int64)
        self._rows = self._gaps = self._zeros = self._ones = 0
        self._rises = self._falls = 0

    def look_at(self, block: Block, runs: Ints) -> None:
        self._rows += block.steps
        self._missing += np.isnan(block.counts).sum(axis=0)
        if not self._is_table:  # the other signs are those of a table
            return
        before, counts = self._last or block.part(slice(0)), block.counts
        moves = np.diff(np.concatenate([before.counts, counts]), axis=0)
        same_run = np.diff(np.r_[self._last_run, runs]) == 0
        self._gaps += int((np.diff(np.r_[before.at, block.at]) - 1)[same_run].sum())
        self._zeros += int((counts == 0).sum())
        self._ones += int((counts == 1).sum())
        self._rises += int((moves > 0).sum())
        self._falls += int((moves < 0).sum())
        self._last, self._last_run = block.part(slice(-1, None)), runs[-1:]

    def notes(self) -> list[str]:
        lines, is_table, missing = [], self._is_table, int(self._missing.sum())
        if missing and not is_table:
            lines.append(
                f"{missing:,} count(s) of a bin are missing, as a row in the bin has none."
            )
        if is_table and (self._gaps or missing):
            lines.append(
                f"{self._gaps:,} absent step(s) and {missing:,} absent or empty cell(s) "
                "count as missing, not as zeros."
            )
            if self._ones > _FEW_ONES and not self._zeros:
                lines.append(
                    "Warning: there are ones but no zeros. If zeros were left out, the bounds are "
                    "wrong: use --absent zero, or --bin with --count-column."
                )
        worst = np.argsort(-self._missing, kind="stable")
        if often := [self._locations[k] for k in worst if self._missing[k] > _OFTEN * self._rows]:
            share = self._missing.max() / self._rows
            others = f", and {listed(often[1:])} in over {_OFTEN:.0%}" * (len(often) > 1)
            lines.append(
                f"Warning: {brief(often[0])} has no count in {share:.0%} "
                f"of the steps{others}. That costs the next step of each location that it may "
                "drive. To do without it, name the others in --locations."
            )
        if is_table and self._rises > _RISES_PER_FALL * (self._falls + 1):
            lines.append(
                "Warning: the values hardly ever fall. For running totals add --cumulative."
            )
        return lines
