"""`gglm run`."""

from contextlib import ExitStack, closing
from logging import INFO, WARNING

from gglm_connectors import logs
from gglm_connectors.errors import UsageError
from gglm_connectors.options import spelling
from gglm_connectors.options.groups import (
    DaemonOptions,
    InputOptions,
    KafkaOptions,
    MessageOptions,
    ModelOptions,
    ServingOptions,
)
from gglm_connectors.options.prometheus import BackfillOptions, PrometheusOptions, reads_prometheus


def run(
    kafka: KafkaOptions,
    prometheus: PrometheusOptions,
    backfill: BackfillOptions,
    model: ModelOptions,
    input_options: InputOptions,
    messages: MessageOptions,
    daemon: DaemonOptions,
    serving: ServingOptions,
) -> None:
    """Read counts from Kafka or Prometheus, and publish live bounds as metrics."""
    from gglm_connectors.daemon.signals import stop_on_signals

    # Before the slow imports, so that an early SIGTERM exits cleanly too.
    stopping = stop_on_signals()

    from gglm_connectors.checkpoints.store import Store
    from gglm_connectors.daemon import warm_up, web
    from gglm_connectors.daemon.loop import Loop
    from gglm_connectors.daemon.solve_scheduler import SolveScheduler
    from gglm_connectors.daemon.status import Status
    from gglm_connectors.jobs.model import load_factory
    from gglm_connectors.kafka.client import topic_of
    from gglm_connectors.kafka.group_source import GroupSource
    from gglm_connectors.kafka.producers import DeadLetterTopic
    from gglm_connectors.listener import listening
    from gglm_connectors.outputs.history import HistoryFolder
    from gglm_connectors.outputs.words.origin import Origin
    from gglm_connectors.prometheus.api import Api
    from gglm_connectors.prometheus.live_source import LiveSource
    from gglm_connectors.prometheus.plan import Plan
    from gglm_connectors.steps.time_grid import TimeGrid
    from gglm_connectors.streams.source import Source
    from gglm_connectors.streams.stream import Rules

    logs.start(serving.log_format)
    from_prometheus = reads_prometheus(prometheus, kafka, daemon)
    rules = Rules(load_factory(model), input_options, messages, absent_is_missing=from_prometheus)
    if step := input_options.step:
        # Otherwise a span that does not suit the step would show only as rejected messages.
        rules.factory.drift_steps(TimeGrid(step.unit, max(round(step.amount), 1)))
    source: Source
    if from_prometheus:
        plan = Plan.of(prometheus, rules, backfill.from_)
        source, name = LiveSource(Api(prometheus, kafka), plan), plan.topic.name
    elif not (kafka.bootstrap or kafka.topic):
        raise UsageError("give both --bootstrap HOST:PORT and --topic NAME, or --prometheus URL")
    else:
        source, name = GroupSource(kafka, daemon), topic_of(kafka)
        if backfill.from_:  # no error, since `replay` may share the config file
            logs.log(WARNING, "--from is ignored: a topic is read from its beginning")
    status, store = Status(), Store(daemon.state, daemon.keep_checkpoints)
    with ExitStack() as stack:
        history = None
        if daemon.history:
            identity = name, rules.factory.description, input_options.step
            history = HistoryFolder(daemon.history, daemon.history_every, identity)
        scheduler = stack.enter_context(
            closing(SolveScheduler(serving.solve_every, serving.forecast_steps, history))
        )
        dead_letters = None
        if daemon.dead_letter_topic:
            dead_letters = DeadLetterTopic(
                kafka, daemon.dead_letter_topic, status.dead_letter_failed
            )
            stack.enter_context(closing(dead_letters))
        loop = Loop(
            source,
            rules,
            status,
            daemon=daemon,
            store=store,
            scheduler=scheduler,
            dead_letters=dead_letters,
        )
        loop.opener.check(name)
        origin = Origin(
            source=prometheus.query or f"topic {name}", options=spelling.as_config(model)
        )
        routes = web.routes(status, scheduler, serving, origin)
        url = stack.enter_context(listening(serving.listen, routes))
        logs.log(INFO, "serving", url=url, topic=name, state=store.place)
        warm_up.prepare()
        loop.run(stopping)
    logs.log(INFO, "stopped")
