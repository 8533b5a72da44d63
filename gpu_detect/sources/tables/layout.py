"""Where a text table starts, and what its columns are called, from its first lines."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from gpu_detect.errors import InputError
from gpu_detect.sources.errors import NoReadings
from gpu_detect.sources.names import listed
from gpu_detect.sources.tables.cells import Kind, fits, kind_of, names_time, quoted
from gpu_detect.sources.tables.header import HEADER_ROWS, find_header
from gpu_detect.sources.tables.las import is_las, las_header
from gpu_detect.sources.tables.lines import (
    SPACES,
    VALUES,
    Row,
    find_delimiter,
    is_comment,
    split_rows,
)

SAMPLE_ROWS = 60
TITLE_ROWS = 8  # so many rows of numbers may lie above a header
_DIGITS = re.compile(r"-?\d+")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|avg|gesamt):?", re.IGNORECASE)
_ZONE = re.compile(
    r"(?:time[ _]?zone|(?:utc|gmt)[ _]offset)[\t \":=,;]+([^\n\",;\t]+)", re.IGNORECASE
)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str]  # as written: "" for a column with no name
    kinds: list[Kind]  # what each column mostly holds
    first_line: int  # of the data, counted from 1
    notes: list[str]
    missing: tuple[str, ...] = ()  # what the file itself declares to mean no reading
    zone: str = ""  # what follows "Time zone" above the data

    def is_footer(self, cells: list[str]) -> bool:
        """Whether a row at the end is a total or a remark rather than a record."""
        filled = [(cell, kind) for cell, kind in zip(cells, self.kinds, strict=False) if cell]
        if not filled:
            return True
        if any(_SUMMARY.fullmatch(cell) and kind in VALUES for cell, kind in filled):
            return True
        first, kind = filled[0]
        if kind_of(first) is not Kind.TEXT:
            return False
        has_values = any(kind_of(cell) in VALUES for cell, _ in filled)
        return kind in VALUES or not has_values or bool(_SUMMARY.fullmatch(first))


def find_layout(
    lines: Sequence[str], delimiter: str | None = None, decimal: str | None = None
) -> Layout:
    """The layout of a table that begins with these lines. One row of data is enough."""
    if is_las(lines):
        names, above_data, missing = las_header(lines)
        return Layout(SPACES, names, [Kind.NUMBER] * len(names), above_data + 1, [], missing)
    lines = _enough(lines)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0].strip(" "))):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = delimiter or find_delimiter(lines, decimal)
    rows = list(split_rows(lines, delimiter))
    kinds = _column_kinds(rows)
    start = _first_record(rows, kinds)
    first_line = rows[start].line

    above = [row for row in rows[:start] if any(row.cells)]
    header = find_header(lines[: first_line - 1], above, kinds, delimiter)
    notes = []
    if skipped := [row for row in above if header is None or row.line != header.line]:
        first = skipped[0].line
        shown = listed([f"{first} ({quoted(lines[first - 1].strip())})"], total=len(skipped))
        named = (
            f". The names are from line {header.line} ({quoted(lines[header.line - 1].strip())})"
            if header
            else ""
        )
        notes.append(f"skipped line {shown} above the data{named}")
    if header is None and len(kinds) > 1:
        notes.append("no header: columns are named by their position, from 0")
        if delimiter == "," and len(kinds) == 2 and all(map(str.isdigit, rows[-1].cells)):
            notes.append("read as two columns. If the comma is a decimal mark, give --decimal ,")
    names = [clean_name(cell) for cell in header.cells] if header else [""] * len(kinds)
    kinds += [Kind.MISSING] * len(names[len(kinds) :])
    preamble = "\n".join(lines[: header.line - 1 if header else first_line - 1])
    zone = _ZONE.search(preamble)
    return Layout(delimiter, names, kinds, first_line, notes, zone=zone[1] if zone else "")


def _enough(lines: Sequence[str]) -> list[str]:
    """The data has begun once a line looks like the last, and a few rows of it will do."""
    last = _DIGITS.sub("1", lines[-1]) if lines else ""
    alike = (n for n in range(8, len(lines), 8) if _DIGITS.sub("1", lines[n]) == last)
    begun = next(alike, len(lines)) if "1" in last and not is_comment(last) else len(lines)
    return list(lines[: begun + SAMPLE_ROWS])


def clean_name(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).split())


def _column_kinds(rows: list[Row]) -> list[Kind]:
    sample = ([kind_of(cell) for cell in row.cells] for row in reversed(rows))
    records = list(islice((kinds for kinds in sample if set(kinds) & set(VALUES)), SAMPLE_ROWS))
    if not records and rows and all(kind_of(cell) is Kind.MISSING for cell in rows[-1].cells):
        return [Kind.MISSING] * len(rows[-1].cells)
    if not records:
        found = f" Line {rows[-1].line} reads {quoted(' '.join(rows[-1].cells))}." if rows else ""
        is_header = any(row.cells[1:] and any(map(names_time, row.cells)) for row in rows)
        raise (NoReadings if is_header and len(rows) <= HEADER_ROWS else InputError)(
            f"it has no rows of numbers.{found} If it should, give --delimiter or --encoding"
            if rows
            else "it is empty"
        )
    # The last row is first, so that a tie goes to the rows that are the likelier to be data.
    width = Counter(map(len, records)).most_common(1)[0][0]
    columns = zip(*(kinds for kinds in records if len(kinds) == width), strict=True)
    counts = [Counter(kind for kind in column if kind is not Kind.MISSING) for column in columns]
    return [count.most_common(1)[0][0] if count else Kind.MISSING for count in counts]


def _first_record(rows: list[Row], kinds: list[Kind]) -> int:
    """Find a flawless record, then take in the doubtful ones above it: they are data too."""
    expected = sum(kind in VALUES for kind in kinds)

    def tally(row: Row) -> tuple[int, int]:
        """How many cells hold their column's kind of value, and how many hold something else."""
        found = [(kind_of(cell), kind) for cell, kind in zip(row.cells, kinds, strict=False)]
        found = [pair for pair in found if pair[0] is not Kind.MISSING and pair[1] is not Kind.TEXT]
        right = sum(kind is wanted for kind, wanted in found)
        # Beside a full set of values, a column that is otherwise empty may hold a remark.
        remarks = sum(wanted is Kind.MISSING for _, wanted in found) if 0 < right == expected else 0
        return right, len(found) - right - remarks

    def fills_the_width(row: Row) -> bool:
        return len(row.cells) >= len(kinds) and not any(row.cells[len(kinds) :])

    def under_header(place: int) -> bool:
        return any(_is_header(row, len(kinds)) for row in rows[:place])

    def flawless(row: Row) -> bool:
        right, wrong = tally(row)
        return not wrong and 2 * right >= expected and fills_the_width(row)

    def doubtful(place: int) -> bool:
        row = rows[place]
        right, wrong = tally(row)
        first = kind_of(row.cells[0])
        if set("".join(row.cells)) == {"-"}:  # a rule, or "no unit"
            return False
        if any(row.cells) and not fills_the_width(row) and not under_header(place):
            return False  # a title of numbers, such as the latitude, longitude and height
        if not wrong:
            return any(row.cells) or place > 0
        if right and first is kinds[0] and first in VALUES:
            return True
        # A reading with a word attached, or a word among readings, under a header.
        has_reading = any(fits(cell, ".") or re.search(r"\d[.,]\d", cell) for cell in row.cells)
        is_first = place > 0 and _is_header(rows[place - 1], len(kinds))
        return bool(has_reading and is_first and not any(map(names_time, row.cells)))

    def first_flawless(first: int) -> int:
        return next((n for n in range(first, len(rows)) if flawless(rows[n])), len(rows) - 1)

    start = first_flawless(0)
    if len(kinds) > 1 and not under_header(start):  # a title may look just like a record
        for place, row in enumerate(rows[start : min(start + TITLE_ROWS, len(rows) // 2)], start):
            if len(set(row.cells) - {""}) == len(kinds) and _is_header(row, len(kinds)):
                start = first_flawless(place)
                break
    if start + 1 < len(rows) and _numbers_columns(rows[start].cells, rows[start + 1].cells):
        return start + 1
    while start and doubtful(start - 1):
        start -= 1
    return start


def _numbers_columns(cells: list[str], below: list[str]) -> bool:
    """The header 0,1,2 that pandas writes for an array."""
    names = cells[1:] if cells[0] == "" else cells
    counted = names == [str(place) for place in range(len(names))]
    return len(cells) > 1 and counted and (cells[0] == "" or any("." in cell for cell in below))


def _is_header(row: Row, width: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) >= max(width - 1, 1) and all(kind_of(cell) is Kind.TEXT for cell in filled)
