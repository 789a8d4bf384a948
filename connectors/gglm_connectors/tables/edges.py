"""An edge list, in any format that a table may have."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from gglm_connectors.errors import UsageError
from gglm_connectors.options.groups import FileOptions
from gglm_connectors.tables.formats.detect import InputFile
from gglm_connectors.tables.notes import Notes

_HEADINGS = [("from", "to"), ("source", "target")]


def read_edges(path: Path) -> list[tuple[str, str]]:
    edges = []
    with TemporaryDirectory(prefix="gglm-") as scratch:
        for frame in InputFile(path, FileOptions(), Path(scratch)).frames(Notes()):
            names = {name.lower(): name for name in frame.names}
            pair = next((pair for pair in _HEADINGS if names.keys() >= set(pair)), None)
            if pair is None:
                raise UsageError(f"--neighbours {path} needs a header with the columns from and to")
            columns = [frame[names[name]].cast(pa.string()).to_pylist() for name in pair]
            for row, (source, target) in enumerate(zip(*columns, strict=True)):
                if source and target:
                    edges.append((source, target))
                elif source or target:
                    raise UsageError(f"{frame.where(row)}: an edge needs both its ends")
    if not edges:
        raise UsageError(
            f"--neighbours {path} has no edges. For no links at all, list one from a location "
            f"to itself"
        )
    return edges
