"""Putting any number of rows in time order, with one row for each time and sensor."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.tables.cells import quoted
from gpu_detect.sources.tables.reader import Reader, Rows
from gpu_detect.sources.tables.sensors import FEW_REPEATS
from gpu_detect.sources.tables.spill import Spill
from gpu_detect.sources.tables.zones import NO_TIME

CELLS_AT_ONCE = 1 << 20
FENCES = 1024  # so many of the times in that many cells are kept in memory, to find the others by
_DAYLIGHT_SAVING = "If the clock went back for daylight saving, give --time-zone"


class Records(NamedTuple):
    times: np.ndarray  # as numbers. Where the table has none, each sensor's rows are counted
    lines: np.ndarray
    sensors: np.ndarray  # by their place in `Sorter.sensors`
    values: np.ndarray  # (rows, channels of a sensor)

    def take(self, rows: np.ndarray) -> "Records":
        return Records(*(field[rows] for field in self))


class Run:
    """A batch in time order, which is taken from the front."""

    def __init__(self, records: Records, spill: Spill, stride: int) -> None:
        self.fences, self.next_time = records.times[::stride].copy(), records.times[0]
        self._fields = [spill.keep(field) for field in records]
        self._stride, self._taken = stride, 0

    def take_before(self, edge: float | None) -> Records:
        start, stop = self._taken, self._fields[0].shape[0]
        if edge is not None:
            times = self._fields[0][start : self.fences.searchsorted(edge) * self._stride + 1]
            stop = start + int(times.searchsorted(edge))
            self.next_time = times[stop - start] if stop - start < len(times) else None
        self._taken = stop
        return Records(*(field[start:stop] for field in self._fields))


class Sorter:
    """An external merge sort: `add` each batch, then take `in_order`."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._notes = reader, reader.notes
        self._spill, self._runs = Spill(), list[Run]()
        self._stride = max(1, CELLS_AT_ONCE // (len(reader.channels) + 3) // FENCES)
        self.sensors: dict[str, int] = {}
        self._counts = Counter[str]()
        self._latest: np.ndarray | None = None
        self._rises, self._first_fall = False, ""
        self._repeats, self._first_conflict = 0, ""
        self.rows = 0

    def add(self, rows: Rows) -> None:
        if rows.times is not None and rows.times.hasnans:
            if (untimed := rows.times.isna() & ~np.isnan(rows.values).all(axis=0)).any():
                first = f"{self._reader.word} {rows.lines[untimed][0]}"
                self._notes.count("skipped rows with no time", untimed.sum(), first)
            rows = rows.take(rows.times.notna())
        if not len(rows.lines):
            return
        numbers = np.zeros(len(rows.lines), np.int32)
        times = (
            np.empty(len(numbers), np.int64) if rows.times is None else times_as_numbers(rows.times)
        )
        for name, own in rows.by_sensor():
            numbers[own] = self.sensors.setdefault(name, len(self.sensors))
            if rows.times is None:
                times[own] = self._counts[name] + np.arange(len(times[own]))
                self._counts[name] += len(times[own])
        records = Records(times, rows.lines, numbers, rows.values.T)
        self._follow_order(records)
        if (times[1:] < times[:-1]).any():
            records = records.take(times.argsort(kind="stable"))
        self._runs.append(Run(records, self._spill, self._stride))
        self.rows += len(times)

    def _follow_order(self, records: Records) -> None:
        before = records.times[:1] if self._latest is None else self._latest
        earlier, self._latest = np.append(before, records.times[:-1]), records.times[-1:].copy()
        self._rises |= bool((records.times > earlier).any())
        if not (self._first_fall or self._reader.keys) and (falls := records.times < earlier).any():
            self._first_fall = self._cite(records, int(falls.argmax()))

    def in_order(self) -> Iterator[Records]:
        """Stretches of time of bounded size, each sorted by time."""
        fences = np.sort(np.concatenate([run.fences for run in self._runs]))
        rows_at_once = CELLS_AT_ONCE // (len(self._reader.channels) + 3)
        step = max(1, rows_at_once // self._stride)
        for edge in [*np.unique(fences[step::step]), None]:
            runs = [run for run in self._runs if run.next_time is not None]
            parts = [run.take_before(edge) for run in runs if edge is None or run.next_time < edge]
            if parts:
                yield self._without_repeats(Records(*map(np.concatenate, zip(*parts, strict=True))))
        self._tell()

    def _without_repeats(self, records: Records) -> Records:
        """Rows of one time fill each other's empty cells. Otherwise the first is kept."""
        if (records.times[1:] > records.times[:-1]).all():
            return records
        records = records.take(np.lexsort([records.sensors, records.times]))
        times, lines, sensors, values = records
        is_first = np.append(True, (times[1:] != times[:-1]) | (sensors[1:] != sensors[:-1]))
        if is_first.all():
            return records
        firsts, groups = np.flatnonzero(is_first), is_first.cumsum() - 1
        has_value, rows = ~np.isnan(values), np.arange(len(times))[:, None]
        givers = np.minimum.reduceat(np.where(has_value, rows, len(times)), firsts)
        givers = np.where(givers < len(times), givers, firsts[:, None])
        merged = np.take_along_axis(values, givers, axis=0)
        conflicts = (has_value & (values != merged[groups])).any(axis=1)
        fillers = ~is_first & (givers[groups] == rows).any(axis=1)
        for what, found in [
            ("skipped exact copies of earlier rows", ~is_first & ~conflicts & ~fillers),
            ("joined rows to earlier ones of the same time", fillers & ~conflicts),
        ]:
            if found.any():
                self._notes.count(what, found.sum(), f"{self._reader.word} {lines[found].min()}")
        self._repeats += np.sum(conflicts | (~is_first & ~fillers))
        if conflicts.any() and not self._first_conflict:
            self._first_conflict = self._cite(records, int(conflicts.argmax()))
        return records.take(firsts)._replace(values=merged)

    def _cite(self, records: Records, row: int) -> str:
        time = self._reader.time
        assert time  # rows that are only counted neither repeat nor go back
        value = quoted(str(shown(records.times[row : row + 1], time.empty)[0]))
        place = f"{self._reader.word} {records.lines[row]}"
        return f"{place} has {value} in column {quoted(time.first.name)}"

    def _tell(self) -> None:
        if self._first_conflict and (time := self._reader.time):
            found = f"{self._first_conflict}, the time of an earlier row with other values"
            if self._repeats > max(FEW_REPEATS * self.rows, 1):
                raise InputError(
                    f"{found}, and {self._repeats:,} rows in all repeat a time. If a column names "
                    f"the sensor, give it as --id-column. {_DAYLIGHT_SAVING}. "
                    f"Else name a finer --time-column, or {NO_TIME}"
                )
            is_local = isinstance(time.empty, pd.DatetimeIndex) and time.empty.tz is None
            kept = f"kept the first row of each time, and skipped {self._repeats:,}"
            self._notes.add(f"{found}: {kept}" + f". {_DAYLIGHT_SAVING}" * is_local)
        if self._first_fall:
            self._notes.add(
                f"{self._first_fall}, earlier than the row before: rows are sorted by time. "
                "If they are the rows of several sensors, give --id-column"
                if self._rises
                else "the newest row is first: rows are reversed, so `index` counts from the oldest"
            )


def times_as_numbers(times: pd.Index) -> np.ndarray:
    return times.asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()


def shown(times: np.ndarray, like: pd.Index) -> pd.Index:
    """The reverse of `times_as_numbers`."""
    if not isinstance(like, pd.DatetimeIndex):
        return pd.Index(times, name=like.name)
    dates = pd.DatetimeIndex(times.astype(np.int64).view(f"M8[{like.unit}]"), name=like.name)
    return dates if like.tz is None else dates.tz_localize("UTC").tz_convert(like.tz)
