"""Times that a table holds as numbers: in one column, or as year, month, day, hour and so on."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpu_detect.sources.tables.cells import names_time
from gpu_detect.sources.tables.columns import Column
from gpu_detect.sources.tables.dates import CENTURY_PIVOT, coarsest, refuse
from gpu_detect.sources.tables.zones import ZONES

Parts = dict[str, Column]  # by the part of the time that each column holds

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
SECONDS = {"hour": 3600, "minute": 60, "second": 1}
NAMED_DATES = [("year", "month", "day"), ("year", "day_of_year")]
UNNAMED_DATES = [("year", "day_of_year", "month", "day"), *NAMED_DATES]
# The ways in which one number can be a date.
PACKED = {8: "yyyymmdd", 10: "yyyymmddhh", 12: "yyyymmddhhmm", 14: "yyyymmddhhmmss"}
UNIX = ("s", "ms", "us", "ns")
DAY_NUMBERS = {"day number": "s", "fine day number": "ms"}  # a spreadsheet's, and their precision
NEARLY_ALL = 0.99  # a few garbled cells do not change what a column is


def date_style(column: Column) -> str | None:
    """20240131, Unix time or a spreadsheet's day number, where the values can only be that."""
    values = column.values[np.isfinite(column.values)]
    low, high = np.quantile(values, [1 - NEARLY_ALL, NEARLY_ALL], method="nearest").tolist()
    style = PACKED.get(len(f"{high:.0f}"))
    is_packed = style and 1900 <= low / 10 ** (len(style) - 4) < 2100
    if style and is_packed and as_dates(values, style).notna().mean() >= NEARLY_ALL:
        return style
    for power, unit in enumerate(UNIX):
        if low >= 3e8 * 1000**power and high < 4.2e9 * 1000**power:  # from 1979 to 2103
            return unit
    name = column.name.lower()
    is_date = re.search("date|datum|fecha", name) and 20_000 < low <= high < 70_000
    # A time with no unit could be seconds of the day, so it must fall between 2000 and 2040.
    if is_date or (name in ("time", "timestamp", "zeit") and 36_526 <= low <= high < 51_136):
        # Six decimals of a day are good to a twentieth of a second.
        return max(DAY_NUMBERS, key=lambda style: as_dates(values, style).nunique())
    return None


def as_dates(values: np.ndarray, style: str) -> pd.DatetimeIndex:
    """NaT where a number is no date in that style."""
    if style in PACKED.values():
        days, clock = np.divmod(values.astype(float) * 10 ** (14 - len(style)), 10**6)
        dates = _days(days // 10_000, days // 100 % 100, days % 100) + _packed_clock(clock)
        return dates.where(values % 1 == 0)
    if style == "ns" and values.dtype.kind in "iu":  # more digits than a float holds
        return coarsest(pd.DatetimeIndex(values.astype("M8[ns]"))).tz_localize("UTC")
    if style in UNIX:
        since_1970 = _span(values.astype(float) / 1000 ** UNIX.index(style))
        return pd.Timestamp(0, tz="UTC").as_unit("us") + since_1970
    times = pd.Timestamp("1899-12-30").as_unit("us") + _span(values * 86_400.0)
    return times.round(DAY_NUMBERS[style])


def find_date_parts(numeric: Sequence[Column]) -> Parts:
    """Named parts give the day alone."""
    for sequence in NAMED_DATES:
        parts = _named_parts(sequence, numeric)
        if len(parts) > 1 and _assemble(parts).notna().mean() > 0.5:
            return parts
    if any(column.named for column in numeric):
        return {}
    has_station = bool(numeric) and np.ptp(numeric[0].values) == 0  # its number may come first
    return _unnamed_parts(numeric[:-1]) or (_unnamed_parts(numeric[1:-1]) if has_station else {})


def find_clock_parts(days: pd.DatetimeIndex, numeric: Sequence[Column]) -> Parts:
    """The time of day from hour, minute and second, or from one column such as 1330."""
    named = _named_parts([*SECONDS], numeric)
    parts: Parts = {}
    for part, column in named.items():
        # Once the rows have their own times, a column "hr" or "mm" that varies is a measurement.
        is_needed = (days + _clock(parts)).has_duplicates or np.ptp(column.values) == 0
        if not (is_needed and _can_be(part, column.values)):
            break
        parts[part] = column
    for column in () if parts else numeric:
        name = column.name.lower()
        # On a day's one row, a column named "time" is likelier a duration that was measured.
        is_likely = days.has_duplicates and (
            named.get("hour") is column or name in ZONES or names_time(name)
        )
        if (is_likely or re.fullmatch("hhmm(ss)?", name)) and (style := _clock_style(column)):
            return {style: column}
    return parts


def read_days(parts: Parts) -> pd.DatetimeIndex:
    """From the first of the parts, or from those that name the year, month and day."""
    style, last = next(iter(parts.items()))
    if style == "year":
        used = [column for part, column in parts.items() if part in PARTS and part not in SECONDS]
        days, last = _assemble(parts), used[-1]
    else:
        used, days = [last], as_dates(last.values, style)
    is_filled = np.logical_and.reduce([np.isfinite(column.values) for column in used])
    refuse(last, is_filled & days.isna(), "is not part of a real date")
    return days


def add_clock(days: pd.Index, parts: Parts) -> pd.Index:
    for part in parts.keys() & SECONDS:
        refuse(parts[part], _is_outside(part, parts[part].values), f"is no {part}")
    for style in parts.keys() & {"hhmm", "hhmmss"}:
        is_wrong = _clock({style: parts[style]}).isna() & np.isfinite(parts[style].values)
        refuse(parts[style], is_wrong, f"is no time of day as {style}")
    return days + _clock(parts) if parts.keys() & {*SECONDS, "hhmm", "hhmmss"} else days


def _named_parts(sequence: Sequence[str], columns: Sequence[Column]) -> Parts:
    parts: Parts = {}
    for part in sequence:
        names = re.compile(PARTS[part][0], re.IGNORECASE)
        found = [c for c in columns if names.fullmatch(c.name) and c not in parts.values()]
        if not found:
            break
        parts[part] = found[0]
    return parts


def _unnamed_parts(columns: Sequence[Column]) -> Parts:
    """The fewest first columns that read as a date and put the rows in strict order."""
    if len(columns) < 2 or len(columns[0].values) < 3:
        return {}
    if date_style(columns[0]) == PACKED[8] and (clock := _clock_style(columns[1])):
        parts = {PACKED[8]: columns[0], clock: columns[1]}
        days = as_dates(columns[0].values, PACKED[8])
        return parts if days.has_duplicates and _is_strict(days + _clock(parts)) else {}
    for sequence in UNNAMED_DATES:
        parts, fewest = {}, len(sequence) if "day_of_year" in sequence else 2
        for part, column in zip((*sequence, *SECONDS), columns, strict=False):
            if not _can_be(part, column.values) or (part != "second" and (column.values % 1).any()):
                break
            parts[part] = column
            if len(parts) >= fewest and _is_strict(_assemble(parts) + _clock(parts)):
                return parts
    return {}


def _is_strict(times: pd.Index) -> bool:
    return (times.is_monotonic_increasing or times.is_monotonic_decreasing) and times.is_unique


def _is_outside(part: str, values: np.ndarray) -> np.ndarray:
    _, least, most = PARTS[part]
    return (values < least) | (values >= most + 1)


def _can_be(part: str, values: np.ndarray) -> bool:
    return bool(_is_outside(part, values).mean() <= 1 - NEARLY_ALL)


def _assemble(parts: Parts) -> pd.DatetimeIndex:
    fields = {part: column.values for part, column in parts.items()}
    year = fields["year"].astype(float)
    year = np.where(year < 100, year + np.where(year < CENTURY_PIVOT, 2000, 1900), year)
    days = _days(year, fields.get("month", 1), fields.get("day", 1))
    if (day := fields.get("day_of_year")) is None:
        return days
    if "day" in fields:  # both are given, and must agree
        return days.where(days.day_of_year == day)
    start = _days(year, 1, 1)
    return start + _span(np.where(_is_outside("day_of_year", day), np.nan, 86_400.0 * (day - 1)))


def _days(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> pd.DatetimeIndex:
    fields = pd.DataFrame({"year": year, "month": month, "day": day}, dtype=float)
    fields = fields.where((fields >= 1) & (fields <= [9999, 12, 31]))
    return pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))


def _clock(parts: Parts) -> pd.TimedeltaIndex:
    for style in parts.keys() & {"hhmm", "hhmmss"}:
        return _packed_clock(parts[style].values * (100.0 if style == "hhmm" else 1.0))
    seconds = [SECONDS[part] * parts[part].values.astype(float) for part in parts.keys() & SECONDS]
    return _span(np.sum(seconds, axis=0)) if seconds else pd.Timedelta(0).as_unit("us")


def _clock_style(column: Column) -> str | None:
    """1330 or 133000, with the leading zeros that a number loses."""
    name, highest = column.name.lower(), np.nanquantile(column.values, NEARLY_ALL, method="higher")
    style = "hhmmss" if highest > 2400 or name == "hhmmss" else "hhmm"
    is_wrong = _clock({style: column}).isna() & np.isfinite(column.values)
    is_clock = (highest >= 100 or "hhmm" in name) and is_wrong.mean() <= 1 - NEARLY_ALL
    return style if is_clock else None


def _packed_clock(hhmmss: np.ndarray) -> pd.TimedeltaIndex:
    hours, minutes, seconds = hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100
    is_real = (hhmmss >= 0) & (hhmmss <= 240_000) & (minutes < 60) & (seconds < 60)
    return _span(np.where(is_real, 3600 * hours + 60 * minutes + seconds, np.nan))


def _span(seconds: np.ndarray) -> pd.TimedeltaIndex:
    """NaT for NaN, and for more than about 250 years."""
    microseconds = np.rint(np.where(np.abs(seconds) < 8e9, seconds, np.nan) * 1e6)
    return pd.TimedeltaIndex(microseconds.astype("m8[us]"))
