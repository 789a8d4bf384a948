"""What the placebos of a replay found, for people and for programs."""

from collections.abc import Sequence
from typing import NamedTuple

from gglm_connectors.outputs.doubts import NO_GUARANTEE
from gglm_connectors.outputs.terminal import Section
from gglm_connectors.outputs.words.origin import Origin

# Bounds widen by about a sixth when a quarter of the steps is lost. Beyond that, a copy's count is
# no longer a fair match for the real one.
_FAIR_SHARE = 0.75


class PlaceboResult(NamedTuple):
    certified: list[int]  # links between different locations, in each copy
    real: int  # the same in the stream itself
    period: str | None  # the shifts were whole numbers of these, such as "days"
    usable_share: float  # of the stream's usable steps, in the copy that has the fewest
    likely: Sequence[int] = ()  # as `certified` and `real`, of likely links
    real_likely: int = 0

    @property
    def notes(self) -> list[str]:
        if self.usable_share >= _FAIR_SHARE:
            return []
        return [
            f"A placebo could use only {self.usable_share:.0%} as many steps as the data, as when "
            "gaps and missing cells no longer coincide. Its count may be too low."
        ]

    @property
    def lines(self) -> list[str]:
        return [*self.counts, *self.warnings(Origin())]

    @property
    def counts(self) -> list[str]:
        runs, counts = len(self.certified), _listed(self.certified)
        copies = "a copy" if runs == 1 else f"{runs:,} copies"
        by = f"by whole {self.period}" if self.period else "in time"
        lines = [
            f"Placebo: the data certify {self.real:,} link(s) between locations. With each "
            f"location shifted {by}, so that none can drive another, {copies} certified {counts}."
        ]
        if self.real_likely or any(self.likely):
            lines.append(
                f"The data have {self.real_likely:,} likely link(s) between locations, and "
                f"{copies} had {_listed(self.likely)}. {NO_GUARANTEE}"
            )
        return lines

    def warnings(self, origin: Origin) -> list[str]:
        if not any(self.certified):
            return []
        flags = " or ".join(f"--{key}" for key in ("season", "drift") if key not in origin.options)
        mean = sum(self.certified) / len(self.certified)
        return [
            f"Warning: placebos certify links, {mean:.1f} on average, so as many in the data may "
            "be false. Something that the model lacks, such as a timer, can pass for influence"
            + (f": try {flags}." if flags else ".")
        ]

    def section(self) -> Section:
        data = {"runs": len(self.certified), "certified": self.certified, "likely": self.likely}
        return Section({"placebo": data}, [*self.counts], self.warnings)


def _listed(counts: Sequence[int]) -> str:
    return ", ".join(f"{count:,}" for count in counts)
