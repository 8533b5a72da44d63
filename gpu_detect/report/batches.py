"""A result's events a batch at a time, so that memory does not grow with their number."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from gpu_detect.archive.results import Damaged, Run
from gpu_detect.errors import InputError
from gpu_detect.sources.labels import MEASURES

BATCH_ROWS = 1 << 18


def event_batches(run: Run) -> Iterator[pa.Table]:
    """At least one table, so that an empty result still shows its columns."""
    try:
        with pq.ParquetFile(run.events_path) as file:
            if absent := {"channel", "index", *MEASURES} - set(file.schema_arrow.names):
                raise Damaged(run.events_path, f"it has no column {min(absent)}")
            if not file.metadata.num_rows:
                yield file.schema_arrow.empty_table()
            for batch in file.iter_batches(BATCH_ROWS):
                yield pa.Table.from_batches([batch])
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot read {run.events_path}: {error}. Run the scan again") from None
