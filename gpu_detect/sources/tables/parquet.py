"""A Parquet file, or a folder whose files may differ in their columns and lie in partitions."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_detect.errors import InputError
from gpu_detect.sources.errors import NoReadings
from gpu_detect.sources.tables.columns import Batch, Origin, make_batch, sample_rows
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.spill import Spill

BATCH_CELLS, FEWEST_ROWS = 1 << 19, 256
# Arrow holds a page and a dictionary of each column that it is reading, a few MB in all.
COLUMNS_AT_ONCE = 16


def is_parquet(path: Path) -> bool:
    if path.is_dir() or path.suffix.lower() in (".parquet", ".pq"):
        return True
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


class Parquet:
    layout = None

    def __init__(self, path: Path, notes: Notes) -> None:
        import pyarrow.parquet as pq

        self._notes = notes
        with _explained():
            partitions, self._files = _list_folder(path) if path.is_dir() else ([], {str(path): {}})
            schemas, self._length = list[pa.Schema](), 0
            for name in self._files:
                with pq.ParquetFile(name) as file:
                    self._length += file.metadata.num_rows
                    schemas += [] if file.schema_arrow in schemas[-1:] else [file.schema_arrow]
            self._schema = _united([*schemas, *partitions]) if path.is_dir() else schemas[0]
        self._batch_rows = max(FEWEST_ROWS, BATCH_CELLS // max(1, len(self._schema)))

    def sample_and_batches(self) -> tuple[Batch, Iterable[Batch]]:
        """A small table is its own sample and its only batch, and is read once."""
        if not self._length:
            raise NoReadings("it has no rows")
        batches = (self._batch(table, rows) for table, rows in self._tables())
        if self._length <= self._batch_rows:
            [whole] = batches
            return whole, [whole]
        wanted = sample_rows(self._length, len(self._schema))
        parts = [
            table.take(wanted[(rows[0] <= wanted) & (wanted <= rows[-1])] - rows[0])
            for table, rows in self._tables()
            if wanted.searchsorted(rows[0]) < wanted.searchsorted(rows[-1], "right")
        ]
        return self._batch(pa.concat_tables(parts).combine_chunks(), wanted), batches

    def _batch(self, table: pa.Table, rows: np.ndarray) -> Batch:
        header = ["" if name.startswith("__index_level_") else name for name in self._schema.names]
        return make_batch(header, table.columns, Origin("row", rows + 1), self._notes)

    def _tables(self) -> Iterator[tuple[pa.Table, np.ndarray]]:
        """A batch at a time, with the numbers of its rows. Small files share a batch."""
        held, start, stop = list[pa.Table](), 0, 0
        for name, partition in self._files.items():
            with _explained():
                for table in _read(name, self._batch_rows):
                    held.append(self._conformed(table, partition))
                    stop += len(table)
                    if stop - start >= self._batch_rows:
                        yield pa.concat_tables(held), np.arange(start, stop)
                        held, start = [], stop
        if stop > start:
            yield pa.concat_tables(held), np.arange(start, stop)

    def _conformed(self, table: pa.Table, partition: dict[str, Any]) -> pa.Table:
        if table.schema == self._schema:
            return table
        held = dict(zip(table.column_names, table.columns, strict=True))
        columns = [
            held[field.name].cast(field.type, safe=False)
            if field.name in held
            else pa.repeat(pa.scalar(partition.get(field.name)).cast(field.type), len(table))
            for field in self._schema
        ]
        return pa.table(columns, self._schema)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it cannot be read as Parquet: {error}") from None


def _list_folder(path: Path) -> tuple[list[pa.Schema], dict[str, dict[str, Any]]]:
    """A schema with the columns of any hive partitions, and each file with its values of them."""
    import pyarrow.dataset as ds

    folder = ds.dataset(path, format="parquet", partitioning="hive")
    parts = folder.get_fragments()
    return [folder.schema], {p.path: ds.get_partition_keys(p.partition_expression) for p in parts}


def _united(schemas: list[pa.Schema]) -> pa.Schema:
    """Without dictionaries or a ban on nulls, since files of one table may differ in those."""
    loose = [
        pa.schema(
            [
                (
                    field.name,
                    field.type.value_type if pa.types.is_dictionary(field.type) else field.type,
                )
                for field in schema
            ]
        )
        for schema in schemas
    ]
    return pa.unify_schemas(loose, promote_options="permissive")


def _read(name: str, rows: int) -> Iterator[pa.Table]:
    """A wide file is read a few columns at a time, and its rows are put together from a spill."""
    import pyarrow.parquet as pq

    # With a buffer, even a huge group of rows is read a page at a time.
    with pq.ParquetFile(name, buffer_size=1 << 16, pre_buffer=False) as file:
        names = file.schema_arrow.names
        is_small = file.metadata.num_rows <= rows
        if is_small or len(names) <= COLUMNS_AT_ONCE or len(set(names)) < len(names):
            yield from map(pa.table, file.iter_batches(rows, use_threads=False))
            return
        for group in range(file.num_row_groups):
            spill, strips = Spill(), []
            for first in range(0, len(names), COLUMNS_AT_ONCE):
                columns = names[first : first + COLUMNS_AT_ONCE]
                batches = file.iter_batches(rows, [group], columns, use_threads=False)
                strips.append([spill.keep(_serialized(batch)) for batch in batches])
            for parts in zip(*strips, strict=True):
                tables = [pa.ipc.open_stream(pa.py_buffer(part[:])).read_all() for part in parts]
                yield pa.table([cells for table in tables for cells in table.columns], names)


def _serialized(batch: pa.RecordBatch) -> np.ndarray:
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema) as writer:
        writer.write_batch(batch)
    return np.frombuffer(sink.getvalue(), np.uint8)
