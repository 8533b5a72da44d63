"""The one reader of tables: a sample settles how, and then batches are read in that way."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.codes import find_codes
from gpu_detect.sources.errors import NoReadings
from gpu_detect.sources.names import listed
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.cells import Kind, kind_of, quoted
from gpu_detect.sources.tables.cleaning import Cleaner
from gpu_detect.sources.tables.columns import Batch, Column, Origin, present
from gpu_detect.sources.tables.counters import Calendar, is_row_number
from gpu_detect.sources.tables.layout import Layout
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.numbers import NumberReader, without
from gpu_detect.sources.tables.sensors import columns_of_names, find_keys, sensor_names, spelling
from gpu_detect.sources.tables.time_column import TimeReader, find_time
from gpu_detect.sources.variable import grouped

BAD_ROWS = "skipped rows that cannot be read"


class Rows(NamedTuple):
    lines: np.ndarray
    times: pd.Index | None
    sensors: pd.Categorical
    values: np.ndarray  # (channels of a sensor, rows), NaN where missing

    def take(self, rows: np.ndarray | slice) -> "Rows":
        times = None if self.times is None else self.times[rows]
        return Rows(self.lines[rows], times, self.sensors[rows], self.values[:, rows])

    def by_sensor(self) -> Iterator[tuple[str, np.ndarray | slice]]:
        names = self.sensors.categories
        if len(names) == 1:
            return iter([(names[0], slice(None))])
        return ((names[code], rows) for code, rows in grouped(self.sensors.codes))


class Reader:
    """`in_memory` suits a frame, whose columns are channels unless their names say otherwise.

    `as_released` reads as version 0.2 did, for a watch that carries on from a state that it saved.
    """

    def __init__(
        self,
        sample: Batch,
        options: ReadOptions,
        notes: Notes,
        layout: Layout | None = None,
        *,
        in_memory: bool = False,
        as_released: bool = False,
    ) -> None:
        self.options, self.notes, self.word = options, notes, sample.origin.word
        self._numbers = NumberReader(options, layout, notes)
        self._codes: dict[int, list[float]] = {}
        self._spellings: dict[str, str] = {}
        self.restating: list[int] = []  # the columns that only repeat the time
        try:
            if not len(sample.origin.lines):
                raise NoReadings("it has no rows")
            for column in columns_of_names(sample.columns, options):
                column.kind = Kind.TEXT
            self._read_sample(sample.columns)
            parts = find_time(sample.columns, options, notes, by_name_only=in_memory)
            zone = None if as_released or in_memory else layout.zone if layout else ""
            self.time = TimeReader(parts, sample.columns, options, zone, notes) if parts else None
            self._choose_channels(sample.columns, in_memory, as_released)
        except InputError:
            if sample.origin.first_fault and options.bad_rows != "skip":
                self._refuse(sample.origin)  # the likelier cause
            raise

    def _read_sample(self, columns: Sequence[Column]) -> None:
        """Only columns with readings are left with values. Silent ones may be sensors too."""
        self._silent = {column.place for column in columns if self._is_silent(column, len(columns))}
        numeric = [c for c in columns if c.kind is Kind.NUMBER and c.place not in self._silent]
        self._numbers.read(numeric)
        for column in numeric:
            self._codes[column.place] = find_codes(column.values) if self.finds_codes else []
            column.values = without(column.values, self._codes[column.place])
            if np.isnan(column.values).all():
                column.values = np.empty(0)
                self._silent.add(column.place)

    def _is_silent(self, column: Column, width: int) -> bool:
        if column.kind is Kind.MISSING:  # or a delimiter may end each row
            return column.named or column.place < width - 1 or width == 1
        is_words = column.kind is Kind.TEXT and column.is_text
        return is_words and {cell.lower() for cell in column.sample} <= self._numbers.missing_words

    @property
    def finds_codes(self) -> bool:
        return not self._numbers.missing_numbers

    def _choose_channels(
        self, columns: Sequence[Column], in_memory: bool, as_released: bool
    ) -> None:
        times = self.time.in_sample if self.time else None
        others = [c for c in columns if not (self.time and c.place in self.time.places.values())]
        keys = find_keys(times, columns, others, self.options, self.notes)
        self.keys = {key.place: key.name for key in keys}
        calendar = None if times is None else Calendar(times, as_released)
        others = [column for column in others if column not in keys]
        # A wide frame may be one block of a stream, and too short to show what a column does.
        is_free = bool(keys) or not in_memory
        may_count = is_free and sum(column.is_numeric for column in columns) > 1
        self.channels: dict[int, str] = {}  # the place and name of each column of readings
        self._left_out: dict[str, list[str]] = {}
        for column in others:
            if column.place in self._silent and is_free:
                reason = None
            elif not column.is_numeric:
                reason = _why_not_numeric(column)
            elif calendar and calendar.is_restated_by(column, by_name_only=not is_free):
                reason = "part of the date"
                self.restating.append(column.place)
            elif may_count and is_row_number(column, strictly=as_released):
                reason = "row numbers"
            else:
                reason = None
            if reason is None:
                self.channels[column.place] = column.name
            elif column.named or column.kind is not Kind.MISSING:
                self._left_out.setdefault(reason, []).append(column.name)

    def tell_of_skipped_columns(self, empty: Sequence[str] = ()) -> None:
        """Once it is known which of the channels are `empty`. An error if no other is left."""
        told = [
            f"skipped column{'s' * bool(names[1:])} {listed([*map(quoted, names)])}: {reason}"
            for reason, names in (self._left_out | {"empty": [*empty]}).items()
            if names
        ]
        if len(empty) == len(self.channels):
            raise (NoReadings if empty and self.time else InputError)(
                "; ".join(["it has no column of numbers to scan", *told])
                + ". If it should, see --delimiter, --decimal, --missing and --time-column"
            )
        for note in told:
            self.notes.add(note)

    def cleaner(self, sensor: str) -> Cleaner:
        """For a sensor that is met for the first time."""
        if (other := self._spellings.setdefault(spelling(sensor), sensor)) != sensor:
            self.notes.add(f"{quoted(other)} and {quoted(sensor)} were taken as two sensors", "two")
        # Either the sensor's name or the column's may tell of a direction.
        names = [f"{sensor}/{name}" if self.keys else name for name in self.channels.values()]
        return Cleaner(names, self.finds_codes, self.notes)

    def read(self, batch: Batch) -> Iterator[Rows]:
        """The batch's rows, in one go. At a bad row, those before it and then the error."""
        origin = batch.origin
        if len(origin.lines):
            rows = self._rows(batch)
            if origin.first_fault and self.options.bad_rows == "skip":
                rows = rows.take(~np.isin(rows.lines, [*origin.bad_lines]))
            elif origin.first_fault:
                rows = rows.take(rows.lines < origin.first_fault[0])
            if len(rows.lines):
                yield rows
        if origin.first_fault and self.options.bad_rows != "skip":
            self._refuse(origin)
        if origin.first_fault:
            found = origin.first_fault[1].rpartition(". ")[0]
            self.notes.count(BAD_ROWS, len(origin.bad_lines), found)

    def values(self, batch: Batch) -> np.ndarray:
        """Of the channels, for every row."""
        columns = [batch.columns[place] for place in self.channels]
        self._numbers.read(columns, lenient=self._silent)
        return np.array([c.values for c in columns]).reshape(len(columns), len(batch.origin.lines))

    def _rows(self, batch: Batch) -> Rows:
        (columns, origin), values = batch, self.values(batch)
        for place in self._codes.keys() & self.time.places.values() if self.time else ():
            self._numbers.read([columns[place]])
            columns[place].values = without(columns[place].values, self._codes[place])
        sensors = sensor_names([columns[place] for place in self.keys], len(origin.lines))
        times = self.time.read(columns, sensors) if self.time else None
        if times is None and values.dtype.kind == "f" and np.isnan(values[:1]).any():
            empty = ~np.logical_or.reduce([present(column.cells) for column in columns])
            if empty.any():
                first = f"{self.word} {origin.lines[empty][0]}"
                self.notes.count("rows of empty cells", empty.sum(), first, " are missing samples")
        return Rows(origin.lines, times, sensors, values)

    def _refuse(self, origin: Origin) -> None:
        assert origin.first_fault
        raise InputError(
            f"{origin.first_fault[1]}. --bad-rows skip passes over such rows"
        ) from None


def _why_not_numeric(column: Column) -> str:
    kinds = {kind_of(cell): cell for cell in column.sample}
    is_mixed = Kind.NUMBER in kinds and Kind.TEXT in kinds
    return f"mostly text, such as {quoted(kinds[Kind.TEXT])}" if is_mixed else "not numeric"
