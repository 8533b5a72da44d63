"""A batch of a table's rows, as columns of cells that are not yet interpreted."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_detect.errors import InputError
from gpu_detect.sources.tables.cells import DOTTED_CLOCK, MISSING, Kind, kind_of, quoted
from gpu_detect.sources.tables.notes import Notes

STRETCHES, STRETCH_CELLS = 64, 1 << 12
SAMPLE_CELLS = 60  # what a column holds is judged from this many


@dataclass
class Origin:
    """Where a batch's rows are in their file, and which of them cannot be read."""

    word: str  # for a place: line, row or cell
    lines: np.ndarray
    bad_lines: set[int] = field(default_factory=set)
    first_fault: tuple[int, str] | None = None  # the earliest bad line, and what is wrong with it

    def reject(self, lines: Sequence[int], message: str) -> None:
        """`message` is about the first of these lines."""
        self.bad_lines.update(lines)
        if self.first_fault is None or lines[0] < self.first_fault[0]:
            self.first_fault = lines[0], message


@dataclass(eq=False)
class Column:
    name: str
    named: bool  # False where the name is only the column's position
    place: int
    cells: pa.ChunkedArray
    origin: Origin
    values: np.ndarray = field(default_factory=lambda: np.empty(0))  # once read as numbers

    @property
    def is_numeric(self) -> bool:
        return bool(self.values.size)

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

    def labels(self) -> pa.ChunkedArray:
        return pc.utf8_trim_whitespace(self.cells.cast(pa.string())).fill_null("")

    def cite(self, row: int) -> str:
        """A cell and where it is, to begin a message."""
        value = quoted(str(self.cells[row].as_py()).strip())
        place = f"{self.origin.word} {self.origin.lines[row]}"
        return f"{place} has {value} in column {quoted(self.name)}"

    def reject(self, wrong: np.ndarray, why: str) -> None:
        if wrong.any():
            message = f"{self.cite(int(wrong.argmax()))}, which {why}"
            self.origin.reject(self.origin.lines[wrong].tolist(), message)


class Batch(NamedTuple):
    columns: list[Column]
    origin: Origin


def make_batch(
    header: Sequence[str], cells: Sequence[pa.ChunkedArray], origin: Origin, notes: Notes
) -> Batch:
    columns, taken = [], set()
    written = set(header)
    for place, (given, held) in enumerate(zip(header, cells, strict=True)):
        name, copy = given or str(place), 1
        while name in taken or (name != given and name in written):
            copy += 1
            name = f"{given or place} ({copy})"
        if given and name != given:
            notes.add(f"another column is also named {quoted(given)}: it is now {quoted(name)}")
        taken.add(name)
        columns.append(Column(name, bool(given), place, _plain(held), origin))
    return Batch(columns, origin)


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow has many types for text, numbers and dates. Keep one or two of each."""
    if (kind := cells.type) == pa.string():
        return cells
    if pa.types.is_dictionary(kind):
        return _plain(cells.cast(kind.value_type))
    if kind in (pa.large_string(), pa.string_view(), pa.null()) or pa.types.is_time(kind):
        return cells.cast(pa.string())
    if pa.types.is_decimal(kind) or pa.types.is_float16(kind):
        return cells.cast(pa.float64())
    if pa.types.is_duration(kind):
        return pa.chunked_array([cells.to_pandas().dt.total_seconds()], pa.float64())
    return cells.cast(pa.timestamp("us")) if pa.types.is_date(kind) else cells


def sample_rows(rows: int, columns: int) -> np.ndarray:
    """Stretches from all along a table, or the whole of a small one."""
    length = min(rows, max(8, STRETCH_CELLS // columns))
    starts = np.linspace(0, rows - length, STRETCHES).astype(int)
    return np.unique(starts[:, None] + np.arange(length))


def named_column(columns: Sequence[Column], name: str, flag: str) -> Column:
    for fold in (str, str.casefold):
        for column in columns:
            if fold(column.name) == fold(name.strip()):
                return column
    if name.isdecimal() and int(name) < len(columns):
        return columns[int(name)]
    names = ", ".join(quoted(column.name) for column in columns[:20])
    raise InputError(f"it has no column {name!r} for {flag}. Its columns are {names}")


def _spread(cells: pa.ChunkedArray) -> list[str]:
    rows = np.linspace(0, len(cells) - 1, min(len(cells), SAMPLE_CELLS)).astype(int)
    return [(cell or "").strip() for cell in cells.take(rows).to_pylist()]


def as_numbers(cells: pa.ChunkedArray) -> np.ndarray:
    """Whole numbers stay whole: a float cannot hold a time in nanoseconds."""
    values = cast(cells, pa.float64())
    with suppress(pa.ArrowInvalid):
        return values if (values != np.rint(values)).any() else cast(cells, pa.int64())
    return values


def cast(cells: pa.ChunkedArray, kind: pa.DataType) -> np.ndarray:
    if len(cells) > 1000:
        cells[:100].cast(kind)  # fail early: a cast that fails still visits every cell
    return cells.cast(kind).to_numpy()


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
