"""All of gglm that touches the world: Kafka, files, checkpoints, metrics and the command line.

The command line, messages, metrics and routes are public. These modules are not.
"""
