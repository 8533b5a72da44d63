"""Which columns of a table hold the time, and each row's time."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gpu_detect.errors import InputError
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables import calendar_parts, zones
from gpu_detect.sources.tables.calendar_parts import DAY_NUMBERS, UNIX, Parts, date_style
from gpu_detect.sources.tables.cells import Kind, names_time, quoted
from gpu_detect.sources.tables.columns import Column, named_column
from gpu_detect.sources.tables.counters import is_row_number
from gpu_detect.sources.tables.dates import DateReader, read_clocks, refuse
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.zones import NO_TIME, LocalClock, RowZones

NONE = "none"  # for --time-column and --id-column
MOSTLY = 0.9  # the share of steps in one direction that makes a column of numbers a time
DAY = 86_400


class TimeReader:
    """Settled by the columns of a table's sample, among which `find_time` chose the `parts`.

    `preamble` is what the file says of its zone above the data. None ignores all stated zones.
    """

    def __init__(
        self,
        parts: Parts,
        columns: Sequence[Column],
        options: ReadOptions,
        preamble: str | None,
        notes: Notes,
    ) -> None:
        preamble = None if options.time_zone else preamble
        sure = [] if preamble is None else [z for z in zones.ZONES if z not in zones.AMBIGUOUS]
        self._dates = DateReader(options.date_order, RowZones(sure, notes), notes)
        self._zones, self._notes = RowZones(zones.ZONES, notes), notes
        self._seconds = np.nan  # the latest time, where times have no date
        self._clock: LocalClock | None = None
        self.places = {part: column.place for part, column in parts.items()}
        times = self._as_written(columns)
        if clock := _find_clock(times, parts, columns):
            parts = parts | clock
            self.places |= {part: column.place for part, column in clock.items()}
            times = self._as_written(columns)
        self.first, *others = parts.values()
        names = [quoted(column.name) for column in parts.values()]
        if times.isna().all():
            found = " and ".join(names)
            raise InputError(f"no row has a whole time in {found}. Fill them in, or {NO_TIME}")
        if any(column.is_numeric for column in others):  # which are then not scanned
            notes.add(f"the time is put together from columns {', '.join(names)}")

        zone = self._given_zone(options.time_zone, times) if options.time_zone else None
        if isinstance(times, pd.DatetimeIndex) and times.tz is None:
            if preamble is not None:
                zone = self._stated_zone(columns, times, preamble)
                times = self._as_written(columns) if "zone" in self.places else times
            known = times.dropna()
            self._clock = LocalClock(zone, known[0] > known[-1]) if zone else None
        self.in_sample, self._seconds = times, np.nan
        self.empty = times[:0].rename(self.first.name)  # of the type that every batch gets
        if zone:
            self.empty = self.empty.tz_localize(None).tz_localize(zone)

    def read(self, columns: Sequence[Column], sensors: pd.Categorical) -> pd.Index:
        """In the file's order, with NaT or NaN where a row has none."""
        column = columns[self.first.place]
        times = self.in_sample if column is self.first else self._as_written(columns)
        if not isinstance(times, pd.DatetimeIndex):
            return times
        if self.empty.unit == "ns" != times.unit:
            is_far = (times.year < 1678) | (times.year > 2261)
            refuse(column, is_far, "is centuries from the other rows")
            times = times.where(~is_far)
        times = self._clock.place(times, sensors, column) if self._clock else times
        times = times.as_unit(self.empty.unit)
        return times if times.tz is None else times.tz_convert(self.empty.tz)

    def carry_on(self, sensor: str, latest: pd.Timestamp | float) -> None:
        """After a restart, from the time of the last row that was read before it."""
        if not isinstance(latest, pd.Timestamp):
            self._seconds = np.fmax(self._seconds, latest)
        elif self._clock:
            self._clock.carry_on(sensor, latest)

    def _as_written(self, columns: Sequence[Column]) -> pd.Index:
        parts = {part: columns[place] for part, place in self.places.items()}
        first, column = next(iter(parts.items()))
        if first == "number":
            return pd.Index(column.values)
        if first == "clock":
            return self._elapsed(column)
        times = self._dates.read(column) if first == "date" else calendar_parts.read_days(parts)
        if "clock" in parts:
            times = times + read_clocks(parts["clock"])
        times = calendar_parts.add_clock(times, parts)
        if zone := parts.get("zone"):
            return self._zones.apply(zone, times, pc.utf8_lower(zone.labels()))
        return times

    def _elapsed(self, column: Column) -> pd.Index:
        """Times of day with no date, as seconds that keep counting past midnight."""
        seconds = np.append(self._seconds, read_clocks(column).total_seconds())
        known = ~np.isnan(seconds)
        if known[1:].any() and np.nanmax(seconds[1:]) <= DAY:
            seconds[known] = np.unwrap(seconds[known], period=DAY).round(9)
            self._seconds = seconds[known][-1]
        return pd.Index(seconds[1:])

    def _given_zone(self, name: str, times: pd.Index) -> dt.tzinfo:
        if not (zone := zones.parse_zone(name)):
            raise InputError(
                f"unknown --time-zone {name!r}. Give a name like Europe/Paris, or +01:00"
            )
        if not isinstance(times, pd.DatetimeIndex):
            column = quoted(self.first.name)
            raise InputError(f"--time-zone needs dates, and column {column} has none")
        return zone

    def _stated_zone(
        self, columns: Sequence[Column], times: pd.Index, preamble: str
    ) -> dt.tzinfo | None:
        """In the time's heading, else in a column of zones, else above the data."""
        found = zones.stated_zone(columns[place].name for place in self.places.values())
        for column in () if found else filter(zones.is_zone_column, columns):
            names = column.labels().filter(times.notna()).unique().to_pylist()
            if np.mean([zones.offset(name) is not None for name in names]) > 0.5:
                self._notes.add(f"times are in the zone that column {quoted(column.name)} gives")
                self.places["zone"] = column.place
                return None
            found = zones.stated_zone(names) if len(names) == 1 else None
        if not (found := found or zones.stated_zone([f" {preamble}"])):
            return None
        zone, text = found
        self._notes.add(f"times are in {zone}, from {quoted(text.strip())} (--time-zone)")
        return zone


def find_time(
    columns: Sequence[Column], options: ReadOptions, notes: Notes, by_name_only: bool = False
) -> Parts:
    """The columns that hold the date or the number, by how they hold it. Empty if there is none."""
    if options.time_column == NONE:
        return {}
    if options.time_column is not None:
        return _as_part(named_column(columns, options.time_column, "--time-column"), notes)
    numeric = [column for column in columns if column.is_numeric]
    dated = [column for column in columns if column.kind in (Kind.DATE, Kind.CLOCK)]
    chosen = min(dated, key=_unlikeliness, default=None)
    if chosen and chosen.kind is Kind.CLOCK:  # its date may be a number, such as 20240131
        chosen = next((c for c in numeric if "dat" in c.name.lower() and date_style(c)), chosen)
    is_undated = chosen is None or chosen.kind is Kind.CLOCK
    if is_undated and (parts := calendar_parts.find_date_parts(numeric)):
        return parts
    chosen = chosen or _named_like_time(columns, by_name_only, notes)
    chosen = chosen or (None if by_name_only else _first_that_counts(numeric))
    return _as_part(chosen, notes) if chosen else {}


def _as_part(column: Column, notes: Notes) -> Parts:
    name = quoted(column.name)
    if column.kind is Kind.CLOCK:
        notes.add(f"column {name} has no date: the time is in seconds from 00:00:00")
        return {"clock": column}
    if column.kind is Kind.DATE or (column.is_text and column.kind is Kind.TEXT):
        return {"date": column}
    if not column.is_numeric:
        raise InputError(f"column {name} holds no times. Name another, or {NO_TIME}")
    style, found = date_style(column), column.cite(int(np.nanargmin(column.values)))
    if style is None:
        notes.add(f"the time is the numbers in column {name} (--time-column)")
    elif style in UNIX:
        notes.add(f"{found}: read as Unix time in {style}")
    elif style in DAY_NUMBERS:
        notes.add(
            f"{found}: read as a spreadsheet's day number. "
            "If it is not, name the column with its unit, as in 'time (s)'"
        )
    return {style or "number": column}


def _unlikeliness(column: Column) -> tuple[bool, ...]:
    is_constant = column.cells[0] == column.cells[-1]  # such as the date of the export
    is_sparse = 2 * column.cells.null_count > len(column.cells)
    return column.kind is not Kind.DATE, is_sparse, is_constant, not names_time(column.name)


def _find_clock(days: pd.Index, parts: Parts, columns: Sequence[Column]) -> Parts:
    """Dates alone take the time of day from the nearest column that has one."""
    if not isinstance(days, pd.DatetimeIndex) or not days.dropna().is_normalized:
        return {}
    others = [column for column in columns if column not in parts.values()]
    others.sort(key=lambda other: abs(other.place - [*parts.values()][-1].place - 0.25))
    if clock := next((other for other in others if other.kind is Kind.CLOCK), None):
        return {"clock": clock}
    return calendar_parts.find_clock_parts(days, [other for other in others if other.is_numeric])


def _named_like_time(columns: Sequence[Column], by_name_only: bool, notes: Notes) -> Column | None:
    for column in (column for column in columns if names_time(column.name)):
        if column.kind is Kind.TEXT and re.search(r"\d.*\d", "".join(column.sample[:1])):
            return column  # to be refused by name, rather than scanned in an unknown order
        if column.is_numeric and len(columns) > 1:
            values = column.values
            if column.name == "T" and (by_name_only or not _evenly_spaced(values)):
                continue  # as often a temperature
            runs = _one_way(values, MOSTLY) or _evenly_spaced(np.sort(values))
            if runs or len(values) < 3 or date_style(column):
                return column
            notes.add(
                f"column {quoted(column.name)} does not run like a time, so it is a channel. "
                "If it is the time, give --time-column"
            )
    return None


def _first_that_counts(numeric: Sequence[Column]) -> Column | None:
    others = [column for column in numeric[:3] if not is_row_number(column)]
    if len(others) < 2 or others[0].place > 1 or not _one_way(others[0].values, 1):
        return None
    is_dated = not others[0].named and date_style(others[0])
    return others[0] if is_dated or _evenly_spaced(others[0].values) else None


def _steps(values: np.ndarray) -> np.ndarray:
    return np.diff(values[np.isfinite(values)].astype(float))


def _one_way(values: np.ndarray, share: float) -> bool:
    steps = _steps(values)
    moves = steps[steps != 0]
    # A stepped signal with no noise also moves one way, but seldom.
    if moves.size < max(2, steps.size / 1000):
        return False
    return max((moves > 0).mean(), (moves < 0).mean()) >= share


def _evenly_spaced(values: np.ndarray) -> bool:
    """Apart from a little jitter and a few holes."""
    steps = np.abs(_steps(values))
    if steps.size < 2 or not steps.all():
        return False
    usual = np.median(steps)
    return bool((np.abs(steps - usual) <= 0.05 * usual).mean() >= MOSTLY)
