"""Times that a table spreads over columns of numbers: year, month, day, hour and so on."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpu_detect.sources.tables.cells import names_time
from gpu_detect.sources.tables.columns import Column
from gpu_detect.sources.tables.dates import CENTURY_PIVOT, ZONES, refuse

Parts = dict[str, Column]
Numbers = dict[str, np.ndarray]

# Each part's names, and the values that it can take.
PARTS = {
    "year": ("year|yr|yyyy|yy|jahr", 1700, 2200),
    "month": ("month|mo|mon|mm|monat", 1, 12),
    "day": ("day|dy|dd|tag", 1, 31),
    "day_of_year": ("doy|day ?_?of ?_?ye?a?r|yday|jday|ddd|day", 1, 366),
    "hour": ("hour|hr|hh|stunde", 0, 24),
    "minute": ("minute|min|mn|mm", 0, 59),
    "second": ("second|sec|ss", 0, 60),
}
CLOCK_PARTS = ("hour", "minute", "second")
SEQUENCES = [("year", "month", "day", *CLOCK_PARTS), ("year", "day_of_year", *CLOCK_PARTS)]
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def date_from_parts(
    columns: Sequence[Column], numbers: Numbers
) -> tuple[pd.DatetimeIndex, list[Column]] | None:
    """The times and the columns that they are from. Named parts give the day alone."""
    numeric = [column for column in columns if column.name in numbers]
    for sequence in SEQUENCES:
        parts = _named_parts(sequence[: -len(CLOCK_PARTS)], numeric)
        if len(parts) > 1:
            days = _assemble(parts, numbers)
            filled = np.logical_and.reduce([np.isfinite(numbers[c.name]) for c in parts.values()])
            if days.notna().mean() > 0.5:
                refuse([*parts.values()][-1], filled & days.isna(), "is not part of a real date")
                return days, [*parts.values()]
    return None if any(column.named for column in numeric) else _unnamed_parts(numeric, numbers)


def clock_from_parts(
    days: pd.DatetimeIndex, columns: Sequence[Column], numbers: Numbers
) -> tuple[pd.TimedeltaIndex, list[Column]] | None:
    """The time of day from hour, minute and second, or from one column such as 1330."""
    numeric = [column for column in columns if column.name in numbers]
    named = _named_parts(CLOCK_PARTS, numeric)
    parts: Parts = {}
    for part, column in named.items():
        # Once the rows have their own times, a column "hr" or "mm" that varies is a measurement.
        values = numbers[column.name]
        is_needed = (days + _clock(parts, numbers)).has_duplicates or np.ptp(values) == 0
        if not (is_needed and _can_be(part, values)):
            break
        parts[part] = column
    if parts:
        return _clock(parts, numbers), [*parts.values()]
    for column in numeric:
        name, values = column.name.lower(), numbers[column.name]
        is_spelled = bool(re.fullmatch("hhmm(ss)?", name))
        # On a day's one row, a column named "time" is likelier a duration that was measured.
        is_likely = days.has_duplicates and (
            named.get("hour") is column or name in ZONES or names_time(name)
        )
        if (is_spelled or is_likely) and (clock := _packed_clock(values, name)) is not None:
            return clock, [column]
    return None


def _named_parts(sequence: Sequence[str], columns: Sequence[Column]) -> Parts:
    parts: Parts = {}
    left = list(columns)
    for part in sequence:
        found = [column for column in left if re.fullmatch(PARTS[part][0], column.name.lower())]
        if not found:
            break
        parts[part] = found[0]
        left.remove(found[0])
    return parts


def _unnamed_parts(
    columns: Sequence[Column], numbers: Numbers
) -> tuple[pd.DatetimeIndex, list[Column]] | None:
    """The fewest first columns that read as a date and put the rows in strict order."""
    for sequence in SEQUENCES:
        parts: Parts = {}
        for part, column in zip(sequence, columns[:-1], strict=False):
            values = numbers[column.name]
            if not _can_be(part, values) or (part != "second" and (values % 1).any()):
                break
            parts[part] = column
            if len(parts) > 1 and len(values) > 2:
                times = _assemble(parts, numbers) + _clock(parts, numbers)
                in_order = times.is_monotonic_increasing or times.is_monotonic_decreasing
                if in_order and times.is_unique:
                    return times, [*parts.values()]
    return None


def _can_be(part: str, values: np.ndarray) -> bool:
    _, least, most = PARTS[part]
    return not ((values < least) | (values > most)).any()


def _assemble(parts: Parts, numbers: Numbers) -> pd.DatetimeIndex:
    fields = {part: numbers[column.name] for part, column in parts.items()}
    year = fields["year"]
    year = np.where(year < 100, year + np.where(year < CENTURY_PIVOT, 2000, 1900), year)
    date = {"year": year, "month": fields.get("month", 1), "day": fields.get("day", 1)}
    days = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(date), errors="coerce"))
    if "day_of_year" not in fields:
        return days
    day = fields["day_of_year"]
    return days + pd.to_timedelta(np.where((day >= 1) & (day < 367), day - 1, np.nan), "D")


def _clock(parts: Parts, numbers: Numbers) -> pd.TimedeltaIndex:
    seconds = np.zeros(len(next(iter(numbers.values()))))
    for part in parts.keys() & _SECONDS:
        seconds += _SECONDS[part] * numbers[parts[part].name].astype(float)
    return _span(seconds)


def _packed_clock(values: np.ndarray, name: str) -> pd.TimedeltaIndex | None:
    """1330 or 133000, with the leading zeros that a number loses."""
    highest = np.nanmax(values)
    if np.nanmin(values) < 0 or highest > 240_000 or (highest < 100 and "hhmm" not in name):
        return None
    packed = values.astype(float) * (1 if highest > 2400 or name == "hhmmss" else 100)
    minutes, seconds = packed // 100 % 100, packed % 100
    if ((minutes >= 60) | (seconds >= 60)).any():
        return None
    return _span(packed // 10_000 * 3600 + minutes * 60 + seconds)


def _span(seconds: np.ndarray) -> pd.TimedeltaIndex:
    return pd.to_timedelta(np.rint(seconds * 1e6), "us").as_unit("us")
