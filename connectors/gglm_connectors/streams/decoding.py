"""A message's bytes as a Message. docs/messages.md describes the JSON format."""

import codecs
from collections.abc import Sequence
from typing import Protocol

import msgspec

from gglm_connectors.errors import brief
from gglm_connectors.streams.messages import Count, Covariate, Message, Reason, Rejected


class Decoder(Protocol):
    """One format of messages."""

    def __call__(self, value: bytes | None, max_size: int, /) -> Message:
        """Raises Rejected if the value is absent, longer than `max_size` bytes, or no message."""


def json_decoder(states: Sequence[str]) -> Decoder:
    """With `states`, a count may be a state's name, which is replaced by its number."""
    counted, labelled = msgspec.json.Decoder(Message).decode, msgspec.json.Decoder(_Labelled).decode

    # This runs for every message, and a closure is quicker to call than an object with __call__.
    def decode(value: bytes | None, max_size: int) -> Message:
        if value is None:
            raise Rejected(Reason.TOMBSTONE, "the message has no value")
        if len(value) > max_size:
            detail = f"{len(value):,} bytes are more than --max-message-size"
            raise Rejected(Reason.OVERSIZE, detail)
        try:
            return labelled(value).numbered(states) if states else counted(value)
        except msgspec.ValidationError as error:
            raise Rejected(_reason(str(error)), str(error)) from None
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise Rejected(Reason.MALFORMED, str(error) + _hint(value)) from None

    return decode


class _Labelled(msgspec.Struct, gc=False):
    """A message whose counts may be the names of states."""

    t: int | float | str
    counts: list[Count | str] | dict[str, Count | str]
    covariates: dict[str, Covariate] | None = None

    def numbered(self, states: Sequence[str]) -> Message:
        def number(value: float | str | None) -> float | None:
            if value is None or (not isinstance(value, str) and value < len(states)):
                return value
            if value not in states:
                raise Rejected(Reason.BAD_COUNT, f"{brief(value)} is not one of the states")
            return states.index(value)

        if isinstance(self.counts, list):
            return Message(self.t, list(map(number, self.counts)), self.covariates)
        return Message(self.t, {k: number(v) for k, v in self.counts.items()}, self.covariates)


def _reason(complaint: str) -> Reason:
    """msgspec names the faulty field only in its text, as in "… - at `$.counts[2]`"."""
    paths = {"t`": Reason.BAD_TIME, "counts[": Reason.BAD_COUNT, "cov": Reason.BAD_COVARIATE}
    reasons = (reason for path, reason in paths.items() if f"`$.{path}" in complaint)
    return next(reasons, Reason.MALFORMED)


def _hint(value: bytes) -> str:
    """The parser's message gives only a position for these common slips."""
    if value.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "; send UTF-8 with no byte-order mark"
    if b"NaN" in value or b"Infinity" in value:
        return "; JSON has no NaN or Infinity, so send null for what is missing"
    return ""
