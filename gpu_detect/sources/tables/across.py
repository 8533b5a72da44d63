"""Text whose time runs along the lines, rewritten so that it runs down them."""

import csv
import io
from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.labels import MUCH_LONGER
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.cells import Kind, kind_of
from gpu_detect.sources.tables.columns import Batch
from gpu_detect.sources.tables.lines import SPACES, find_delimiter, split_line
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.spill import Kept, Spill

ADVICE = "If time runs along the lines of the text, give --axis 1"
START = 1000  # letters of each line that show the delimiter
CELLS_AT_ONCE = 1 << 13
BYTES_AT_ONCE = 1 << 21  # of all the lines together


def is_one_signal(start: str, options: ReadOptions) -> bool:
    """Whether text that begins so is a single long line of values."""
    if "\n" in start.rstrip("\n"):
        return False
    line = start[:START].strip("[]\n")
    cells = split_line(line, options.delimiter or find_delimiter([line], options.decimal))
    return len(cells) >= SHORTEST_SIGNAL and kind_of(cells[len(cells) // 2]) is not Kind.TEXT


def doubt_the_shape(sample: Batch, notes: Notes) -> None:
    """Refuse a table whose time plainly runs along its rows, and note one whose time may."""
    numeric = [column for column in sample.columns if column.kind is Kind.NUMBER]
    if len(numeric) > 2 and all(kind_of(column.name) is Kind.DATE for column in numeric):
        raise InputError(f"its columns are dates. {ADVICE}")
    lines = sample.origin.lines
    if len(lines) and len(numeric) >= MUCH_LONGER * (rows := lines[-1] - lines[0] + 1):
        shape = f"it has {len(numeric):,} columns of numbers, and only {rows:,} rows. {ADVICE}"
        if rows < SHORTEST_SIGNAL and not any(c.kind is Kind.DATE for c in sample.columns):
            raise InputError(shape)
        if not any(column.named for column in sample.columns):
            notes.add(shape)


class Across:
    def __init__(self, chunks: Iterator[str], options: ReadOptions) -> None:
        spill, starts = Spill(), [""]
        lines: list[list[Kept]] = [[]]
        for chunk in chunks:
            for place, part in enumerate(chunk.split("\n")):
                if place:
                    lines.append([])
                    starts.append("")
                lines[-1].append(spill.keep(np.frombuffer(part.encode(), np.uint8)))
                starts[-1] = (starts[-1] + part[:START]).removeprefix("[")[:START]
        self._read_at = options.delimiter or find_delimiter(starts, options.decimal)
        self.delimiter = "," if self._read_at == SPACES else self._read_at
        widths = (len(split_line(start, self._read_at)) for start in starts)
        self._lines = [line for line, n in zip(lines, widths, strict=True) if n > 1]  # less titles

    def __iter__(self) -> Iterator[str]:
        rows = zip_longest(*map(self._cells, self._lines))
        while batch := list(islice(rows, 1 + CELLS_AT_ONCE // (1 + len(self._lines)))):
            if self._read_at == SPACES and None in batch[-1]:
                raise InputError("its lines differ in length. Write NaN for each missing sample")
            text = io.StringIO()
            csv.writer(text, delimiter=self.delimiter, lineterminator="\n").writerows(batch)
            yield text.getvalue()

    def _cells(self, line: list[Kept]) -> Iterator[str]:
        step, rest = max(START, BYTES_AT_ONCE // len(self._lines)), b""
        for part in line:
            for start in range(0, part.shape[0], step):
                rest += part[start : start + step].tobytes()
                if self._read_at == SPACES:
                    rest = rest.replace(b"\t", b" ")
                whole, found, last = rest.rpartition(self._read_at.encode())
                if found and whole.count(b'"') % 2 == 0:
                    yield from self._split(whole)
                    rest = last
        yield from self._split(rest)

    def _split(self, cells: bytes) -> list[str]:
        """Behind a first cell of its own, a stretch cannot pass for a comment or a blank line."""
        text = cells.decode().removeprefix("[").removesuffix("]")
        return split_line(f"0{self._read_at}{text}", self._read_at)[1:]
