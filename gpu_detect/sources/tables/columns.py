"""A table's columns before they are interpreted, from text or from Parquet."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_detect.errors import InputError
from gpu_detect.sources.tables.cells import DOTTED_CLOCK, MISSING, Kind, kind_of, quoted
from gpu_detect.sources.tables.decoding import refuse_oversize

SAMPLE_CELLS = 60  # what a column holds is judged from this many


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    named: bool  # False where the name is only the column's position
    place: int
    cells: pa.ChunkedArray
    locate: Callable[[int], str]  # "line 12" for a row's number; may be slow

    @property
    def is_text(self) -> bool:
        return pa.types.is_string(self.cells.type)

    @cached_property
    def sample(self) -> list[str]:
        """Cells of a text column that are not missing, from all along it."""
        if not self.is_text:
            return []
        found = [cell for cell in _spread(self.cells) if cell and cell.lower() not in MISSING]
        return found if 4 * len(found) >= SAMPLE_CELLS else _spread(tidied(self.cells).drop_null())

    @cached_property
    def plain(self) -> np.ndarray | None:
        """The values of a text column that holds nothing but plain numbers: the quick way."""
        with suppress(pa.ArrowInvalid):
            return as_numbers(self.cells)
        return None

    @cached_property
    def kind(self) -> Kind:
        """What the column holds. Words in a column of values are judged when it is read."""
        held = self.cells.type
        if self.cells.null_count == len(self.cells):
            return Kind.MISSING
        if pa.types.is_integer(held) or pa.types.is_floating(held):
            return Kind.NUMBER
        if not self.is_text:
            return Kind.DATE if pa.types.is_timestamp(held) else Kind.TEXT
        if self.plain is not None:
            return Kind.MISSING if np.isnan(self.plain).all() else Kind.NUMBER
        dotted = [re.fullmatch(DOTTED_CLOCK, cell) for cell in self.sample]
        if all(dotted) and any(not 0 < int(found[2]) <= 12 for found in dotted if found):
            return Kind.CLOCK
        kinds = {cell: kind_of(cell) for cell in self.sample}
        counts = Counter(kinds[cell] for cell in self.sample)
        # A sensor that is mostly "OFFLINE" is still a sensor: one word is not a column of text.
        if list(kinds.values()).count(Kind.TEXT) == 1 < len(counts):
            del counts[Kind.TEXT]
        return counts.most_common(1)[0][0] if counts else Kind.MISSING

    def labels(self) -> np.ndarray:
        return pc.utf8_trim_whitespace(self.cells.cast(pa.string())).fill_null("").to_numpy()

    def cite(self, row: int) -> str:
        """A cell and where it is, to begin a message."""
        value = quoted(str(self.cells[row].as_py()).strip())
        return f"{self.locate(row)} has {value} in column {quoted(self.name)}"


def _spread(cells: pa.ChunkedArray) -> list[str]:
    rows = np.linspace(0, len(cells) - 1, min(len(cells), SAMPLE_CELLS)).astype(int)
    return [(cells[row].as_py() or "").strip() for row in rows]


def as_numbers(cells: pa.ChunkedArray) -> np.ndarray:
    """Whole numbers stay whole: a float cannot hold a time in nanoseconds."""
    cells[:100].cast(pa.float64())  # fail early: a cast that fails still visits every cell
    values = cells.cast(pa.float64()).to_numpy()
    if np.array_equal(values, np.rint(values)):
        with suppress(pa.ArrowInvalid):
            cells[:100].cast(pa.int64())
            return cells.cast(pa.int64()).to_numpy()
    return values


def tidied(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """`cells.tidy` for a whole column, in lower case, with missing values as nulls."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
        if pc.any(pc.match_substring_regex(cells, r"\p{Mn}")).as_py():
            # Older releases of Arrow leave each accent apart from its letter.
            composed = [cell and unicodedata.normalize("NFC", cell) for cell in cells.to_pylist()]
            cells = pa.chunked_array([composed], cells.type)
        cells = pc.replace_substring(cells, "\N{MINUS SIGN}", "-")
        cells = pc.replace_substring(cells, "\N{RIGHT SINGLE QUOTATION MARK}", "'")
    cells = pc.ascii_lower(pc.ascii_trim_whitespace(cells))
    return pc.if_else(pc.is_in(cells, pa.array(sorted(MISSING))), None, cells)


def matching(cells: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$").fill_null(False).to_numpy()


def present(cells: pa.ChunkedArray) -> np.ndarray:
    return cells.is_valid().to_numpy()


def name_columns(
    header: list[str], table: pa.Table, locate: Callable[[int], str], notes: list[str]
) -> list[Column]:
    columns, taken = [], set()
    written = set(header)
    for place, (given, cells) in enumerate(zip(header, table.columns, strict=True)):
        name, copy = given or str(place), 1
        while name in taken or (name != given and name in written):
            copy += 1
            name = f"{given or place} ({copy})"
        if given and name != given:
            notes.append(f"another column is also named {quoted(given)}: it is now {quoted(name)}")
        taken.add(name)
        columns.append(Column(name, bool(given), place, cells, locate))
    return columns


def is_parquet(path: Path) -> bool:
    if path.is_dir() or path.suffix.lower() in (".parquet", ".pq"):
        return True
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def parquet_columns(path: Path, notes: list[str]) -> list[Column]:
    import pyarrow.parquet as pq

    try:
        if path.is_dir():
            refuse_oversize(sum(part.stat().st_size for part in path.rglob("*")))
            table = pq.read_table(path)
        else:
            with pq.ParquetFile(path) as file:
                refuse_oversize(4 * file.metadata.num_rows * file.metadata.num_columns)
                table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it cannot be read as Parquet: {error}") from None
    header = ["" if name.startswith("__index_level_") else name for name in table.column_names]
    table = pa.table([_plain(cells) for cells in table.columns], names=header)
    return name_columns(header, table, lambda row: f"row {row + 1}", notes)


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow has many types for text, numbers and dates. Keep one or two of each."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    kind = cells.type
    if pa.types.is_large_string(kind) or pa.types.is_string_view(kind) or pa.types.is_time(kind):
        return cells.cast(pa.string())
    if pa.types.is_decimal(kind) or pa.types.is_float16(kind):
        return cells.cast(pa.float64())
    if pa.types.is_duration(kind):
        return pa.chunked_array([cells.to_pandas().dt.total_seconds()])
    return cells.cast(pa.timestamp("us")) if pa.types.is_date(kind) else cells
