"""Kafka as a source of messages and as a destination."""
