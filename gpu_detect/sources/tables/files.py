"""A file or folder, as a sample from all along it and as batches of bounded size."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from gpu_detect.errors import InputError
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.across import Across, is_one_signal
from gpu_detect.sources.tables.columns import Batch, Origin, make_batch
from gpu_detect.sources.tables.decoding import decoded, file_bytes
from gpu_detect.sources.tables.delimited import text_batch
from gpu_detect.sources.tables.layout import Layout, find_layout
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.text import HEAD_LINES, Piece, Text

T = TypeVar("T")

# A piece is about 64 kB of text, or as many typed cells as that would hold.
PIECE_CELLS, FEWEST_ROWS = 1 << 13, 16
PIECES = 64  # in a batch, and at most in a sample
HEAD_BYTES = 1 << 18  # which bounds the search for the header among thousands of columns...
FEWEST_HEAD_LINES = 10  # ...down to this
FIRST_CHUNKS = 64  # in which a second line must begin, unless the file is one long signal


class Table:
    """A subclass gives the rows in small pieces, and joins any of them into a batch."""

    layout: Layout | None = None  # of text
    most_pieces = PIECES

    def pieces(self) -> Iterator[Any]:
        raise NotImplementedError

    def join(self, pieces: list[Any], notes: Notes) -> Batch:
        raise NotImplementedError

    def sample_and_batches(self, notes: Notes) -> tuple[Batch, Iterable[Batch]]:
        """A small table is its own sample and its only batch, and is read once."""
        kept, is_whole = _thinned(self.pieces(), self.most_pieces)
        if not kept:
            raise InputError("it has no rows")
        sample = self.join(kept, notes if is_whole else Notes())
        if is_whole:
            return sample, [sample]
        return sample, self._batches(notes)

    def _batches(self, notes: Notes) -> Iterator[Batch]:
        pieces = self.pieces()
        while group := list(islice(pieces, self.most_pieces)):
            yield self.join(group, notes)
        pa.default_memory_pool().release_unused()


def _thinned(pieces: Iterator[T], most: int) -> tuple[list[T], bool]:
    """Evenly spaced pieces with the first and the last, and whether those are all."""
    kept, last, step = list[T](), list[T](), 1
    for number, piece in enumerate(pieces):
        last = [piece] if number % step else []
        kept += [] if number % step else [piece]
        if len(kept) > most:
            kept, step = kept[::2], 2 * step
    return kept + last, step == 1


def open_table(path: Path, options: ReadOptions, across: bool, notes: Notes) -> Table:
    if not _is_parquet(path):
        return TextFile(path, options, across, notes)
    if across:
        raise InputError("a Parquet table's time runs down its rows. Drop --axis")
    with _as_parquet():
        return Parquet(path)


@contextmanager
def _as_parquet() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it cannot be read as Parquet: {error}") from None


def _is_parquet(path: Path) -> bool:
    if path.is_dir() or path.suffix.lower() in (".parquet", ".pq"):
        return True
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


class TextFile(Table):
    layout: Layout

    def __init__(self, path: Path, options: ReadOptions, across: bool, notes: Notes) -> None:
        self._notes, self._word, delimiter = notes, "line", options.delimiter
        self._chunks = lambda: decoded(file_bytes(path), options, notes)
        if not across and (across := is_one_signal(_start(self._chunks()), options)):
            notes.add("the file is one line: its cells are read as the samples of one signal")
        if across:
            turned = Across(self._chunks(), options)
            self._chunks, self._word, delimiter = turned.__iter__, "cell", turned.delimiter
        text = Text(self._chunks(), notes)
        longest = max(map(len, text.peek(FEWEST_HEAD_LINES)), default=0)
        head = text.peek(min(HEAD_LINES, max(FEWEST_HEAD_LINES, HEAD_BYTES // (longest + 1))))
        self.layout = find_layout(head, delimiter, options.decimal)
        # Each column of a batch has a fixed cost, so very wide tables get larger batches.
        self.most_pieces = min(max(PIECES, len(self.layout.header) // 16), 4 * PIECES)
        for note in self.layout.notes:
            notes.add(note)

    def pieces(self) -> Iterator[Piece]:
        text = Text(self._chunks(), self._notes)
        text.drop(self.layout.first_line - 1)
        return text.pieces(self.layout)

    def join(self, pieces: list[Piece], notes: Notes) -> Batch:
        texts, lines = zip(*pieces, strict=True)
        return text_batch(
            Piece("".join(texts), np.concatenate(lines)), self.layout, notes, self._word
        )


def _start(chunks: Iterator[str]) -> str:
    start = ""
    for chunk in islice(chunks, FIRST_CHUNKS):
        if "\n" in (start := start + chunk).rstrip("\n"):
            break
    return start


class Parquet(Table):
    """A file, or a folder whose files may differ in their columns and lie in hive partitions."""

    def __init__(self, path: Path) -> None:
        import pyarrow.parquet as pq

        self._files: dict[str, dict[str, Any]] = {str(path): {}}  # with their partitions' values
        if not path.is_dir():
            self.schema = pq.read_schema(path)
        else:
            import pyarrow.dataset as ds

            folder = ds.dataset(path, format="parquet", partitioning="hive")
            self._files = {
                part.path: ds.get_partition_keys(part.partition_expression)
                for part in folder.get_fragments()
            }
            schemas = chain([folder.schema], map(pq.read_schema, self._files))
            self.schema = pa.unify_schemas([*map(_loose, schemas)], promote_options="permissive")

    def pieces(self) -> Iterator[tuple[int, pa.Table]]:
        import pyarrow.parquet as pq

        first, rows = 1, max(FEWEST_ROWS, PIECE_CELLS // max(1, len(self.schema)))
        for name, partition in self._files.items():
            # With a buffer, even a huge group of rows is read a page at a time.
            with _as_parquet(), pq.ParquetFile(name, buffer_size=1 << 16, pre_buffer=False) as file:
                for batch in filter(len, file.iter_batches(rows, use_threads=False)):
                    yield first, self._conformed(pa.table(batch), partition)
                    first += len(batch)

    def join(self, pieces: list[tuple[int, pa.Table]], notes: Notes) -> Batch:
        rows = np.concatenate([first + np.arange(len(table)) for first, table in pieces])
        table = pa.concat_tables(table for _, table in pieces)
        header = ["" if name.startswith("__index_level_") else name for name in self.schema.names]
        return make_batch(header, table.columns, Origin("row", rows), notes)

    def _conformed(self, table: pa.Table, partition: dict[str, Any]) -> pa.Table:
        if table.schema == self.schema:
            return table
        held = dict(zip(table.column_names, table.columns, strict=True))
        columns = [
            held[field.name].cast(field.type, safe=False)
            if field.name in held
            else pa.repeat(pa.scalar(partition.get(field.name)).cast(field.type), len(table))
            for field in self.schema
        ]
        return pa.table(columns, self.schema)


def _loose(schema: pa.Schema) -> pa.Schema:
    """Without what files of one table may differ in: dictionaries, and a ban on nulls."""
    types = (kind.value_type if pa.types.is_dictionary(kind) else kind for kind in schema.types)
    return pa.schema(zip(schema.names, types, strict=True))
