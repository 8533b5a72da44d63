"""Which columns of a table hold the time, and each row's time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.archive.sources.options import ReadOptions
from gpu_detect.archive.sources.tables.cells import Kind, names_time, quoted
from gpu_detect.archive.sources.tables.columns import Column
from gpu_detect.archive.sources.tables.dates import (
    DAY,
    NO_TIME,
    dates_in_numbers,
    read_clocks,
    read_dates,
)
from gpu_detect.errors import InputError

NONE = "none"  # for --time-column
MOSTLY = 0.9  # the share of steps in one direction that makes a column of numbers a time
CALENDAR_PARTS = {
    "year": "year|yr|yyyy|yy",
    "month": "month|mo|mon|mm",
    "day": "day|dy|dd",
    "hour": "hour|hr|hh",
    "minute": "minute|min|mn|mm",
    "second": "second|sec|ss",
}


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
        chosen = min(dated, key=lambda c: (c.kind is not Kind.DATE, not names_time(c.name)))
        if chosen.kind is Kind.CLOCK:  # its date may be a number, such as 20240131
            days = (c for c in columns if c.name in numbers and "dat" in c.name.lower())
            chosen = next(
                (c for c in days if dates_in_numbers(c, numbers[c.name], []) is not None), chosen
            )
    if chosen is None and (time := _from_calendar_parts(columns, numbers, notes)):
        return time
    chosen = chosen or _numeric_time(columns, numbers, notes)
    if chosen is None:
        return None
    if chosen.kind is Kind.CLOCK:
        return Time(_elapsed(chosen, notes), [chosen])
    return _with_clock(_read(chosen, numbers, options, notes), chosen, columns)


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
    if column.is_text and column.kind is not Kind.MISSING:
        return read_dates(column, options.date_order, notes)
    raise InputError(f"column {quoted(column.name)} holds no times. Name another, or {NO_TIME}")


def _with_clock(values: pd.Index, column: Column, columns: Sequence[Column]) -> Time:
    """Dates alone take the time of day from the nearest column that has one."""
    clocks = [other for other in columns if other.kind is Kind.CLOCK]
    if clocks and isinstance(values, pd.DatetimeIndex):
        known = values.dropna()
        if (known == known.normalize()).all():
            clock = min(clocks, key=lambda other: abs(other.place - column.place - 0.25))
            return Time(values + read_clocks(clock), [column, clock])
    return Time(values, [column])


def _elapsed(column: Column, notes: list[str]) -> pd.Index:
    """Times of day with no date, as seconds that keep counting past midnight."""
    seconds = np.array(read_clocks(column).total_seconds())
    known = ~np.isnan(seconds)
    if np.nanmax(seconds) <= DAY:
        seconds[known] = np.unwrap(seconds[known], period=DAY)
    notes.append(f"column {quoted(column.name)} has no date: the time is in seconds from 00:00:00")
    return pd.Index(seconds)


def _from_calendar_parts(
    columns: Sequence[Column], numbers: dict[str, np.ndarray], notes: list[str]
) -> Time | None:
    parts: dict[str, Column] = {}
    left = [column for column in columns if column.name in numbers]
    for part, spellings in CALENDAR_PARTS.items():
        found = [column for column in left if re.fullmatch(spellings, column.name.lower())]
        if not found:
            break
        parts[part] = found[0]
        left.remove(found[0])
    if "month" not in parts:
        return None
    with suppress(ValueError):
        fields = {"day": 1} | {part: numbers[column.name] for part, column in parts.items()}
        values = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields)))
        notes.append(f"the time is put together from {', '.join(c.name for c in parts.values())}")
        return Time(values, list(parts.values()))
    return None


def _numeric_time(
    columns: Sequence[Column], numbers: dict[str, np.ndarray], notes: list[str]
) -> Column | None:
    """A column named like a time that runs like one, or else a first column that only counts."""
    for column in (column for column in columns if names_time(column.name)):
        if column.kind is Kind.TEXT and re.search(r"\d.*\d", "".join(column.sample[:1])):
            return column  # to be refused by name, rather than scanned in an unknown order
        if column.name in numbers and len(columns) > 1:
            values = numbers[column.name]
            is_dated = dates_in_numbers(column, values, []) is not None
            if is_dated or _one_way(values, MOSTLY) or _evenly_spaced(np.unique(values)):
                return column
            if len(column.name) > 1:  # T is as often a temperature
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
        if _one_way(values, 1) and _evenly_spaced(values):
            return others[0]
    return None


def is_row_number(column: Column, numbers: dict[str, np.ndarray]) -> bool:
    counts = not column.named or re.fullmatch(
        r"index|idx|id|i|n|no\.?|nr\.?|#|row|record|sample|unnamed: 0", column.name.lower()
    )
    if not counts or column.name not in numbers or len(numbers) < 2:
        return False
    values = numbers[column.name]
    return bool(len(values) > 2 and values[0] % 1 == 0 and (np.diff(values) == 1).all())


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


def restates_time(name: str, values: np.ndarray, times: pd.Index) -> bool:
    """Whether a column only repeats part of the date, as the month or the day of the year does."""
    if not isinstance(times, pd.DatetimeIndex):
        return False
    # Rows at random, because evenly spaced ones could all fall on the same hour.
    rows = np.random.default_rng(0).integers(len(times), size=200)
    rows = rows[times[rows].notna()]
    at, sample = times[rows], values[rows].astype(float)
    # Two values may match by chance, as a lone step at the turn of a month would.
    if min(len(np.unique(sample)), at.nunique()) < (2 if name.lower() in CALENDAR_PARTS else 3):
        return False
    fields = [
        getattr(at, part) for part in (*CALENDAR_PARTS, "day_of_year", "day_of_week", "quarter")
    ]
    if any(np.array_equal(sample, field) for field in fields):
        return True
    # A fraction of the year is computed in several ways, which agree to a day or two.
    through_year = np.asarray(at.day_of_year) / 365.25
    if np.ptp(through_year) > 0.25:
        for exact in (through_year, at.year + through_year):
            if np.allclose(sample, exact, rtol=0, atol=2 / 365):
                return True
    # The same time on another scale, such as elapsed seconds.
    return names_time(name) and np.corrcoef(sample, (at - at[0]).total_seconds())[0, 1] > 0.9999
