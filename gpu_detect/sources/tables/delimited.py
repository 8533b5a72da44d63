"""The rows of a text table, as columns of text.

Arrow reads a body whose rows all have the same width. Any other is read row by row.
"""

import io
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpu_detect.errors import InputError
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.across import is_one_signal, transposed
from gpu_detect.sources.tables.cells import quoted
from gpu_detect.sources.tables.columns import Column, name_columns
from gpu_detect.sources.tables.decoding import read_text
from gpu_detect.sources.tables.layout import Layout, clean_name, find_layout
from gpu_detect.sources.tables.lines import (
    SPACES,
    Row,
    is_comment,
    split_line,
    split_rows,
)

HEAD_LINES = 2000  # searched for the header: enough for the longest preambles of instruments
HEAD_BYTES = 1 << 18  # which bounds the search in a table of thousands of columns...
FEWEST_HEAD_LINES = 10  # ...down to this
FOOTER_LINES = 20
BATCH_ROWS = 1 << 16


def text_columns(
    path: Path, options: ReadOptions, across: bool, notes: list[str]
) -> tuple[list[Column], Layout]:
    data, delimiter = read_text(path, options.encoding, notes), options.delimiter
    if not across and (across := is_one_signal(data, options)):
        notes.append("the file is one line: its cells are read as the samples of one signal")
    if across:
        data, delimiter = transposed(data, options)
    head = _head(data)
    layout = find_layout([line.decode() for line in head], delimiter, options.decimal)
    notes += layout.notes
    start = sum(map(len, head[: layout.first_line - 1]))
    body = data[start : _footer_start(data, start, layout, notes)]
    del data

    def locate(row: int) -> str:
        return f"{'cell' if across else 'line'} {line_of(body, layout, row)}"

    return name_columns(layout.header, read_body(body, layout, notes), locate, notes), layout


def read_body(body: bytes, layout: Layout, notes: list[str]) -> pa.Table:
    """The cells of the lines from `layout.first_line` on."""
    table = _read_regular(body, layout)
    if table is None:
        table = _read_irregular(body, layout, notes)
    if len(layout.header) == 1 and (blank := body.find(b"\n\n")) >= 0:
        line = layout.first_line + body.count(b"\n", 0, blank) + 1
        notes.append(f"skipped blank lines, first line {line}. Write NaN for a missing sample")
    return table


def line_of(body: bytes, layout: Layout, row: int) -> int:
    return next(islice(_records(body, layout, []), row, None)).line


def _head(data: bytes) -> list[bytes]:
    lines, size = [], 0
    for line in islice(io.BytesIO(data), HEAD_LINES):
        lines.append(line)
        size += len(line)
        if size > HEAD_BYTES and len(lines) >= FEWEST_HEAD_LINES:
            break
    return lines


def _footer_start(data: bytes, start: int, layout: Layout, notes: list[str]) -> int:
    """Where the data ends: before totals, remarks, empty rows and a last line cut short."""
    end, footer = len(data), []
    while (begin := data.rfind(b"\n", start, end - 1) + 1) > start:
        line = data[begin:end].decode()
        cells = split_line(line, layout.delimiter)
        cut_short = not line.endswith("\n") and len(cells) < len(layout.header)
        if line.count('"') % 2 or not (cut_short or layout.is_footer(cells)):
            break
        if any(cells):
            footer.append((begin, line.strip()))
        if len(footer) > FOOTER_LINES:
            return len(data)  # too many for a footer: let their cells be judged as data
        end = begin
    if footer:
        begin, line = footer[-1]
        place = data.count(b"\n", 0, begin) + 1
        more = f" and {len(footer) - 1} more" if footer[1:] else ""
        notes.append(f"skipped line {place} ({quoted(line)}){more} below the data")
    return end


def _read_regular(body: bytes, layout: Layout) -> pa.Table | None:
    """The same rows as `_records` gives, or None if that cannot be promised."""
    has_quotes = b'"' in body
    if not layout.delimiter.isascii() or (has_quotes and f'{layout.delimiter} "'.encode() in body):
        return None
    if layout.delimiter == SPACES:
        body = _single_spaced(body)
    names = [str(place) for place in range(len(layout.header))]
    try:
        table = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names, block_size=max(1 << 22, len(names) << 12)),
            csv.ParseOptions(
                delimiter=layout.delimiter,
                newlines_in_values=has_quotes,
                invalid_row_handler=_skip_comment,
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=["", "NA", "N/A", "NULL", "null"],  # the commonest, to cast at once
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    # Comments, lines of spaces and repeated headers can have the width of a row.
    first = pc.ascii_trim_whitespace(table[0])
    odd = first.filter(pc.is_in(pc.utf8_slice_codeunits(first, 0, 1), pa.array(list("#%/`"))))
    if any(is_comment(cell.as_py()) for cell in odd.unique()):
        return None
    if len(names) == 1 and pc.any(pc.equal(first, "")).as_py():
        return None
    place, name = max(enumerate(layout.header), key=lambda pair: bool(pair[1]))
    if name and pc.any(pc.equal(pc.ascii_trim_whitespace(table[place]), name)).as_py():
        return None
    if has_quotes and body.count(b'"') % 2:
        return None
    return table


def _skip_comment(row: csv.InvalidRow) -> str:
    return "skip" if is_comment(row.text) and "\n" not in row.text else "error"


def _single_spaced(body: bytes) -> bytes:
    """Aligned columns with one space between cells, and none at the ends of a line."""
    letters = np.frombuffer(b"\n" + body.replace(b"\t", b" ") + b"\n", np.uint8)
    space, newline = ord(" "), ord("\n")
    after_gap = (letters[:-1] == space) | (letters[:-1] == newline)
    return letters[1:][(letters[1:] != space) | ~after_gap].tobytes().replace(b" \n", b"\n")


def _records(body: bytes, layout: Layout, notes: list[str]) -> Iterator[Row]:
    """The rows of data, each with one cell a column."""
    width, short, headers = len(layout.header), [], []
    first_name = layout.header[0]
    lines = io.TextIOWrapper(io.BytesIO(body), "utf-8")
    for line, cells in split_rows(lines, layout.delimiter, layout.first_line):
        if cells[0] == first_name and any(cells) and list(map(clean_name, cells)) == layout.header:
            headers.append(line)
            continue
        if "\n" in cells[-1] and cells[-1].count(layout.delimiter) >= width > 1:
            raise InputError(f"line {line} has a quote that is never closed. Remove it")
        if len(cells) != width:
            # Between spaces, nothing shows which cell of a short row is the absent one.
            if any(cells[width:]) or (layout.delimiter == SPACES and len(cells) < width):
                raise InputError(
                    f"line {line} ({quoted(layout.delimiter.join(cells))}) has {len(cells)} cells, "
                    f"but the table has {width} columns. Mend the line, or give --delimiter"
                )
            if len(cells) < width and any(cells):
                short.append(line)
            cells = (cells + [""] * width)[:width]
        yield Row(line, cells)
    if short:
        notes.append(
            f"rows with fewer than {width} cells ({len(short):,}, first line {short[0]}): "
            "their last columns are taken as missing"
        )
    if headers:
        notes.append(f"skipped repeats of the header ({len(headers):,}, first line {headers[0]})")


def _read_irregular(body: bytes, layout: Layout, notes: list[str]) -> pa.Table:
    records = _records(body, layout, notes)
    chunks: list[list[pa.Array]] = [[] for _ in layout.header]
    while batch := [row.cells for row in islice(records, BATCH_ROWS)]:
        for parts, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            parts.append(pa.array([cell or None for cell in cells], pa.string()))
    return pa.table([pa.chunked_array(parts, pa.string()) for parts in chunks], names=layout.header)
