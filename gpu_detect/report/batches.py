"""Reading a result's events: whole, or a batch at a time so that memory does not grow."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from gpu_detect.archive.results import Damaged, Run
from gpu_detect.errors import InputError
from gpu_detect.sources.labels import MEASURES

BATCH_ROWS = 1 << 18


def event_batches(run: Run) -> Iterator[pa.Table]:
    """At least one table, so that an empty result still shows its columns."""
    with _opened(run) as file:
        if not file.metadata.num_rows:
            yield file.schema_arrow.empty_table()
        for batch in file.iter_batches(BATCH_ROWS):
            yield pa.Table.from_batches([batch])


def all_events(run: Run) -> pa.Table:
    """Each column is in one piece, which NumPy can view, and holds each name once."""
    with _opened(run) as file:
        schema = file.schema_arrow
    names = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    with _opened(run, read_dictionary=names) as file:
        columns = {name: file.read([name])[name].combine_chunks() for name in schema.names}
    return pa.table(columns, metadata=schema.metadata)


@contextmanager
def _opened(run: Run, read_dictionary: list[str] | None = None) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(run.events_path, read_dictionary=read_dictionary) as file:
            if absent := {"channel", "index", *MEASURES} - set(file.schema_arrow.names):
                raise Damaged(run.events_path, f"it has no column {min(absent)}")
            yield file
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read {run.events_path}: {error}. Run the scan again") from None
