"""Every option, declared once. Each is a flag and a key of the TOML file; see docs/options.md.

The defaults are released. The limits `least` and `most` refuse values that cannot work, or that
would cost so much that they are more likely slips.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from gglm_connectors.options import parsers, units


def option(
    default: Any,
    help: str,
    *,
    parse: Callable[[str], Any] | None = None,
    least: float | None = None,
    most: float | None = None,
    repeats: bool = False,
) -> Any:
    """With `parse`, the option is written as text, and so is its default.

    A flag that `repeats` is parsed as a JSON list of its values, as a list in the file is.
    """
    value = parse(default) if parse and default is not None else default
    metadata = {"help": help, "shown": default, "parse": parse, "least": least, "most": most}
    return field(default=value, metadata=metadata | {"repeats": repeats})


@dataclass(frozen=True)
class ColumnOptions:
    """The part of a model that decides how a table is read."""

    family: Literal["poisson", "bernoulli", "categorical"] = option(
        "poisson", "Counts, two states, or several states."
    )
    states: tuple[str, ...] | None = option(
        None,
        "Their names, the ground state first, or their number. Inferred from a file.",
        parse=parsers.states,
    )
    covariates: tuple[str, ...] | None = option(
        None, "Columns that are inputs known before each step, not locations.", parse=parsers.names
    )


@dataclass(frozen=True)
class ModelOptions(ColumnOptions):
    """The fields of `gglm.Options`, as they are written on the command line."""

    memory: int = option(1, "How many past steps influence the next.")
    epsilon: float = option(
        0.05,
        "The chance that any interval of a stream ever misses. For fit, that a given one does.",
    )
    candidates: float = option(
        1.0, "If the model was picked from this many on the same data, they share --epsilon."
    )
    method: Literal["efficient", "advanced", "basic"] = option(
        "efficient", "The paper's advanced and basic methods need both limits below."
    )
    horizon: int | None = option(None, "The number of steps at which bounds should be tightest.")
    dispersion: float | str = option(
        "auto",
        "An upper limit on variance over mean (1 is Poisson), or auto.",
        parse=parsers.dispersion,
    )
    weights: Literal["variance", "unit"] | None = option(
        None, "Of steps in the estimate. By default variance for efficient, and otherwise unit."
    )
    max_baseline: float | None = option(None, "A known limit on each baseline.")
    max_branching: float | None = option(
        None, "A known limit on each location's summed influences."
    )
    on_change: Literal["alarm", "restart"] = option(
        "alarm", "After a change, only say so, or also begin again."
    )
    signed: bool = option(False, "Allow negative influences.")
    lags: tuple[tuple[int, int], ...] | None = option(
        None,
        "Instead of --memory: ranges of lags that share an influence, as in 1,2-3,4-7.",
        parse=parsers.lags,
    )
    neighbours: Path | None = option(
        None, "An edge list, from,to, or a matrix: who may influence whom, beside itself."
    )
    season: tuple[parsers.Season, ...] | None = option(
        None,
        "Periods of the baseline, in steps or as durations, perhaps with knots: 1d:24,1w.",
        parse=parsers.seasons,
    )
    drift: units.Span | None = option(
        None,
        "Let the baseline be any line within each span, in steps or as a duration. "
        "For replay and run.",
        parse=units.span,
    )
    shared_weights: Literal["auto", "always", "never"] = option(
        "auto", "One weight for all locations: far faster and smaller, but bounds may be wider."
    )
    contrasts: Any = option(
        None, "Named sums to bound, as JSON; easier in the config file.", parse=parsers.document
    )


@dataclass(frozen=True)
class FileOptions:
    """How files are read."""

    events: bool = option(False, "Each row is one event.")
    bin: units.Span | None = option(
        None,
        "Add events or steps up in bins of this length, such as 10min or 1month.",
        parse=units.span,
    )
    grid: float | None = option(
        None, "Count events in cells of this many degrees.", least=1e-5, most=360
    )
    top: int | None = option(None, "Keep only this many of the busiest locations.", least=1)
    cumulative: bool = option(False, "Values are running totals, like Prometheus counters.")
    absent: Literal["missing", "zero"] = option(
        "missing", "What an empty or absent cell of a table means."
    )
    missing: tuple[str, ...] | None = option(
        None,
        "More marks of a missing count, such as <5 or -999; negative stands for any below 0.",
        parse=parsers.marks,
        repeats=True,
    )
    where: tuple[parsers.Condition, ...] | None = option(
        None,
        "Keep only the rows with COLUMN=VALUE, or COLUMN!=VALUE. It may be repeated.",
        parse=parsers.conditions,
        repeats=True,
    )
    from_: str | None = option(
        None, "Start at this time, step or Kafka offset; for Prometheus also an age, as 7d."
    )
    until: str | None = option(None, "Stop before this time, step, Kafka offset or age.")
    time_column: tuple[str, ...] | None = option(
        None, "Its name, the names of its parts, or none.", parse=parsers.names
    )
    location_column: str | None = option(None, "Of events or of a long table.")
    count_column: str | None = option(
        None, "Of a long table, or of rows that stand for several events."
    )
    run_column: str | None = option(
        None, "Tells apart independent runs, trials or devices that share one model."
    )
    coordinate_columns: tuple[str, ...] | None = option(
        None, "For --grid: latitude,longitude.", parse=parsers.names
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = option(None, "For dates such as 01/02/2026.")
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = option(
        None, "What the numbers in the time column count."
    )
    time_format: str | None = option(None, "How times are spelt, as in %y%m%d %H%M%S.")
    weeks: Literal["iso", "mmwr"] | None = option(None, "The calendar of numbered weeks.")
    decimal: Literal[".", ","] | None = option(None, "The decimal mark.")
    delimiter: str | None = option(
        None, "Between cells: one character, or tab.", parse=parsers.delimiter
    )
    header_line: int | None = option(
        None, "The line with the columns' names; 0 for none.", least=0, most=10_000
    )
    encoding: str | None = option(None, "Of a text file that is not Unicode, such as cp1251.")

    @property
    def named_columns(self) -> list[str]:
        """The columns that these options give a role."""
        names = [self.location_column, self.count_column, self.run_column]
        names += [*(self.time_column or ()), *(self.coordinate_columns or ())]
        return [name for name in names if name and name != "none"]


@dataclass(frozen=True)
class InputOptions:
    """Steps, locations and limits, for files and messages alike."""

    step: units.Span | None = option(
        None, "The time between steps, such as 10min. Inferred if not given.", parse=units.span
    )
    locations: tuple[str, ...] | None = option(
        None, "The locations' names, in order, with commas between.", parse=parsers.names
    )
    timezone: str | None = option(
        None,
        "Of times with no offset, of calendar bins and of seasons, such as Europe/Berlin.",
        parse=parsers.zone,
    )
    max_locations: int = option(20_000, "The most locations in one stream.", least=1)
    max_memory: int = option(
        "2GB", "The most memory for the models of one file or partition.", parse=units.size
    )


@dataclass(frozen=True)
class MessageOptions:
    """How a partition treats its messages."""

    reorder_window: int = option(
        3, "How many later messages may pass before a step counts as missing.", least=1, most=1000
    )
    max_streams: int = option(2000, "The most streams in one partition.", least=1)
    max_message_size: int = option("1MB", "Larger messages are rejected.", parse=units.size)
    on_new_location: Literal["reject", "ignore", "restart"] | None = option(
        None,
        "What a location that the stream lacks does. By default reject, and for Prometheus ignore.",
    )
    expire_after: float | None = option(
        None, "Retire a stream that is silent this long, by the log's times.", parse=units.seconds
    )


@dataclass(frozen=True)
class KafkaOptions:
    """How to reach the topic."""

    bootstrap: tuple[str, ...] | None = option(None, "Brokers, as HOST:PORT,…", parse=parsers.names)
    topic: str | None = option(None, "The topic of counts.")
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = option(
        "PLAINTEXT", "How to talk to the brokers."
    )
    ssl_ca_file: Path | None = option(None, "Certificates to trust instead of the system's.")
    ssl_cert_file: Path | None = option(None, "The client's certificate.")
    ssl_key_file: Path | None = option(None, "The client's key.")
    ssl_password_file: Path | None = option(None, "The key's password; or set GGLM_SSL_PASSWORD.")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = option(
        "PLAIN", "How to log in."
    )
    sasl_username: str | None = option(None, "Who logs in.")
    sasl_password_file: Path | None = option(None, "The password; or set GGLM_SASL_PASSWORD.")


@dataclass(frozen=True)
class ServingOptions:
    """The listener, and the solves that it shows."""

    listen: tuple[str, int] = option(
        "127.0.0.1:9464", "Where to serve HTTP.", parse=parsers.address
    )
    solve_every: float = option("5s", "How often to renew the bounds.", parse=units.seconds)
    forecast_steps: int = option(
        1, "How many steps ahead to export forecasts for; 0 for none.", least=0, most=1000
    )
    max_series: int = option(30_000, "The budget of Prometheus series for bounds.", least=0)
    stuck_after: float = option(
        "60s", "/healthz fails when the loop has stood still for this long.", parse=units.seconds
    )
    log_format: Literal["json", "text"] | None = option(None, "By default text on a terminal.")


@dataclass(frozen=True)
class DaemonOptions:
    """The consumer group of `gglm run`, and what it stores."""

    state: str = option("gglm-state", "The folder or URI that holds the checkpoints.")
    checkpoint_every: float = option("30s", "How often to save the state.", parse=units.seconds)
    keep_checkpoints: int = option(3, "How many to keep for each partition.", least=2)
    group: str | None = option(None, "The consumer group. By default gglm-TOPIC.")
    client: Literal["kafka-python", "confluent-kafka"] = option(
        "kafka-python", "The library that reads the topic. The other is faster, and an extra."
    )
    session_timeout: float = option(
        "30s", "How long a silent member keeps its partitions.", parse=units.seconds
    )
    on_lost_offsets: Literal["stop", "continue", "restart"] = option(
        "stop", "What to do when the log no longer matches the checkpoint."
    )
    dead_letter_topic: str | None = option(None, "Where to copy rejected messages.")
    history: Path | None = option(None, "A folder for bounds over time, as Parquet.")
    history_every: float = option("60s", "How often to add each stream to it.", parse=units.seconds)
