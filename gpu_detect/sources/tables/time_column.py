"""Which columns of a table hold the time, and each row's time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.calendar_parts import clock_from_parts, date_from_parts
from gpu_detect.sources.tables.cells import Kind, names_time, quoted
from gpu_detect.sources.tables.columns import Column
from gpu_detect.sources.tables.counters import is_row_number
from gpu_detect.sources.tables.dates import (
    DAY,
    NO_TIME,
    dates_in_numbers,
    read_clocks,
    read_dates,
)

NONE = "none"  # for --time-column
MOSTLY = 0.9  # the share of steps in one direction that makes a column of numbers a time


class Time(NamedTuple):
    values: pd.Index  # in the file's order, with NaT or NaN where a row has none
    columns: list[Column]  # what it was read from


def find_time(
    columns: Sequence[Column],
    numbers: dict[str, np.ndarray],
    options: ReadOptions,
    notes: list[str],
) -> Time | None:
    """`numbers` holds the values of the columns that are numeric."""
    if options.time_column == NONE:
        return None
    chosen = None if options.time_column is None else _named(columns, str(options.time_column))
    dated = [column for column in columns if column.kind in (Kind.DATE, Kind.CLOCK)]
    if chosen is None and dated:
        chosen = min(dated, key=_unlikeliness)
        if chosen.kind is Kind.CLOCK:  # its date may be a number, such as 20240131
            days = (c for c in columns if c.name in numbers and "dat" in c.name.lower())
            chosen = next(
                (c for c in days if dates_in_numbers(c, numbers[c.name], []) is not None), chosen
            )
    is_undated = options.time_column is None and (chosen is None or chosen.kind is Kind.CLOCK)
    if is_undated and (found := date_from_parts(columns, numbers)):
        return _told(_with_clock(Time(*found), columns, numbers), notes)
    chosen = chosen or _numeric_time(columns, numbers, notes)
    if chosen is None:
        return None
    if chosen.kind is Kind.CLOCK:
        return Time(_elapsed(chosen, notes), [chosen])
    time = Time(_read(chosen, numbers, options, notes), [chosen])
    return _told(_with_clock(time, columns, numbers), notes)


def _told(time: Time, notes: list[str]) -> Time:
    """Columns of numbers that go into the time are not scanned, so the user must know."""
    if any(column.kind is Kind.NUMBER for column in time.columns[1:]):
        names = ", ".join(quoted(column.name) for column in time.columns)
        notes.append(f"the time is put together from columns {names}")
    return time


def _unlikeliness(column: Column) -> tuple[bool, ...]:
    is_constant = column.cells[0] == column.cells[-1]  # such as the date of the export
    return column.kind is not Kind.DATE, is_constant, not names_time(column.name)


def _named(columns: Sequence[Column], name: str) -> Column:
    for fold in (str, str.casefold):
        for column in columns:
            if fold(column.name) == fold(name.strip()):
                return column
    if name.isdecimal() and int(name) < len(columns):
        return columns[int(name)]
    names = ", ".join(quoted(column.name) for column in columns[:20])
    raise InputError(f"it has no column {name!r} for --time-column. Its columns are {names}")


def _read(
    column: Column, numbers: dict[str, np.ndarray], options: ReadOptions, notes: list[str]
) -> pd.Index:
    if column.name in numbers:
        values = numbers[column.name]
        dates = dates_in_numbers(column, values, notes)
        if dates is None:
            notes.append(f"the time is the numbers in column {quoted(column.name)} (--time-column)")
        return pd.Index(values) if dates is None else dates
    if column.kind is Kind.DATE and not column.is_text:
        return pd.DatetimeIndex(column.cells.to_pandas())
    if column.is_text and column.kind not in (Kind.MISSING, Kind.NUMBER):
        return read_dates(column, options.date_order, notes)
    raise InputError(f"column {quoted(column.name)} holds no times. Name another, or {NO_TIME}")


def _with_clock(time: Time, columns: Sequence[Column], numbers: dict[str, np.ndarray]) -> Time:
    """Dates alone take the time of day from the nearest column that has one."""
    days = time.values
    if not isinstance(days, pd.DatetimeIndex) or (days.dropna() != days.dropna().normalize()).any():
        return time
    others = [column for column in columns if column not in time.columns]
    others.sort(key=lambda other: abs(other.place - time.columns[-1].place - 0.25))
    if clock := next((other for other in others if other.kind is Kind.CLOCK), None):
        return Time(days + read_clocks(clock), [*time.columns, clock])
    if found := clock_from_parts(days, others, numbers):
        return Time(days + found[0], [*time.columns, *found[1]])
    return time


def _elapsed(column: Column, notes: list[str]) -> pd.Index:
    """Times of day with no date, as seconds that keep counting past midnight."""
    seconds = np.array(read_clocks(column).total_seconds())
    known = ~np.isnan(seconds)
    if np.nanmax(seconds) <= DAY:
        seconds[known] = np.unwrap(seconds[known], period=DAY)
    notes.append(f"column {quoted(column.name)} has no date: the time is in seconds from 00:00:00")
    return pd.Index(seconds)


def _numeric_time(
    columns: Sequence[Column], numbers: dict[str, np.ndarray], notes: list[str]
) -> Column | None:
    """A column named like a time that runs like one, or else a first column that only counts."""
    for column in (column for column in columns if names_time(column.name)):
        if column.kind is Kind.TEXT and re.search(r"\d.*\d", "".join(column.sample[:1])):
            return column  # to be refused by name, rather than scanned in an unknown order
        if column.name in numbers and len(columns) > 1:
            values = numbers[column.name]
            if column.name == "T" and not _evenly_spaced(values):  # as often a temperature
                continue
            is_dated = dates_in_numbers(column, values, []) is not None
            if is_dated or _one_way(values, MOSTLY) or _evenly_spaced(np.sort(values)):
                return column
            notes.append(
                f"column {quoted(column.name)} does not run like a time, so it is a channel. "
                "If it is the time, give --time-column"
            )
    others = [
        column
        for column in columns
        if column.name in numbers and not is_row_number(column, numbers)
    ]
    if len(others) > 1 and others[0].place <= 1:
        values = numbers[others[0].name]
        is_dated = not others[0].named and dates_in_numbers(others[0], values, []) is not None
        if _one_way(values, 1) and (is_dated or _evenly_spaced(values)):
            return others[0]
    return None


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
