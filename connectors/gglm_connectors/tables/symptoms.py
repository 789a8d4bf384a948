"""Signs that a table is not what it was taken for."""

import numpy as np

from gglm_connectors.steps.block import Block

# Lower values of these two would warn sooner, and more often wrongly.
_FEW_ONES = 5  # counts that are often 1 should sometimes be 0
_RISES_PER_FALL = 20  # counts rise about as often as they fall; running totals fall only at resets


class Symptoms:
    def __init__(self) -> None:
        self._last: Block | None = None
        self._rows = self._gaps = self._missing = self._zeros = self._ones = 0
        self._rises = self._falls = 0

    def look_at(self, block: Block) -> None:
        before, counts = self._last or block.part(slice(0)), block.counts
        moves = np.diff(np.concatenate([before.counts, counts]), axis=0)
        self._rows += len(counts)
        self._gaps += int((np.diff(np.r_[before.at, block.at]) - 1).sum())
        self._missing += int(np.isnan(counts).sum())
        self._zeros += int((counts == 0).sum())
        self._ones += int((counts == 1).sum())
        self._rises += int((moves > 0).sum())
        self._falls += int((moves < 0).sum())
        self._last = block.part(slice(-1, None))

    def notes(self, is_table: bool) -> list[str]:
        lines = []
        if is_table and (self._gaps or self._missing):
            lines.append(
                f"{self._gaps:,} absent step(s) and {self._missing:,} absent or empty cell(s) "
                "count as missing, not as zeros."
            )
            if self._ones > _FEW_ONES and not self._zeros:
                lines.append(
                    "Warning: there are ones but no zeros. If zeros were left out, the bounds are "
                    "wrong: use --absent zero, or --events with --bin and --count-column."
                )
        if is_table and self._rises > _RISES_PER_FALL * (self._falls + 1):
            lines.append(
                "Warning: the values hardly ever fall. For running totals add --cumulative."
            )
        return lines
