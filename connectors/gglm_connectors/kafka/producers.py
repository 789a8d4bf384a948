"""Writing to Kafka: a table's rows, and copies of rejected messages."""

import contextlib
import time
from collections.abc import Callable, Iterable
from logging import ERROR
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError

from gglm_connectors.errors import Failure, UsageError
from gglm_connectors.kafka import client
from gglm_connectors.logs import log
from gglm_connectors.options.groups import KafkaOptions
from gglm_connectors.streams.messages import Record, Rejected

_MAX_UNSENT = 8_000_000  # bytes between flushes, since the client's own buffer has no limit
_PER_MESSAGE = 500  # bytes that the client keeps beside a message
_MAX_COPY = 500_000  # bytes of a rejected key or value, to stay below a broker's usual limit
_MAX_DETAIL = 500  # characters of the reason, which may quote the message
# The loop stands still while a dead letter waits for the brokers. So the wait is short, and after a
# failure none is tried for a while.
_DEAD_LETTER_WAIT = 5  # seconds
_PAUSE = 10.0  # seconds


def produce(kafka: KafkaOptions, key: str, values: Iterable[bytes], compression: str) -> int:
    """Send the values in order, and return their number once the brokers have them all."""
    topic, failures, sent, unsent = client.topic_of(kafka), list[Exception](), 0, 0
    codec = None if compression == "none" else compression
    # A file is sent in bulk, so larger batches are worth a short delay. `max_block_ms` is a quarter
    # of the default minute, so that a missing topic is reported sooner.
    config = {"compression_type": codec, "linger_ms": 20, "batch_size": 2**18}
    try:
        producer = KafkaProducer(**client.connection(kafka), **config, max_block_ms=15_000)
    except (KafkaError, OSError) as error:
        raise Failure(client.unreachable(kafka, type(error).__name__)) from None
    try:
        for value in values:
            producer.send(topic, key=key.encode(), value=value).add_errback(failures.append)
            sent, unsent = sent + 1, unsent + len(value) + _PER_MESSAGE
            if unsent > _MAX_UNSENT:
                producer.flush()
                unsent = 0
            if failures:
                break
        producer.flush()
    except KafkaError as error:
        failures.append(error)
    finally:
        producer.close(timeout=5)  # after a failure, unsent messages must not hold up the exit
    if failures:
        raise Failure(
            f"writing to topic {topic!r} failed within the first {sent + 1:,} messages: "
            f"{failures[0]}. Sending the file again is safe: repeated steps are dropped"
        )
    return sent


class DeadLetterTopic:
    """Copies arrive at least once. A failure calls `on_failure`, and never stops the daemon."""

    def __init__(self, kafka: KafkaOptions, topic: str, on_failure: Callable[[], None]) -> None:
        if client.check_topic(topic, "--dead-letter-topic") == kafka.topic:
            raise UsageError("--dead-letter-topic must differ from --topic")
        self._config, self._source = client.connection(kafka), client.topic_of(kafka)
        self._topic, self._on_failure = topic, on_failure
        self._producer: Any = None
        self._unsent, self._paused_until = 0, 0.0

    def send(self, partition: int, record: Record, why: Rejected) -> None:
        if time.monotonic() < self._paused_until:
            self._on_failure()
            return
        key, value = (part and part[:_MAX_COPY] for part in (record.key, record.value))
        facts = {"reason": why.reason, "detail": why.detail[:_MAX_DETAIL], "topic": self._source}
        facts |= {"partition": str(partition), "offset": str(record.offset)}
        if (key, value) != (record.key, record.value):
            facts["truncated"] = "true"
        headers = [(f"gglm.{name}", text.encode(errors="replace")) for name, text in facts.items()]
        # The client refuses a message with neither key nor value.
        key = b"" if key is None and value is None else key
        try:
            self._producer = self._producer or KafkaProducer(
                **self._config, max_block_ms=1000 * _DEAD_LETTER_WAIT
            )
            sending = self._producer.send(self._topic, key=key, value=value, headers=headers)
            sending.add_errback(self._failed)
        except (KafkaError, OSError) as error:
            self._failed(error)
        self._unsent += len(value or b"") + _PER_MESSAGE
        if self._unsent > _MAX_UNSENT:
            self.flush()

    def flush(self) -> None:
        if self._producer and self._unsent:
            self._unsent = 0
            try:
                self._producer.flush(timeout=_DEAD_LETTER_WAIT)
            except KafkaError as error:
                self._failed(error)

    def close(self) -> None:
        if self._producer:
            with contextlib.suppress(KafkaError):
                self._producer.close(timeout=client.CLOSE_TIMEOUT)

    def _failed(self, error: Exception) -> None:
        self._on_failure()
        self._paused_until = time.monotonic() + _PAUSE
        log(ERROR, "dead letter not sent", topic=self._topic, why=str(error))
