"""What the editions of the `efficient` method tune differently. Any such values are valid."""

from typing import NamedTuple


class Tuning(NamedTuple):
    short_share: float  # of the mixture's weight, for short series when no horizon is set
    clip_head_start: int  # steps that are added to those so far, for the clip
    baseline_is_positive: bool  # whether upper bounds' aims never take it for a true 0


# By edition. A stream keeps its own, since its bets were fixed before its data.
TUNINGS = {
    1: Tuning(short_share=0.0, clip_head_start=0, baseline_is_positive=False),
    2: Tuning(short_share=0.4, clip_head_start=150, baseline_is_positive=True),
}
