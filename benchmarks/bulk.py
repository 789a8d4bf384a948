"""Fills a topic with millions of messages, faster than kafka-python can."""

from confluent_kafka import Producer

import gglm
from gglm_connectors.streams.messages import encode


def fill(broker, topic, messages, streams, locations, memory):
    """Each stream walks round the same simulated counts from its own starting point."""
    rows = gglm.Simulator.random(locations=locations, memory=memory).draw(100_003).tolist()
    producer = Producer({"bootstrap.servers": broker.address, "enable.idempotence": True})
    for index in range(messages):
        step, stream = divmod(index, streams)
        producer.produce(topic, encode(step, rows[(step + 97 * stream) % len(rows)]), f"s{stream}")
        if index % 50_000 == 0:
            producer.flush()
    assert producer.flush(60) == 0
