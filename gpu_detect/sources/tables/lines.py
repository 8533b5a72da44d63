"""Cutting lines into cells, and finding the delimiter that does it."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from gpu_detect.sources.tables.cells import MISSING, Kind, kind_of, number

SPACES = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = ("\t", ";", "|", ",")  # a tie goes to the first, the least likely to be in a cell
SAMPLE_LINES, FEW_LINES = 40, 8
QUOTED_LINES = 100  # the most that one row may take
VALUES = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)
_COMMENT = re.compile(r"\s*(#+|%+|//|```)")


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]
    has_open_quote: bool = False


def has_cells(line: str) -> bool:
    return bool(line.strip(" ")) and not is_comment(line)


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A is a cell, not a comment."""
    return (
        bool(_COMMENT.match(line)) and re.split(r"[\s,;|]", line.strip())[0].lower() not in MISSING
    )


def uncommented(line: str) -> str:
    return _COMMENT.sub("", line, count=1)


def split_rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """The rows of lines without their ends, less comments and blank lines."""
    place = 0
    while place < len(lines):
        line, span = lines[place], 1
        if has_cells(line):
            is_open = False
            if '"' in line:
                cells, span = _quoted_row(lines[place : place + QUOTED_LINES], delimiter)
                is_open, span = not span, max(span, 1)
            elif delimiter == SPACES:
                cells = [cell for cell in _with_spaces(line).split(SPACES) if cell]
            else:
                cells = line.split(delimiter)
            if cells:
                yield Row(place + 1, [cell.strip() for cell in cells], is_open)
        place += span


def _with_spaces(line: str) -> str:
    return line.partition(" # ")[0].replace("\t", " ").strip()


def _quoted_row(lines: Sequence[str], delimiter: str) -> tuple[list[str], int]:
    """The first row's cells, and how many lines they take: 0 if a quote is left open."""
    tidy = _with_spaces if delimiter == SPACES else str
    ended = (f"{tidy(line)}\n" for line in chain(lines, [""]))
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return [lines[0]], 0
    is_open = reader.line_num > len(lines)
    if reader.line_num > 2 and not is_open:  # two stray quotes must not hide the rows between them
        inside = split_line(lines[1], delimiter)
        is_open = len(inside) >= len(cells) and any(kind_of(cell) in VALUES for cell in inside)
    return ([cell.partition("\n")[0] for cell in cells], 0) if is_open else (cells, reader.line_num)


def split_line(line: str, delimiter: str) -> list[str]:
    return next((row.cells for row in split_rows([line], delimiter)), [])


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The delimiter that leaves most digits in cells that are whole numbers or dates."""
    last = (line for line in reversed(lines) if re.search(r"\d", line) and has_cells(line))
    sample = [*islice(last, SAMPLE_LINES)][::-1] or [*filter(has_cells, lines)][-1:]
    scores = {delimiter: _digits_in_values(sample, delimiter) for delimiter in DELIMITERS}
    if max(scores.values()) < 0:  # a short table may lie under a long preamble
        sample = sample[-FEW_LINES:]
        scores = {delimiter: _digits_in_values(sample, delimiter) for delimiter in DELIMITERS}
    best = max(DELIMITERS, key=scores.__getitem__)
    if best == "," and _commas_are_in_numbers(lines, sample, decimal):
        scores[","] = -1
    if scores[best] >= 0:
        return best
    return SPACES if _digits_in_values(sample, SPACES) > 0 else DELIMITERS[0]  # a single column


def _digits_in_values(lines: Sequence[str], delimiter: str) -> int:
    """Or -1 if the delimiter leaves most lines whole."""
    split = (split_line(line, delimiter) for line in lines if delimiter in line + SPACES)
    rows = [cells for cells in split if len(cells) > 1]
    if 2 * len(rows) < max(len(lines), 1):
        return -1
    values = (cell for cells in rows for cell in cells[:50] if kind_of(cell) in VALUES)
    return sum(map("".join(values).count, "0123456789"))


def _commas_are_in_numbers(
    lines: Sequence[str], sample: Sequence[str], decimal: str | None
) -> bool:
    """Tells "1,5" in a single column, or "1,5 2,5", from cells that commas separate."""
    words = [word for line in sample for word in line.split() if "," in word]
    marks = [mark for mark in ",." if all(number(word, mark) is not None for word in words)]
    if not marks or any(word.endswith(",") for word in words):
        return False
    counts = Counter(line.count(",") for line in sample)
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    first_value = next((i for i, line in enumerate(lines) if words and words[0] in line), 0)
    titles = [line for line in lines[:first_value] if number(line) is None]
    above = titles[-1] if titles else None
    if above is not None and "," in above:
        return False
    return (
        decimal == ","
        or (above is not None and ("," in marks or len(counts) > 1))
        or all(len(line.split()) > 1 for line in sample)
        or ("," in marks and any(re.search(r",0\d", word) for word in words))
    )
