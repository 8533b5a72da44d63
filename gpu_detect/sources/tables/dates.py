"""Columns of text or numbers as dates and times of day."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpu_detect.errors import InputError
from gpu_detect.sources.tables.cells import CLOCK, DATE, DOTTED_CLOCK, MONTHS, RESPELLINGS
from gpu_detect.sources.tables.columns import Column, present, tidied

DAY = 86_400
ORDERS = ["dmy", "mdy", "ymd"]
CENTURY_PIVOT = 69  # as in POSIX: the years 69 to 99 are in the 1900s, the rest in the 2000s
# Hours east of UTC. Needed only where a column changes zone, as it does for daylight saving.
# fmt: off
ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7,
    "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}
# fmt: on
NO_TIME = "give --time-column none to take the rows in the file's order"


def read_dates(column: Column, date_order: str | None, notes: list[str]) -> pd.DatetimeIndex:
    for kind in (pa.timestamp("us"), pa.timestamp("ns")):
        with suppress(pa.ArrowInvalid):  # the quick way, for ISO 8601 with no zone
            column.cells[:100].cast(kind)
            return pd.DatetimeIndex(column.cells.cast(kind).to_numpy())
    with suppress(pa.ArrowInvalid):  # and with one
        column.cells[:100].cast(pa.timestamp("ns", "UTC"))
        times = pd.DatetimeIndex(column.cells.cast(pa.timestamp("ns", "UTC")).to_pandas())
        endings = pc.unique(pc.utf8_slice_codeunits(column.cells.drop_null(), -6)).to_pylist()
        if all(re.fullmatch(r".*Z|[+-]\d\d:\d\d", ending) for ending in endings[:100]):
            zones = {"z" if ending.endswith("Z") else ending for ending in endings}
            return _in_zone(column, _coarsest(times), set(map(_offset, zones)), notes)

    cells = tidied(column.cells)
    if not pc.match_substring_regex(cells.drop_null()[:1], f"^{DATE}$")[0].as_py():
        for spelling, plain in RESPELLINGS:
            cells = pc.replace_substring_regex(cells, spelling, plain)
    parts = _parts(column, cells, DATE, "a date")
    days = _days(column, parts["calendar"], date_order, notes)
    local = _coarsest(pd.DatetimeIndex(days) + _since_midnight(column, parts, hours_in_day=True))
    return _apply_zones(column, local, parts["zone"], notes)


def read_clocks(column: Column) -> pd.TimedeltaIndex:
    cells = pc.replace_substring_regex(tidied(column.cells), f"^{DOTTED_CLOCK}$", r"\1:\2:\3")
    parts = _parts(column, cells, CLOCK, "a time of day")
    days = pd.to_timedelta(_whole(parts["days"]), "D").as_unit("us")
    clocks = _since_midnight(column, parts, hours_in_day=False) + days
    return clocks.where(present(parts["hour"]))


def dates_in_numbers(
    column: Column, values: np.ndarray, notes: list[str]
) -> pd.DatetimeIndex | None:
    """20240131, Unix time or a spreadsheet's day number, where the values can only be that."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    digits = len(f"{high:.0f}")
    if digits in (8, 10, 12, 14) and 1900 <= low / 10 ** (digits - 4) < 2100:
        with suppress(ValueError, TypeError):
            text = pd.array(values, "Int64").astype("string")
            return pd.DatetimeIndex(pd.to_datetime(text, format="%Y%m%d%H%M%S"[: digits - 2]))
    for power, unit in enumerate(("s", "ms", "us", "ns")):
        if low >= 3e8 * 1000**power and high < 4.2e9 * 1000**power:  # from 1979 to 2103
            notes.append(f"{column.cite(int(np.nanargmin(values)))}: read as Unix time in {unit}")
            times = pd.DatetimeIndex(pd.to_datetime(values, unit=unit, utc=True))
            return _coarsest(times.round("us") if values.dtype.kind == "f" else times)
    name = column.name.lower()
    is_date = re.search("date|datum|fecha", name) and 20_000 < low <= high < 70_000
    # A time with no unit could be seconds of the day, so it must fall between 2000 and 2040.
    is_time = name in ("time", "timestamp", "zeit") and 36_526 <= low <= high < 51_136
    if is_date or is_time:
        notes.append(
            f"{column.cite(int(np.nanargmin(values)))}: read as a spreadsheet's day number. "
            "If it is not, name the column with its unit, as in 'time (s)'"
        )
        times = pd.DatetimeIndex(pd.to_datetime(values, unit="D", origin="1899-12-30"))
        seconds = times.round("s")  # six decimals of a day are good to a twentieth of a second
        return _coarsest(seconds if seconds.nunique() == times.nunique() else times.round("ms"))
    return None


def _coarsest(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """In microseconds if that loses nothing, so that a spelling does not change the type."""
    return times if (times.nanosecond > 0).any() else times.as_unit("us")


def _parts(
    column: Column, cells: pa.ChunkedArray, pattern: str, what: str
) -> dict[str, pa.ChunkedArray]:
    """The named groups of a pattern that every cell must match."""
    # Capturing is slow in RE2, and a date or a time of day is often on many rows.
    distinct = cells.combine_chunks().dictionary_encode()
    found = pa.chunked_array(
        [pc.extract_regex(distinct.dictionary, f"^{pattern}$").take(distinct.indices)]
    )
    refuse(column, present(cells) & ~present(found), f"is not {what}")
    return {field.name: pc.struct_field(found, field.name) for field in found.type}


def refuse(column: Column, wrong: np.ndarray, why: str) -> None:
    if wrong.any():
        raise InputError(f"{column.cite(int(wrong.argmax()))}, which {why}. Mend it, or {NO_TIME}")


def _whole(digits: pa.ChunkedArray) -> np.ndarray:
    digits = pc.utf8_slice_codeunits(pc.utf8_lpad(digits.fill_null(""), 1, "0"), 0, 9)
    return digits.cast(pa.int64()).to_numpy()


def _since_midnight(
    column: Column, parts: dict[str, pa.ChunkedArray], hours_in_day: bool
) -> pd.TimedeltaIndex:
    hour, minute, second = (_whole(parts[name]) for name in ("hour", "minute", "second"))
    morning, afternoon = (
        pc.starts_with(parts["half"], letter).fill_null(False).to_numpy() for letter in "ap"
    )
    latest = np.where(morning | afternoon, 12, 24 if hours_in_day else 10**6)
    refuse(column, hour > latest, "has no such hour")
    hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
    nanoseconds = _whole(pc.utf8_rpad(parts["fraction"], 9, "0"))
    span = (3600 * hour + 60 * minute + second) * 10**9 + nanoseconds
    spans = pd.TimedeltaIndex(span.astype("m8[ns]"))
    return spans if (nanoseconds % 1000).any() else spans.as_unit("us")


def _days(
    column: Column, calendar: pa.ChunkedArray, date_order: str | None, notes: list[str]
) -> np.ndarray:
    """Each row's day, in the one order of day, month and year that suits the whole column."""
    codes, spellings = pd.factorize(calendar.to_pandas())
    date_order = date_order or _order_in_name(column.name, spellings)
    orders = [date_order] if date_order else ORDERS
    readings = {
        order: np.array([_day(text, order) for text in spellings], "M8[us]") for order in orders
    }
    valid = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        order = min(readings, key=lambda order: np.isnat(readings[order]).sum())
        wrong = np.isin(codes, np.flatnonzero(np.isnat(readings[order])))
        refuse(column, wrong, f"is no date in the order {order} (see --date-order)")
    # 31/01/24 could be in 2031, but then the rows would be years apart.
    if "ymd" in valid and any(
        np.ptp(valid[o]) <= np.ptp(valid["ymd"]) for o in valid if o != "ymd"
    ):
        del valid["ymd"]
    elif "ymd" in valid:  # the others would put the rows years apart, and may also shuffle them
        valid = {o: days for o, days in valid.items() if o == "ymd" or _in_order(days)}
    if "dmy" in valid and all("." in text for text in spellings):
        valid.pop("mdy", None)  # nobody writes the month first with points
    (order, days), *others = valid.items()
    for other, other_days in others:
        if (differ := np.flatnonzero(days != other_days)).size:
            first, second = (str(read[differ[0]])[:10] for read in (days, other_days))
            raise InputError(
                f"{column.cite(int((codes == differ[0]).argmax()))}, which may be {first} or "
                f"{second}. Give --date-order {order} or --date-order {other}"
            )
    if not date_order and not re.search(r"\d{4}", spellings[0]):
        notes.append(
            f"{column.cite(int((codes == 0).argmax()))}: read as {str(days[0])[:10]}. "
            "If that is wrong, give --date-order"
        )
    return np.append(days, np.datetime64("NaT"))[codes]


def _order_in_name(name: str, spellings: Sequence[str]) -> str | None:
    """From a heading such as "Date (MM/DD/YYYY)", unless a spreadsheet has rewritten the cells."""
    fields = re.search(r"(dd|mm+|yy+)\W?(dd|mm+)\W?(dd|yy+)", name.lower())
    order = "".join(field[0] for field in fields.groups()) if fields else ""
    return order if order in ORDERS and all(_day(text, order) for text in spellings) else None


def _in_order(days: np.ndarray) -> bool:
    steps = np.diff(days).astype(np.int64)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _day(text: str, order: str) -> dt.date | None:
    """The order applies only where the text leaves it open."""
    numbers = re.findall(r"\d+", text)
    month = next((n for n, name in enumerate(MONTHS, 1) if re.search(name, text)), None)
    if len(numbers[0]) == 4:
        order = "ymd"
    elif order == "ymd" and len(numbers[-1]) == 4 and not month and len(numbers) == 3:
        return None
    elif len(numbers[-1]) == 4 if month else len(numbers) == 2:
        order = "dmy"
    if month:
        order = order.replace("m", "")
    if len(numbers) < len(order):
        order = order.replace("d", "")
    fields = dict(zip(order, numbers, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) <= 2:
        year += 1900 if year >= CENTURY_PIVOT else 2000
    try:
        return dt.date(year, month or int(fields["m"]), int(fields.get("d", 1)))
    except ValueError:
        return None


def _offset(zone: str) -> int | None:
    """Minutes east of UTC."""
    if signed := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        minutes = 60 * int(signed[2]) + int(signed[3] or 0)
        return int(f"{signed[1]}{minutes}") if minutes < 24 * 60 else None
    return 60 * ZONES[zone] if zone in ZONES else None


def _apply_zones(
    column: Column, local: pd.DatetimeIndex, zones: pa.ChunkedArray, notes: list[str]
) -> pd.DatetimeIndex:
    codes, names = pd.factorize(zones.to_pandas())
    # A lone abbreviation can mean several places (CST, IST), and shifts no row against another.
    if len(names) == 1 and not re.search(r"\d|^(z|utc|gmt)$", names[0]):
        if names[0]:
            notes.append(f"times are kept as written, without their zone {names[0].upper()}")
        return local
    offsets = [_offset(name) for name in names]
    unknown = [code for code, offset in enumerate(offsets) if offset is None]
    wrong = np.isin(codes, unknown)
    if wrong.mean() > 0.5 and any(offset is not None for offset in offsets):
        refuse(column, ~wrong & (codes >= 0), "has a time zone, unlike most rows")
    refuse(column, wrong, "lacks a known time zone such as +01:00")
    shift = np.array(offsets, "m8[m]")[codes].astype("m8[us]")
    return _in_zone(column, (local - shift).tz_localize("UTC"), set(offsets), notes)


def _in_zone(
    column: Column, times: pd.DatetimeIndex, offsets: set[int | None], notes: list[str]
) -> pd.DatetimeIndex:
    if len(offsets) > 1:
        notes.append(f"column {column.name!r} has several UTC offsets: times are given in UTC")
        return times
    return times.tz_convert(dt.timezone(dt.timedelta(minutes=offsets.pop() or 0)))
