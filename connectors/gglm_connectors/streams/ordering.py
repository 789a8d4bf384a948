"""Puts one stream's steps in order, each at most once.

Only the sequence of messages decides, never a clock, so a replay decides in the same way.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gglm_connectors.streams.messages import Reason, Record, Refuse, Rejected, Row

# A jump ahead cannot be undone: every step before it is late from then on. So a jump of more than
# FAR steps is followed only once more than _WITNESSES messages are held. Both are round numbers.
# Higher ones would survive more bad times in a row, and resume more slowly after a real outage.
FAR = 1000
_WITNESSES = 8


@dataclass
class Held:
    """A step that came before its turn."""

    record: Record
    row: Row
    overtaken: int = 0  # how many steps arrived after this one and were taken before it


class Sequencer:
    """Calls `take` with steps in rising order.

    A step that comes early is held. When more than `window` are held, the steps that they wait for
    become a gap. A held step that more than `window` others overtake is dropped as a stray.
    """

    def __init__(
        self, start: int, window: int, take: Callable[[int, Row], None], refuse: Refuse
    ) -> None:
        self.next = start
        self.unbroken_from = start  # every step from here up to `next` was taken
        self.held: dict[int, Held] = {}  # in order of arrival
        self._window, self._take, self._refuse = window, take, refuse

    def offer(self, step: int, row: Row, record: Record) -> None:
        if step == self.next and not self.held:
            self._take(step, row)
            self.next += 1
            return
        if step in self.held or self.unbroken_from <= step < self.next:
            raise Rejected(Reason.DUPLICATE, f"step {step} came before")
        if step < self.next:
            raise Rejected(Reason.LATE, f"step {step} came after step {self.next - 1}")
        self.held[step] = Held(record, row)
        self._release()
        while len(self.held) > self._window and self._give_up_waiting():
            self._release()

    def finish(self) -> None:
        """No more will come: take what is held, except a step that is FAR from all others."""
        while self.held:
            self._skip_to_first()
            self._release()

    def _give_up_waiting(self) -> bool:
        if min(self.held) - self.next > FAR and len(self.held) <= _WITNESSES:
            return False
        self._skip_to_first()
        return True

    def _skip_to_first(self) -> None:
        first, *rest = sorted(self.held)
        if first - self.next <= FAR or (rest and rest[0] - first <= FAR):
            self.next = self.unbroken_from = first
        else:
            self._drop(first)

    def _release(self) -> None:
        while self.next in self.held:
            for step, held in self.held.items():
                if step == self.next:
                    break
                held.overtaken += 1
            self._take(self.next, self.held.pop(self.next).row)
            self.next += 1
        for step in [s for s, held in self.held.items() if held.overtaken > self._window]:
            self._drop(step)

    def _drop(self, step: int) -> None:
        detail = f"step {step} lies ahead of the stream, which is at {self.next}"
        self._refuse(self.held.pop(step).record, Rejected(Reason.STRAY, detail))
