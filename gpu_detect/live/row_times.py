"""The times of rows that come in batches, as plain numbers on one scale."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.live.feed import has_time, sampling_of
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.calendar_parts import date_from_parts
from gpu_detect.sources.tables.cells import Kind, quoted
from gpu_detect.sources.tables.columns import Column
from gpu_detect.sources.tables.dates import DAY, NO_TIME
from gpu_detect.sources.tables.ordering import find_keys, in_zone
from gpu_detect.sources.tables.time_column import Time, find_time


class RowTimes:
    def __init__(
        self,
        time: Time,
        columns: list[Column],
        numbers: dict[str, np.ndarray],
        options: ReadOptions,
        notes: list[str],
    ) -> None:
        """From the opening rows, in which `time` was found."""
        column = time.columns[0]
        if time.values.isna().all():
            raise InputError(f"column {quoted(column.name)} begins with no times: {NO_TIME}")
        if keys := find_keys(time.values, [c for c in columns if c not in time.columns]):
            raise InputError(
                f"column {quoted(keys[0].name)} names the channel that each row belongs to. "
                "Give each channel a column, or watch the rows of one"
            )
        parts = date_from_parts(columns, numbers)
        if parts and column is parts[1][0] and options.time_column is None:
            self.needed = {column.name for column in columns}
        else:  # by name, so that no batch can choose another column
            self.needed = {column.name for column in time.columns}
            options = replace(options, time_column=column.name)
        self.options, self._is_clock = options, column.kind is Kind.CLOCK
        self.latest: Any = None  # the time of the last row that had one
        self._opening = self._placed(time.values, column)
        self.is_dated = isinstance(self._opening, pd.DatetimeIndex)
        self.sampling = sampling_of(self._as_numbers(self._opening))
        if self.sampling.interval < 0:
            raise InputError(
                f"column {quoted(column.name)} runs backward. Give the oldest row first, "
                f"or {NO_TIME}"
            )
        notes += self.sampling.notes

    def read(self, columns: list[Column], numbers: dict[str, np.ndarray], above: int) -> np.ndarray:
        """The times from row `above` on. The columns begin with the opening rows."""
        columns = [column for column in columns if column.name in self.needed]
        time = find_time(columns, numbers, self.options, [])
        if time is None or not self._agrees(self._placed(time.values, time.columns[0])):
            column = time.columns[0] if time else columns[0]
            raise InputError(
                f"{column.cite(above)}, unlike the times of the first rows. Mend it, give "
                f"--time-zone if the zone has changed, or {NO_TIME}"
            )
        times = self._as_numbers(self._placed(time.values[above:], time.columns[0], self.latest))
        known = times[has_time(times)]
        if self._is_clock and self.latest is not None and len(known):
            times = times + DAY * round((self.latest - known[0]) / DAY)
        return times

    def shown(self, times: np.ndarray) -> pd.Index:
        if not self.is_dated:
            return pd.Index(times)
        dates = pd.DatetimeIndex(times.astype(np.int64).view(f"M8[{self._opening.unit}]"))
        zone = self._opening.tz
        return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)

    def _agrees(self, times: pd.Index) -> bool:
        """Whether the opening rows still mean what they did."""
        again = times[: len(self._opening)]
        if isinstance(again, pd.DatetimeIndex) != self.is_dated:
            return False
        if self.is_dated and (again.tz is None) != (self._opening.tz is None):
            return False
        return np.array_equal(self._as_numbers(again), self._as_numbers(self._opening), True)

    def _as_numbers(self, times: pd.Index) -> np.ndarray:
        return times.as_unit(self._opening.unit).asi8 if self.is_dated else times.to_numpy()

    def _placed(self, times: pd.Index, column: Column, latest: int | None = None) -> pd.Index:
        """In `--time-zone`. A repeated hour is on its second pass once the clock has gone back."""
        if not self.options.time_zone or times.isna().all():
            return times
        placed = in_zone(times, self.options.time_zone, column)
        if times.tz is not None or latest is None:
            return placed
        first_pass = times.tz_localize(placed.tz, ambiguous=np.ones(len(times), bool))
        instants = self._as_numbers(first_pass)
        gone_back = instants < np.maximum.accumulate(np.append(latest, instants))[:-1]
        return times.tz_localize(placed.tz, ambiguous=~gone_back)
