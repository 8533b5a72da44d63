"""Text whose time runs along the lines, rewritten so that it runs down them."""

import csv
import io
from itertools import zip_longest

from gpu_detect.errors import InputError
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.cells import Kind, kind_of
from gpu_detect.sources.tables.lines import SPACES, find_delimiter, split_rows

START = 1000  # letters of each line that show the delimiter


def is_one_signal(data: bytes, options: ReadOptions) -> bool:
    """Whether the text is a single long line of values."""
    if data.find(b"\n") not in (-1, len(data) - 1):
        return False
    rows, _ = _rows(data[:START].decode(errors="ignore"), options)
    cells = rows[0] if rows else []
    return len(cells) >= SHORTEST_SIGNAL and kind_of(cells[len(cells) // 2]) is not Kind.TEXT


def transposed(data: bytes, options: ReadOptions) -> tuple[bytes, str]:
    """The text with a column for each line, and its delimiter."""
    rows, delimiter = _rows(data.decode(), options)
    rows = [cells for cells in rows if len(cells) > 1]  # less any title
    if delimiter == SPACES and len(set(map(len, rows))) > 1:
        raise InputError("its lines differ in length. Write NaN for each missing sample")
    delimiter = "," if delimiter == SPACES else delimiter
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(zip_longest(*rows))
    return text.getvalue().encode(), delimiter


def _rows(text: str, options: ReadOptions) -> tuple[list[list[str]], str]:
    lines = text.strip("\n").removeprefix("[").removesuffix("]").split("\n")
    starts = [line[:START] for line in lines]
    delimiter = options.delimiter or find_delimiter(starts, options.decimal)
    return [row.cells for row in split_rows(lines, delimiter)], delimiter
