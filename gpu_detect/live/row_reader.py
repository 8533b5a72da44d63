"""Batches of a table's lines as samples, all read in the way that its first rows settled.

The readers of whole tables judge a column by all its cells. So each batch is read beneath the
opening rows, which keeps the decimal mark, the unit and the order of day and month the same.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from gpu_detect.errors import InputError
from gpu_detect.live.row_times import RowTimes
from gpu_detect.sources.labels import Dimension
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.selection import select_channels
from gpu_detect.sources.tables import choose_channels
from gpu_detect.sources.tables.cells import Kind, kind_of
from gpu_detect.sources.tables.columns import Column, name_columns
from gpu_detect.sources.tables.delimited import line_of, read_body
from gpu_detect.sources.tables.layout import Layout
from gpu_detect.sources.tables.numbers import ANY_TEXT, read_numbers
from gpu_detect.sources.tables.time_column import find_time


class RowReader:
    def __init__(
        self, opening: list[str], layout: Layout, options: ReadOptions, notes: list[str]
    ) -> None:
        """`opening` is the input's first lines, with whatever lies above the data."""
        self.layout, self.options = layout, options
        self._opening_body = _body(opening[layout.first_line - 1 :])
        self._opening = read_body(self._opening_body, layout, [])
        self._latest = self._opening.slice(0, 0)  # a reading near 999 shows that 999 is one too
        columns = name_columns(layout.header, self._opening, self._locate_opening, notes)
        if not len(self._opening):
            raise InputError("it has no rows")
        if len(columns) > 2 and all(kind_of(column.name) is Kind.DATE for column in columns[1:]):
            raise InputError("its columns are dates. Give one row for each time")

        silent = [column for column in columns if self._is_silent(column, len(columns))]
        numeric = [c for c in columns if c.kind is Kind.NUMBER and c not in silent]
        numbers = read_numbers(numeric, options, layout, notes)
        silent += [column for column in numeric if column.name not in numbers]
        time = find_time(columns, numbers, options, notes)
        self.times = RowTimes(time, columns, numbers, options, notes) if time else None
        others = [c for c in columns if not (time and c in time.columns)]
        numbers |= {column.name: np.full(len(self._opening), np.nan) for column in silent}
        channels = choose_channels(others, numbers, time.values if time else None, notes)
        names = pd.Index([column.name for column in channels])
        [chosen] = select_channels([Dimension("channel", len(names), names)], options.channels)
        self.names = names[np.asarray(chosen)]
        self._silent = {column.name for column in silent} & set(self.names)
        needed = {*self.names, *(self.times.needed if self.times else ())}
        self._numeric = (numbers.keys() & needed) - self._silent

    def _is_silent(self, column: Column, width: int) -> bool:
        """Whether a column may be a sensor that has given no reading yet."""
        if column.kind is Kind.MISSING:  # or a delimiter may end each row
            return column.named or column.place < width - 1 or width == 1
        words = {word.strip().lower() for word in self.options.missing}
        return column.kind is Kind.TEXT and {cell.lower() for cell in column.sample} <= words

    def read(
        self, lines: list[str], first_line: int, notes: list[str]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The values, shaped (channels, rows), and the rows' times as numbers."""
        body, layout = _body(lines), replace(self.layout, first_line=first_line)
        table = read_body(body, layout, notes)
        if not len(table):
            return np.empty((len(self.names), 0)), None
        above = len(self._opening) + len(self._latest)

        def locate(row: int) -> str:
            if row >= above:
                return f"line {line_of(body, layout, row - above)}"
            return self._locate_opening(row) if row < len(self._opening) else "an earlier line"

        parts = (self._opening, self._latest, table)
        places = list(map(str, range(table.num_columns)))
        cells = pa.concat_tables(part.rename_columns(places) for part in parts)
        columns = name_columns(layout.header, cells, locate, [])
        numeric = [column for column in columns if column.name in self._numeric]
        numbers = read_numbers(numeric, self.options, layout, notes)
        # A column that began empty may as well be one for remarks.
        lenient = replace(self.options, missing=(*self.options.missing, ANY_TEXT))
        silent = [c for c in columns if c.name in self._silent and c.kind is not Kind.MISSING]
        numbers |= read_numbers(silent, lenient, layout, notes)

        values = np.full((len(self.names), len(table)), np.nan)
        for channel, name in zip(values, self.names, strict=True):
            if name in numbers:
                channel[:] = numbers[name][above:]
        times = self.times.read(columns, numbers, above) if self.times else None
        self._latest = table.take([len(table) - 1])
        return values, times

    def _locate_opening(self, row: int) -> str:
        return f"line {line_of(self._opening_body, self.layout, row)}"


def _body(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()
