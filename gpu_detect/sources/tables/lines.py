"""Cutting lines into cells, and finding the delimiter that does it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from gpu_detect.errors import InputError
from gpu_detect.sources.tables.cells import MISSING, Kind, kind_of, number

SPACES = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = ("\t", ";", "|", ",")  # a tie goes to the first, the least likely to be in a cell
SAMPLE_LINES, FEW_LINES = 40, 8
VALUES = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)
_COMMENT = re.compile(r"\s*(#+|%+|//|```)")


class Row(NamedTuple):
    line: int  # counted from 1
    cells: list[str]


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A is a cell, not a comment."""
    return (
        bool(_COMMENT.match(line)) and re.split(r"[\s,;|]", line.strip())[0].lower() not in MISSING
    )


def uncommented(line: str) -> str:
    return _COMMENT.sub("", line, count=1)


def split_rows(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows of lines, less comments and blank lines. Reads no further than each row's end."""
    starts: list[int] = []  # the lines of the row being read: a quoted cell may span several

    def wanted() -> Iterator[str]:
        for place, line in enumerate(lines, first_line):
            if starts or (line.strip(" \r\n") and not is_comment(line)):
                starts.append(place)
                if delimiter == SPACES:
                    line = line.partition(" #")[0] if " # " in line else line
                    line = line.replace("\t", " ").strip()
                yield line

    try:
        for cells in csv.reader(wanted(), delimiter=delimiter, skipinitialspace=True):
            if cells:
                yield Row(starts[0], [cell.strip() for cell in cells])
            starts.clear()
    except csv.Error:
        raise InputError(
            f"line {starts[0]} has a quote that is never closed, or a cell too long for a table"
        ) from None


def split_line(line: str, delimiter: str) -> list[str]:
    return next((row.cells for row in split_rows([line], delimiter)), [])


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The delimiter that leaves most digits in cells that are whole numbers or dates."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    sample = [line for line in lines if re.search(r"\d", line)][-SAMPLE_LINES:] or lines[-1:]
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
    rows = [cells for line in lines if len(cells := split_line(line, delimiter)) > 1]
    if 2 * len(rows) < max(len(lines), 1):
        return -1
    values = (cell for cells in rows for cell in cells[:50] if kind_of(cell) in VALUES)
    return sum(letter.isdigit() for cell in values for letter in cell)


def _commas_are_in_numbers(
    lines: Sequence[str], sample: Sequence[str], decimal: str | None
) -> bool:
    """Tells "1,5" in a single column, or "1,5 2,5", from cells that commas separate."""
    words = [word for line in sample for word in line.split() if "," in word]
    marks = [mark for mark in ",." if all(number(word, mark) is not None for word in words)]
    if not marks or any(word.endswith(",") for word in words):
        return False
    counts = Counter(line.count(",") for line in sample)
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
