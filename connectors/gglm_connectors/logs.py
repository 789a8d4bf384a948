"""Structured logs on standard error, at a limited rate."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

# Five lines a minute of each kind show that a problem goes on, without flooding the log.
_WINDOW = 60.0  # seconds
_BURST = 5
_MAX_KINDS = 1000  # bounds the filter's memory; beyond it, all counts start again

_logger = logging.getLogger("gglm")


def log(level: int, event: str, **fields: Any) -> None:
    """`event` is fixed text. Whatever varies goes into fields."""
    _logger.log(level, event, extra={"fields": fields})


class RateLimit(logging.Filter):
    """Lets through a few problems of each kind a minute, then says how many it held back."""

    def __init__(self, burst: int = _BURST) -> None:
        super().__init__()
        self._burst = burst
        self._seen: dict[object, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        fields = getattr(record, "fields", {})
        # A library's text may vary from one time to the next, so its line number tells the kind.
        place = record.msg if record.name == _logger.name else record.lineno
        kind = record.name, place, fields.get("reason")
        if len(self._seen) > _MAX_KINDS:
            self._seen.clear()
        since, count = self._seen.get(kind, (record.created, 0))
        if record.created - since > _WINDOW:
            if count > self._burst:
                record.fields = fields | {"suppressed": count - self._burst}
            since, count = record.created, 0
        self._seen[kind] = since, count + 1
        return count < self._burst


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname.lower(), "logger": record.name}
        head["event"] = record.getMessage()
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(head | fields, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        clock = time[11:19]  # HH:MM:SS
        return " ".join([clock, head["level"], head["event"], *pairs])


def start(log_format: str | None, quiet: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter(log_format == "json" if log_format else not sys.stderr.isatty())
    )
    handler.addFilter(RateLimit())
    # Libraries stay at WARNING: below that, Kafka's client may print what it sends to log in.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(logging.WARNING if quiet else logging.INFO)
    # A command that runs once reports Kafka's failures itself, in one line.
    logging.getLogger("kafka").setLevel(logging.CRITICAL + 1 if quiet else logging.WARNING)
