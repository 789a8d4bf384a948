"""Files of counts, read in constant memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv, parquet

from gglm_connectors import settings
from gglm_connectors.errors import Mistake
from gglm_connectors.grid import Grid, usual_stride


class Table:
    def __init__(self, path: Path, wanted: settings.Input) -> None:
        self._path, self.notes, self.progress = path, list[str](), 0.0
        first = next(self._batches(), None)
        if first is None:
            raise Mistake(f"{path} has no rows")
        names = first.schema.names
        self._timed = pa.types.is_timestamp(first.schema.types[0])
        self._skip = int(self._timed or names[0].lower() in ("t", "time", "step"))
        self.locations, self.grid = tuple(names[self._skip :]), Grid()
        if self._timed:
            ticks = self._ticks(first)[:1000].tolist()
            self.grid = Grid.through("microsecond", usual_stride(ticks), ticks)

    def blocks(self) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        done = 0
        for batch in self._batches():
            ticks = self._ticks(batch) if self._skip else np.arange(done, done + len(batch))
            columns = [c.to_numpy(zero_copy_only=False) for c in batch.columns[self._skip :]]
            yield self.grid.locate(ticks)[0], np.column_stack(columns)
            done += len(batch)

    def _ticks(self, batch: pa.RecordBatch) -> NDArray[np.int64]:
        column = batch.column(0)
        return np.asarray(
            (column.cast(pa.timestamp("us")) if self._timed else column).cast("int64")
        )

    def _batches(self) -> Iterator[pa.RecordBatch]:
        try:
            if self._path.suffix == ".parquet":
                yield from parquet.ParquetFile(self._path).iter_batches()
            else:
                yield from csv.open_csv(self._path)
        except (OSError, pa.ArrowException) as error:
            raise Mistake(f"{self._path}: {error}") from None
