"""From keyed messages to estimators: decoding, order and gaps."""
