"""The loop that `run`, `demo` and a Kafka `replay` share, and what it publishes."""
