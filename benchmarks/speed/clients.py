"""Would the daemon's loop gain from confluent-kafka? Each client feeds it through a source."""

import time

import confluent_kafka

from benchmarks.speed.daemon import filled, kafka
from gglm_connectors import settings
from gglm_connectors.kafka.range import RangeSource
from gglm_connectors.models import Recipe
from gglm_connectors.service import runtime
from gglm_connectors.service.loop import Loop
from gglm_connectors.service.source import Assigned, Ended, Records
from gglm_connectors.service.status import Status
from gglm_connectors.streams.messages import Stored
from gglm_connectors.streams.partition import Topic
from gglm_connectors.streams.stream import Rules


class ConfluentSource:
    """One partition from start to end, with no group and no handling of faults."""

    def __init__(self, address, topic, messages):
        config = {"bootstrap.servers": address, "group.id": "unused", "fetch.queue.backoff.ms": 10}
        self._client, self._topic, self._left = confluent_kafka.Consumer(config), topic, messages
        self._first = [Assigned(Topic(topic, None, 1), frozenset([0]))]

    def poll(self, timeout):
        if self._first or not self._left:
            return [self._first.pop() if self._first else Ended()]
        found = self._client.consume(min(10_000, self._left), timeout)
        self._left -= len(found)
        return [Records(0, [Stored(m.offset(), m.key(), m.value()) for m in found])]

    def seek(self, partition, offset, recheck):
        self._client.assign([confluent_kafka.TopicPartition(self._topic, partition, offset)])

    def commit(self, offsets):
        pass

    def close(self):
        self._client.close()


def rows(messages=2_000_000):
    rules, rates = (
        Rules(Recipe(settings.Model(memory=5)), settings.Input(), settings.Messages()),
        [],
    )
    runtime.prepare()
    with kafka() as broker:
        topic = filled(broker, messages, 1, 5)
        ours = RangeSource(settings.Kafka((broker.address,), topic), None, None, None)
        for source in (ours, ConfluentSource(broker.address, topic, messages)):
            start, status = time.monotonic(), Status()
            Loop(source, rules, status).run()
            assert status.messages == messages
            rates.append(messages / (time.monotonic() - start))
    measured, peer = f"{rates[1]:,.0f} messages/s", f"on kafka-python, {rates[0]:,.0f}"
    yield "the loop on confluent-kafka", measured, peer, f"gain {rates[1] / rates[0]:.2f}"
