"""Text from a file or a pipe, handed on in pieces of whole rows as it arrives."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.sources.tables.cells import quoted
from gpu_detect.sources.tables.decoding import count_lines
from gpu_detect.sources.tables.layout import Layout
from gpu_detect.sources.tables.lines import QUOTED_LINES, split_line
from gpu_detect.sources.tables.notes import Notes

HEAD_LINES = 2000  # searched for the header: enough for the longest preambles of instruments
FOOTER_LINES = 20
EMPTY_FOOTER_LINES = 500
GLANCE = 400  # letters, which show that a very long line is a record
LONGEST_LINE = 1 << 24


class Piece(NamedTuple):
    text: str  # whole lines
    lines: np.ndarray  # the number of each


def joined(pieces: list[Piece]) -> Piece:
    lines = np.concatenate([np.empty(0, np.int64), *(piece.lines for piece in pieces)])
    return Piece("".join(piece.text for piece in pieces), lines)


class Text:
    def __init__(
        self, chunks: Iterator[str], notes: Notes, is_complete: Callable[[], bool] = lambda: True
    ) -> None:
        """`is_complete` tells, once the chunks end, whether their writer had finished."""
        self._chunks, self._notes, self._is_complete = chunks, notes, is_complete
        self._held, self._unfinished = "", ""  # whole lines, and what follows them
        self._count = 0  # of the lines held
        self.line = 1  # the number of the first of them
        self.lacks_last_line_end = False

    def peek(self, count: int) -> list[str]:
        """The next lines, or fewer if the text ends first."""
        while self._count < count and self._fetch():
            pass
        return self._held.split("\n", count)[:-1]

    def drop(self, count: int) -> None:
        self._take(sum(len(line) + 1 for line in self.peek(count)))

    def pieces(self, layout: Layout) -> Iterator[Piece]:
        """The rest of the rows. Lines that may prove to be a footer wait for a row to follow."""
        while True:
            if end := self._outside_quotes(self._footer_start(layout)):
                yield self._take(end)
            if not self._fetch():
                break
        if end := self._footer_start(layout):
            yield self._take(end)
        lines = enumerate(self._held.split("\n"), self.line)
        if footer := [(n, line) for n, line in lines if any(split_line(line, layout.delimiter))]:
            place, line = footer[0]
            more = f" and {len(footer) - 1} more" if footer[1:] else ""
            self._notes.add(f"skipped line {place} ({quoted(line.strip())}){more} below the data")

    def _fetch(self) -> bool:
        chunk, place = next(self._chunks, None), self.line + self._count
        if chunk is None and self._unfinished and self._is_complete():
            chunk, self.lacks_last_line_end = "\n", True
        if chunk is None:
            if self._unfinished:
                self._notes.add(f"left out line {place} ({quoted(self._unfinished)}): unfinished")
            return False
        self._unfinished += chunk
        if "\n" in chunk:
            lines, end, self._unfinished = self._unfinished.rpartition("\n")
            self._held += lines + end
            self._count += count_lines(chunk)
        elif len(self._unfinished) > LONGEST_LINE:
            raise InputError(f"line {place} does not end. Give one row a line")
        return True

    def _take(self, end: int) -> Piece:
        text, self._held = self._held[:end], self._held[end:]
        first, left = self.line, self._held.count("\n")
        self.line, self._count = first + self._count - left, left
        return Piece(text, np.arange(first, self.line))

    def _lines_before(self, end: int, most: int) -> Iterator[tuple[int, str]]:
        """Where each begins, and its text, from the last one back."""
        while end and (most := most - 1) >= 0:
            begin = self._held.rfind("\n", 0, end - 1) + 1
            yield begin, self._held[begin : end - 1]
            end = begin

    def _footer_start(self, layout: Layout) -> int:
        """Where the data ends: before totals, remarks, empty rows and a last line cut short."""
        end, remarks = len(self._held), 0
        for begin, line in self._lines_before(end, EMPTY_FOOTER_LINES):
            is_last = self.lacks_last_line_end and end == len(self._held)
            if not (is_last or layout.is_footer(split_line(line[:GLANCE], layout.delimiter))):
                break
            cells = split_line(line, layout.delimiter)
            is_cut_short = is_last and len(cells) < len(layout.header)
            if line.count('"') % 2 or not (is_cut_short or layout.is_footer(cells)):
                break
            if (remarks := remarks + any(cells)) > FOOTER_LINES:
                return len(self._held)  # too many for a footer: let their cells be judged as data
            end = begin
        return end

    def _outside_quotes(self, end: int) -> int:
        """`end`, or the start of the row before it if a quoted cell runs on from there."""
        if '"' not in self._held or self._held.count('"', 0, end) % 2 == 0:
            return end
        lines = self._lines_before(end, QUOTED_LINES)
        return next((begin for begin, line in lines if line.count('"') % 2), end)
