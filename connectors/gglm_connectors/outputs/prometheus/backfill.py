"""The live metrics at the data's own times, for `promtool tsdb create-blocks-from openmetrics`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from gglm_connectors.errors import UsageError
from gglm_connectors.outputs import atomic_files
from gglm_connectors.outputs.history import HistoryPoint, Sink
from gglm_connectors.outputs.prometheus import series, text_format
from gglm_connectors.spool import Spool


@contextmanager
def to_file(path: Path, budget: int) -> Iterator[Sink]:
    """The format wants each series' points together, so they are sorted on disk first."""
    heads: dict[str, str] = {}
    with (
        atomic_files.replacing(path) as draft,
        TemporaryDirectory(prefix="gglm-") as scratch,
        closing(Spool(Path(scratch), "family, series, time, value")) as spool,
    ):

        def add(point: HistoryPoint) -> None:
            if point.time is None:
                raise UsageError("--openmetrics needs times, but these steps are only numbered")
            seconds = point.time.timestamp()
            for family in series.families({point.stream: point.snapshot}, budget):
                name = family.name.removesuffix("_total")
                heads[name] = family.head(name)
                spool.add(
                    (name, f"{family.name}{{{labels}}}", seconds, text_format.number(value))
                    for labels, value in family.samples
                )

        yield add
        batches = spool.select("SELECT * FROM rows ORDER BY family, series, time")
        with open(draft, "w", encoding="utf-8", newline="\n") as file:
            for family, key, time, value in chain.from_iterable(batches):
                file.write(heads.pop(family, ""))  # before a family's first point only
                file.write(f"{key} {value} {time:.3f}\n")
            file.write("# EOF\n")
