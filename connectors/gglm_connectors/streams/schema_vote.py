"""A new stream's locations, step length and first step, agreed among its first messages.

If the first message alone decided, one bad message could get every good one rejected.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from gglm_connectors.options.groups import Input
from gglm_connectors.steps.time_grid import FIRST_EPOCH_NUMBER, Grid, usual_stride
from gglm_connectors.streams.messages import MAX_NAME, Message, Reason, Rejected, in_order, ticks
from gglm_connectors.streams.ordering import FAR

_QUORUM = 3
_QUORUM_TO_INFER_STEP = 8


@dataclass(frozen=True)
class Shape:
    locations: tuple[str, ...]
    grid: Grid
    start: int


@dataclass(frozen=True)
class Vote:
    timed: bool
    ticks: int
    locations: tuple[str, ...]

    @classmethod
    def of(cls, message: Message, wanted: Input) -> "Vote":
        """Raises Rejected for a message that no stream could take."""
        t, counts = message.t, message.counts
        timed = isinstance(t, str) or t >= FIRST_EPOCH_NUMBER
        timed = wanted.step.unit != "step" if wanted.step else timed
        if wanted.locations:
            in_order(counts, wanted.locations)
        if not counts:
            raise Rejected(Reason.WRONG_WIDTH, "there are no counts")
        if len(counts) > wanted.max_locations:
            raise Rejected(Reason.OVER_LIMIT, f"{len(counts):,} are more than --max-locations")
        names = tuple(counts) if isinstance(counts, dict) else numbered(len(counts))
        if not all(0 < len(name) <= MAX_NAME for name in names):
            raise Rejected(Reason.MALFORMED, f"names must have 1 to {MAX_NAME} characters")
        return cls(timed, ticks(t, timed, wanted.timezone), wanted.locations or names)


def numbered(width: int) -> tuple[str, ...]:
    return tuple(f"s{index}" for index in range(width))


def agree(votes: Sequence[Vote], wanted: Input, window: int, final: bool) -> Shape | None:
    """The shape that enough votes share. When no more will come, one is enough."""
    kinds = [(vote.timed, frozenset(vote.locations)) for vote in votes]
    winner = Counter(kinds).most_common(1)[0][0]
    voters = {
        v.ticks: v for v, kind in zip(votes[::-1], kinds[::-1], strict=True) if kind == winner
    }
    timed = winner[0]
    quorum = max(window + 1, _QUORUM_TO_INFER_STEP if timed and not wanted.step else _QUORUM)
    if len(voters) < quorum and not final:
        return None

    stride = usual_stride(voters) if timed else 1
    stride = max(1, round(wanted.step.amount)) if wanted.step else stride
    grid = Grid.through("microsecond" if timed else "step", stride, voters, wanted.timezone)
    steps = sorted((grid.locate(t)[0], t) for t in voters if grid.locate(t)[1] <= 0)
    # The earliest step might be absurd too, so the first must have a neighbour.
    firsts = [first for first, second in pairwise(steps) if second[0] - first[0] <= FAR]
    if len(firsts) < quorum - 1 and not final:
        return None
    start, first = (firsts or steps)[0]
    return Shape(voters[first].locations, grid, start)
