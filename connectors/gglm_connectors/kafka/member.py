"""What a group's source needs of a client library."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

from gglm_connectors.streams.messages import Record
from gglm_connectors.streams.partition import Topic

TIMEOUT = 3.0  # seconds, for a question to the brokers


def heartbeat(session: int) -> int:
    """The milliseconds between heartbeats, for a session timeout in milliseconds."""
    return min(session // 4, 3000)


class ClientError(Exception):
    """The client failed. The text names the kind of failure, and holds no secret."""


class OutOfRange(Exception):
    def __init__(self, offsets: Mapping[int, int]) -> None:
        self.offsets = offsets


class Diverged(Exception):
    """A new leader's log differs from what was read."""

    def __init__(self, partitions: Collection[int]) -> None:
        self.partitions = partitions


class Assignment(NamedTuple):
    number: int  # rises with each rebalance
    partitions: frozenset[int]


class Member(Protocol):
    """A consumer in its group. After every rebalance, all partitions are silent until started."""

    @property
    def assignment(self) -> Assignment | None:
        """None during a rebalance."""

    def fetch(self, timeout: float) -> Mapping[int, Sequence[Record]]:
        """Raises any of the three errors above."""

    def topic(self) -> Topic:
        """As the last fetch knew it. It has no partitions while it is unknown."""

    def start(self, partition: int, offset: int) -> bool:
        """False if the partition was revoked just now."""

    def pause(self, partition: int) -> None: ...

    def positions(self, partitions: Collection[int]) -> dict[int, int]:
        """Offsets before which every record has been delivered, where they are known."""

    def ends(self, partitions: Collection[int]) -> dict[int, int]:
        """Asks the brokers, even with no partitions, and raises ClientError if none answers."""

    def first(self, partition: int) -> int:
        """The oldest offset in the log. Raises ClientError."""

    def commit(self, offsets: Mapping[int, int]) -> None: ...

    def close(self) -> None: ...
