"""Reading events.parquet: whole, or a batch at a time so that memory does not grow."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gpu_detect.archive.results import Damaged
from gpu_detect.errors import InputError
from gpu_detect.kernels.contract import EVENT
from gpu_detect.sources.labels import MEASURES
from gpu_detect.sources.source import Source

BATCH_ROWS = 1 << 16
CHANNEL_KEYS = ("variable", "channel")  # the columns that tell channels apart, where present


def event_batches(path: Path, columns: list[str] | None = None) -> Iterator[pa.Table]:
    """At least one table, so that an empty result still shows its columns.

    Of `columns`, those that the table lacks are left out.
    """
    with _opened(path, buffer_size=1 << 16, pre_buffer=False) as file:
        columns = columns and [name for name in columns if name in file.schema_arrow.names]
        if not file.metadata.num_rows:
            yield file.read(columns)
        for batch in file.iter_batches(BATCH_ROWS, columns=columns):
            yield pa.Table.from_batches([batch])


def all_events(path: Path) -> pa.Table:
    """Each column is in one piece, which NumPy can view, and holds each name once."""
    with _opened(path) as file:
        schema = file.schema_arrow
    texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    with _opened(path, read_dictionary=texts) as file:
        read = {name: file.read([name])[name].combine_chunks() for name in schema.names}
    return pa.table(read, metadata=schema.metadata)


@contextmanager
def _opened(path: Path, **options: Any) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, **options) as file:
            if absent := {"channel", "index", *MEASURES} - set(file.schema_arrow.names):
                raise Damaged(path, f"it has no column {min(absent)}")
            yield file
    except (pa.ArrowException, OSError) as error:
        if number := getattr(error, "errno", None):  # Arrow's own OSErrors, for bad bytes, lack one
            raise InputError(f"cannot read {path}: {os.strerror(number)}") from None
        raise Damaged(path, str(error)) from None


def records(dtype: np.dtype, **columns: Any) -> np.ndarray:
    """Rows with these columns, and zeros in the others."""
    rows = np.zeros(len(next(iter(columns.values()))), dtype)
    for name, values in columns.items():
        rows[name] = values
    return rows


def probe(source: Source, **columns: np.ndarray) -> pd.DataFrame:
    """The table for made-up events, which tells the labels of channels or the times of samples."""
    return source.table(records(EVENT, **columns), position=False)
