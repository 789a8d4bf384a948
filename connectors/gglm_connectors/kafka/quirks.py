"""Every use of kafka-python's private parts. They are why its version is held to 3.0."""

from typing import Any

from kafka import KafkaConsumer

from gglm_connectors.streams.partition import Topic


def new_consumer(config: dict[str, Any]) -> Any:
    """The client accepts `allow_auto_create_topics` but does not pass it on to where it is used."""
    consumer = KafkaConsumer(**config)
    consumer._cluster.config["allow_auto_create_topics"] = False
    return consumer


def describe(consumer: Any, name: str) -> Topic:
    """No public call gives the id of the topic that this very client fetches from."""
    topic_id = consumer._cluster.topic_id(name)
    partitions = consumer._cluster.partitions_for_topic(name) or ()
    return Topic(name, topic_id and str(topic_id), len(partitions))


def keep_joining(consumer: Any) -> None:
    """Ask again for a join that is under way.

    If a join begun by a change of metadata ends between two polls, the client misses the result.
    Without a new request it would stay without partitions and heartbeats for good.
    """
    if consumer._coordinator.rejoining:
        consumer._coordinator.request_rejoin()


def limit_fetch_wait(consumer: Any, milliseconds: int) -> None:
    """How long a broker may hold a fetch that finds nothing.

    A fetch leaves out partitions whose records are still buffered, and a broker gets one fetch at a
    time. So a fetch for a quiet partition makes a busy one wait this long after every batch.
    """
    consumer._fetcher.config["fetch_max_wait_ms"] = milliseconds
