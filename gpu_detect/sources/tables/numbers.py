"""Columns of text as numbers: decimal marks, thousands, units and missing values."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpu_detect.errors import InputError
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

ANY_TEXT = "*"  # for --missing
# What loggers and survey formats write for "no reading".
_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
SENTINELS = (-99, -99.9, -99.99, -999.25, *_NINES, *(-nines for nines in _NINES))
_MARK_NAMES = {".": "point", ",": "comma"}


def read_numbers(
    columns: Sequence[Column], options: ReadOptions, layout: Layout | None, notes: list[str]
) -> dict[str, np.ndarray]:
    """The values of each column that has any, with NaN where missing. Parquet has no layout."""
    missing = [*options.missing, *(layout.missing if layout else ())]
    # Whoever separates cells with commas or spaces does not group thousands with points.
    points_are_decimal = layout is not None and layout.delimiter in (",", SPACES)
    text = [column for column in columns if column.is_text]
    shown = {column.name: options.decimal or _shown_mark(column) for column in text}
    marks = set(shown.values()) - {None}
    common = marks.pop() if len(marks) == 1 else None
    numbers = {}
    for column in columns:
        if column.is_text:
            mark = shown[column.name] or common
            if mark is None:
                is_plain = points_are_decimal and column.plain is not None
                mark = "." if is_plain else _unshown_mark(column, notes)
            values = _parse(column, mark, missing, notes)
        else:
            values = column.cells.to_numpy()
        values = _without_sentinels(column, values, missing, notes)
        if not np.isnan(values).all():
            numbers[column.name] = values
    return numbers


def _has_marks(column: Column) -> bool:
    return any(pc.any(pc.match_substring(column.cells, mark)).as_py() for mark in NUMBER)


def _shown_mark(column: Column) -> str | None:
    """The decimal mark, if some cells make sense with only one: 1.5 does, 1.500 does not."""
    if column.plain is not None and not all(
        fits(cell, ",") for cell in column.cells[:10].to_pylist() if cell and "." in cell
    ):
        return "."
    sample = [re.sub(r"^[^\d.,]+|\D+$", "", cell) for cell in column.sample]
    counts = {mark: sum(fits(cell, mark) for cell in sample) for mark in NUMBER}
    if counts["."] == counts[","]:
        if not _has_marks(column):
            return None
        cells = tidied(column.cells)
        counts = {mark: matching(cells, pattern).sum() for mark, pattern in NUMBER.items()}
    return None if counts["."] == counts[","] else max(counts, key=counts.__getitem__)


def _unshown_mark(column: Column, notes: list[str]) -> str:
    """For a column whose every mark has three digits after it, in a file that gives no hint."""
    if not _has_marks(column):
        return "."
    marked = pc.match_substring_regex(column.cells, r"\d[.,]\d{3}").fill_null(False).to_numpy()
    if not marked.any():
        return "."
    row = int(marked.argmax())
    cells = tidied(column.cells)
    # Three decimals in every row are a format. Beside 987, though, 1.234 may well be thousands.
    if matching(cells, r"[^,]*\.\d{3}\D*")[present(cells)].all():
        notes.append(f"{column.cite(row)}: read as a decimal. If it is thousands, give --decimal ,")
        return "."
    raise InputError(
        f"{column.cite(row)}, which may be a decimal or thousands. "
        "Give the decimal mark: --decimal . or --decimal ,"
    )


def _parse(column: Column, mark: str, missing: Sequence[str], notes: list[str]) -> np.ndarray:
    if mark == "." and column.plain is not None:
        return column.plain
    with suppress(pa.ArrowInvalid):
        if mark == "," and not pc.any(pc.match_substring(column.cells, ".")).as_py():
            return as_numbers(pc.replace_substring(column.cells, ",", "."))

    cells = tidied(column.cells)
    words = pa.array([word.strip().lower() for word in missing], pa.string())
    cells = pc.if_else(pc.is_in(cells, words), None, cells)
    readable = matching(cells, NUMBER[mark])
    if (present(cells) & ~readable).any():
        cells = pc.replace_substring_regex(cells, *NEGATIVE)
        readable = matching(cells, NUMBER[mark])
    if 2 * readable.sum() < present(cells).sum():
        cells = _without_unit(column, cells, notes)
        readable = matching(cells, NUMBER[mark])
    if (stray := np.flatnonzero(present(cells) & ~readable)).size:
        _judge_strays(column, stray, mark, missing, notes)
        cells = pc.if_else(readable, cells, None)
    for grouper in GROUPERS[mark]:
        cells = pc.replace_substring(cells, grouper, "")
    return as_numbers(pc.replace_substring(pc.replace_substring(cells, mark, "."), "d", "e"))


def _without_unit(column: Column, cells: pa.ChunkedArray, notes: list[str]) -> pa.ChunkedArray:
    """Take off the commonest unit. A cell with any other is left, to be refused."""
    parts = pc.extract_regex(cells, f"^{WITH_UNIT}$")
    digits = pc.struct_field(parts, "number")
    # From the cells as written, because mW and MW differ.
    units = pc.replace_substring_regex(column.cells, r"[-+.,'\s\d]", "")
    units = pc.if_else(parts.is_valid(), units, None)
    counts = pc.value_counts(units.drop_null()).to_pylist()
    commonest = max(counts, key=lambda entry: entry["counts"])["values"] if counts else ""
    if not commonest:
        return cells
    has_it = pc.equal(units, commonest).fill_null(False)
    notes.append(f"{column.cite(pc.index(has_it, True).as_py())}: read without the unit")
    return pc.if_else(has_it, digits, cells)


def _judge_strays(
    column: Column, rows: np.ndarray, mark: str, missing: Sequence[str], notes: list[str]
) -> None:
    row = int(rows[0])
    found = column.cite(row) + (f" (and {rows.size - 1:,} more cells)" if rows.size > 1 else "")
    if ANY_TEXT in missing:
        notes.append(f"{found}: not a number, so taken as missing")
        return
    cell = column.cells[row].as_py().strip()
    if any(number(cell, other) is not None for other in NUMBER):
        raise InputError(
            f"{found}, which is not a number with a decimal {_MARK_NAMES[mark]}. "
            "Use one mark throughout, or give the right one with --decimal"
        )
    raise InputError(
        f"{found}, which is not a number. If it means no reading, give --missing {quoted(cell)}, "
        f"or --missing '{ANY_TEXT}' for any text"
    )


def _without_sentinels(
    column: Column, values: np.ndarray, missing: Sequence[str], notes: list[str]
) -> np.ndarray:
    if np.isinf(values).any():
        values = np.where(np.isinf(values), np.nan, values)
    absent = [value for word in missing if (value := number(word)) is not None]
    for sentinel in [] if absent else _sentinels(values):
        notes.append(
            f"{column.cite(int((values == sentinel).argmax()))}: taken as missing, throughout. "
            "If it is a reading, give --missing NaN"
        )
        absent.append(sentinel)
    for value in absent:
        if (found := values == value).any():
            values = np.where(found, np.nan, values)
    return values


def _sentinels(values: np.ndarray) -> Iterator[float]:
    """A sentinel stands far from the readings. A signal that passes through -999 does not."""
    for extreme in {np.fmin.reduce(values), np.fmax.reduce(values)}:
        if np.isclose(extreme, SENTINELS, rtol=1e-7).any():
            shares = values[values != extreme] / extreme
            if not (shares > 0.5).any():
                yield extreme
