"""Columns of text as numbers: decimal marks, thousands, units and missing values."""

import re
from collections.abc import Container, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_detect.sources.errors import Ambiguous
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.cells import (
    GROUPERS,
    NEGATIVE,
    NUMBER,
    WITH_UNIT,
    fits,
    number,
    quoted,
)
from gpu_detect.sources.tables.columns import Column, as_numbers, matching, present, tidied
from gpu_detect.sources.tables.layout import Layout
from gpu_detect.sources.tables.lines import SPACES
from gpu_detect.sources.tables.notes import Notes

ANY_TEXT = "*"  # for --missing
_MARK_NAMES = {".": "point", ",": "comma"}


class NumberReader:
    """A column keeps the decimal mark and the unit that it first shows."""

    def __init__(self, options: ReadOptions, layout: Layout | None, notes: Notes) -> None:
        missing = [*options.missing, *(layout.missing if layout else ())]
        self.missing_words = {word.strip().lower() for word in missing}
        self.missing_numbers = [value for word in missing if (value := number(word)) is not None]
        self._decimal, self._notes = options.decimal, notes
        # Whoever separates cells with commas or spaces does not group thousands with points.
        self._points_are_decimal = layout is not None and layout.delimiter in (",", SPACES)
        self._marks: dict[int, str] = {}  # by the column's place
        self._units: dict[int, str] = {}

    def read(self, columns: Sequence[Column], lenient: Container[int] = ()) -> None:
        """Sets their `values`, NaN where missing. In the `lenient` places, so is any text."""
        for column in columns:
            is_open = column.is_text and column.place not in self._marks
            if is_open and (mark := self._decimal or _shown_mark(column)):
                self._marks[column.place] = mark
        shown = set(self._marks.values())
        common = shown.pop() if len(shown) == 1 else None
        for column in columns:
            if column.is_text:
                mark = self._marks.get(column.place) or common or self._unshown_mark(column)
                values = self._parse(column, mark, column.place in lenient)
            else:
                values = column.cells.to_numpy()
            values = (
                np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values
            )
            column.values = without(values, self.missing_numbers)
            if column.place not in self._units and not np.isnan(values).all():
                self._units[column.place] = ""

    def _unshown_mark(self, column: Column) -> str:
        """For a column whose every mark has three digits after it, in a file that gives no hint."""
        if self._points_are_decimal and column.plain is not None:
            return "."
        marked = matching(
            column.cells, r".*\d,\d{3}.*" if self._points_are_decimal else r".*\d[.,]\d{3}.*"
        )
        if not marked.any():
            return "."
        found, cells = column.cite(int(marked.argmax())), tidied(column.cells)
        # Three decimals in every row are a format. Beside 987, though, 1.234 may well be thousands.
        if not matching(cells, r"[^,]*\.\d{3}\D*")[matching(cells, WITH_UNIT)].all():
            raise Ambiguous(
                f"{found}, which may be a decimal or thousands. "
                "Give the decimal mark: --decimal . or --decimal ,",
                "decimal",
            )
        self._notes.add(f"{found}: read as a decimal. If it is thousands, give --decimal ,")
        return self._marks.setdefault(column.place, ".")

    def _parse(self, column: Column, mark: str, is_lenient: bool) -> np.ndarray:
        if mark == "." and column.plain is not None:
            return column.plain
        with suppress(pa.ArrowInvalid):
            if mark == "," and not pc.any(pc.match_substring(column.cells, ".")).as_py():
                return as_numbers(pc.replace_substring(column.cells, ",", "."))

        cells, words = tidied(column.cells), pa.array(self.missing_words, pa.string())
        cells = pc.if_else(pc.is_in(cells, words), None, cells)
        readable = matching(cells, NUMBER[mark])
        if (present(cells) & ~readable).any():
            cells = pc.replace_substring_regex(cells, *NEGATIVE)
            readable = matching(cells, NUMBER[mark])
            may_have_unit = 2 * readable.sum() < present(cells).sum()
            if self._units.get(column.place, may_have_unit):
                cells = self._without_unit(column, cells)
                readable = matching(cells, NUMBER[mark])
        if (strays := present(cells) & ~readable).any():
            self._judge_strays(column, strays, mark, is_lenient)
            cells = pc.if_else(readable, cells, None)
        for grouper in GROUPERS[mark]:
            cells = pc.replace_substring(cells, grouper, "")
        return as_numbers(pc.replace_substring(pc.replace_substring(cells, mark, "."), "d", "e"))

    def _without_unit(self, column: Column, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        """Take off the commonest unit. A cell with any other is left, to be refused."""
        parts = pc.extract_regex(cells, f"^{WITH_UNIT}$")
        # From the cells as written, because mW and MW differ.
        units = pc.replace_substring_regex(column.cells, r"[-+.,'\s\d]", "")
        units = pc.if_else(parts.is_valid(), units, None)
        if column.place not in self._units:
            counts = pc.value_counts(units.drop_null()).to_pylist()
            if not (unit := counts and max(counts, key=lambda entry: entry["counts"])["values"]):
                return cells
            self._units[column.place] = unit
            self._notes.add(f"{column.cite(pc.index(units, unit).as_py())}: read without the unit")
        has_it = pc.equal(units, self._units[column.place]).fill_null(False)
        return pc.if_else(has_it, pc.struct_field(parts, "number"), cells)

    def _judge_strays(
        self, column: Column, strays: np.ndarray, mark: str, is_lenient: bool
    ) -> None:
        row = int(strays.argmax())
        cell = column.cells[row].as_py().strip()
        if is_lenient or ANY_TEXT in self.missing_words:
            note = f"{column.cite(row)}: not a number, so taken as missing, like any other text"
            self._notes.add(note, f"text in {column.name}")
        elif any(number(cell, other) is not None for other in NUMBER):
            column.reject(
                strays,
                f"is not a number with a decimal {_MARK_NAMES[mark]}. "
                "Use one mark throughout, or give the right one with --decimal",
            )
        else:
            column.reject(
                strays,
                f"is not a number. If it means no reading, give --missing {quoted(cell)}, "
                f"or --missing '{ANY_TEXT}' for any text",
            )


def without(values: np.ndarray, absent: Sequence[float]) -> np.ndarray:
    """NaN in place of these values. The array is copied only if it holds any."""
    for value in absent:
        if (found := values == value).any():
            values = np.where(found, np.nan, values)
    return values


def _has_marks(column: Column) -> bool:
    return any(pc.any(pc.match_substring(column.cells, mark)).as_py() for mark in NUMBER)


def _shown_mark(column: Column) -> str | None:
    """The decimal mark, if some cells make sense with only one: 1.5 does, 1.500 does not."""
    if column.plain is not None:
        if column.plain.dtype.kind == "i":
            return None
        if not all(fits(c, ",") for c in column.cells[:10].to_pylist() if c and "." in c):
            return "."
    sample = [re.sub(r"^[^\d.,]+|\D+$", "", cell) for cell in column.sample]
    counts = {mark: sum(fits(cell, mark) for cell in sample) for mark in NUMBER}
    if counts["."] == counts[","]:
        if not _has_marks(column):
            return None
        cells = tidied(column.cells)
        counts = {mark: matching(cells, pattern).sum() for mark, pattern in NUMBER.items()}
    return None if counts["."] == counts[","] else max(counts, key=counts.__getitem__)
