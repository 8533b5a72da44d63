"""A piece of a text table, as columns of text.

Arrow reads a piece in which each line is a row of the table's width. Any other is read row by row.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpu_detect.sources.tables.cells import quoted
from gpu_detect.sources.tables.columns import Batch, Origin, make_batch
from gpu_detect.sources.tables.layout import Layout, clean_name
from gpu_detect.sources.tables.lines import SPACES, is_comment, split_rows
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.text import Piece

_COMMENT_STARTS = "#%/`"


def text_batch(piece: Piece, layout: Layout, notes: Notes, word: str = "line") -> Batch:
    origin, data = Origin(word, piece.lines), piece.text.encode()
    cells = _read_regular(data, layout)
    if cells is None or len(cells[0]) != len(origin.lines):
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        is_blank = np.diff(ends, prepend=-1) == 1
        origin.lines = piece.lines[~is_blank]
        if len(layout.header) == 1 and is_blank.any():
            first, advice = piece.lines[is_blank][0], "Write NaN for a missing sample"
            notes.add(f"skipped blank lines, first line {first}. {advice}", advice)
    if cells is None or len(cells[0]) != len(origin.lines):
        lines, flat = [], []
        for line, row in _records(piece, layout, origin, notes):
            lines.append(line)
            flat += row
        origin.lines, width = np.array(lines, np.int64), len(layout.header)
        columns = (pa.chunked_array([flat[n::width]], pa.string()) for n in range(width))
        cells = [pc.if_else(pc.equal(column, ""), None, column) for column in columns]
    return make_batch(layout.header, cells, origin, notes)


def _read_regular(data: bytes, layout: Layout) -> list[pa.ChunkedArray] | None:
    """The same cells as `_records` gives, or None if that cannot be promised."""
    spaced_quote = f'{layout.delimiter} "'.encode()
    has_odd_quotes = b'"' in data and (data.count(b'"') % 2 or spaced_quote in data)
    if has_odd_quotes or not layout.delimiter.isascii():
        return None
    if layout.delimiter == SPACES:
        data = _single_spaced(data)
    names = [str(place) for place in range(len(layout.header))]
    try:
        cells = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, block_size=len(data) + 1, use_threads=False),
            csv.ParseOptions(delimiter=layout.delimiter),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=["", "NA", "N/A", "NULL", "null"],  # the commonest, to cast at once
                strings_can_be_null=True,
                check_utf8=False,
            ),
        ).columns
    except pa.ArrowInvalid:
        return None
    # Comments, lines of spaces and repeated headers can have the width of a row.
    first = pc.ascii_trim_whitespace(cells[0])
    for start in _COMMENT_STARTS:
        odd = first.filter(pc.starts_with(first, start)).unique() if ord(start) in data else ()
        if any(is_comment(cell.as_py()) for cell in odd):
            return None
    if len(names) == 1 and pc.any(pc.equal(first, "")).as_py():
        return None
    place, name = max(enumerate(layout.header), key=lambda pair: bool(pair[1]))
    if name and pc.any(pc.equal(pc.ascii_trim_whitespace(cells[place]), name)).as_py():
        return None
    return cells


def _single_spaced(data: bytes) -> bytes:
    """Aligned columns with one space between cells, and none at the ends of a line."""
    letters = np.frombuffer(b"\n" + data.replace(b"\t", b" "), np.uint8)
    space, newline = ord(" "), ord("\n")
    after_gap = (letters[:-1] == space) | (letters[:-1] == newline)
    return letters[1:][(letters[1:] != space) | ~after_gap].tobytes().replace(b" \n", b"\n")


def _records(
    piece: Piece, layout: Layout, origin: Origin, notes: Notes
) -> Iterator[tuple[int, list[str]]]:
    """The line of each row of data, and a cell for each column."""
    width, numbers = len(layout.header), piece.lines.tolist()
    for place, cells, has_open_quote in split_rows(piece.text.split("\n"), layout.delimiter):
        line = numbers[place - 1]
        is_named = cells[0] == layout.header[0] and any(cells)
        if is_named and list(map(clean_name, cells)) == layout.header:
            notes.count("skipped repeats of the header", 1, f"line {line}")
        elif has_open_quote:
            origin.reject([line], f"line {line} has a quote that is never closed. Remove it")
        elif len(cells) == width:
            yield line, cells
        # Between spaces, nothing shows which cell of a short row is the absent one.
        elif any(cells[width:]) or layout.delimiter == SPACES:
            origin.reject(
                [line],
                f"line {line} ({quoted(layout.delimiter.join(cells))}) has {len(cells)} cells, "
                f"but the table has {width} columns. Mend the line, or give --delimiter",
            )
        else:
            if len(cells) < width and any(cells):
                then = ": their last columns are taken as missing"
                notes.count(f"rows with fewer than {width} cells", 1, f"line {line}", then)
            yield line, (cells + [""] * width)[:width]
