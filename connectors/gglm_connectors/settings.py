"""Every option, declared once. Each is a flag and a key of the TOML file; see docs/options.md."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from gglm_connectors import units


def option(
    default: Any,
    help: str,
    *,
    parse: Callable[[str], Any] | None = None,
    least: float | None = None,
    most: float | None = None,
) -> Any:
    """With `parse`, the option is written as text, and so is its default."""
    value = parse(default) if parse and default is not None else default
    metadata = {"help": help, "shown": default, "parse": parse, "least": least, "most": most}
    return field(default=value, metadata=metadata)


def _dispersion(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is neither 'auto' nor a number") from None


def names(text: str) -> tuple[str, ...]:
    found = tuple(name.strip() for name in text.split(","))
    if not all(found) or len(set(found)) < len(found):
        raise ValueError(f"{text!r} is not a list of different names, with commas between")
    return found


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"{text!r} is not an address such as 127.0.0.1:9464")
    return host.strip("[]") or "127.0.0.1", int(port)


@dataclass(frozen=True)
class Model:
    """Model"""

    memory: int = option(1, "How many past steps influence the next.")
    epsilon: float = option(0.05, "The chance that any interval of a stream ever misses.")
    method: Literal["efficient", "advanced", "basic"] = option(
        "efficient", "The paper's advanced and basic methods need both limits below."
    )
    horizon: int | None = option(None, "The number of steps at which bounds should be tightest.")
    dispersion: float | str = option(
        "auto", "An upper limit on variance over mean (1 is Poisson), or auto.", parse=_dispersion
    )
    weights: Literal["variance", "unit"] | None = option(
        None, "Of steps in the estimate. By default variance for efficient, and otherwise unit."
    )
    max_baseline: float | None = option(None, "A known limit on each baseline.")
    max_branching: float | None = option(
        None, "A known limit on each location's summed influences."
    )

    def keywords(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Input:
    """Steps and limits"""

    step: units.Span | None = option(
        None, "The time between steps, such as 10min. Inferred if not given.", parse=units.span
    )
    locations: tuple[str, ...] | None = option(
        None, "The locations' names, in order, with commas between.", parse=names
    )
    max_locations: int = option(20_000, "The most locations in one stream.", least=1)
    max_memory: int = option(
        "2GB", "The most memory for the models of one file or partition.", parse=units.size
    )


@dataclass(frozen=True)
class Messages:
    """Messages"""

    reorder_window: int = option(
        3, "How many later messages may pass before a step counts as missing.", least=1, most=1000
    )
    max_streams: int = option(2000, "The most streams in one partition.", least=1)
    max_message_size: int = option("1MB", "Larger messages are rejected.", parse=units.size)


@dataclass(frozen=True)
class Kafka:
    """Kafka"""

    bootstrap: tuple[str, ...] | None = option(None, "Brokers, as HOST:PORT,…", parse=names)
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
class Serving:
    """Serving"""

    listen: tuple[str, int] = option("127.0.0.1:9464", "Where to serve HTTP.", parse=_address)
    solve_every: float = option("5s", "How often to renew the bounds.", parse=units.seconds)
    max_series: int = option(30_000, "The budget of Prometheus series for bounds.", least=0)
    stuck_after: float = option(
        "60s", "/healthz fails when the loop has stood still for this long.", parse=units.seconds
    )
    log_format: Literal["json", "text"] | None = option(None, "By default text on a terminal.")


@dataclass(frozen=True)
class Daemon:
    """State and group"""

    state: str = option("gglm-state", "The folder or URI that holds the checkpoints.")
    checkpoint_every: float = option("30s", "How often to save the state.", parse=units.seconds)
    keep_checkpoints: int = option(3, "How many to keep for each partition.", least=2)
    group: str | None = option(None, "The consumer group. By default gglm-TOPIC.")
    session_timeout: float = option(
        "30s", "How long a silent member keeps its partitions.", parse=units.seconds
    )
    on_lost_offsets: Literal["stop", "continue", "restart"] = option(
        "stop", "What to do when the log no longer matches the checkpoint."
    )
    dead_letter_topic: str | None = option(None, "Where to copy rejected messages.")
