"""Columns of text as dates and times of day."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpu_detect.sources.errors import Ambiguous
from gpu_detect.sources.tables.cells import CLOCK, DATE, DOTTED_CLOCK, MONTHS, RESPELLINGS
from gpu_detect.sources.tables.columns import Column, cast, present, tidied
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.zones import NO_TIME, RowZones, offset

ORDERS = ["dmy", "mdy", "ymd"]
CENTURY_PIVOT = 69  # as in POSIX: the years 69 to 99 are in the 1900s, the rest in the 2000s


class DateReader:
    """A column keeps the order of day, month and year that it first shows."""

    def __init__(self, order: str | None, zones: RowZones, notes: Notes) -> None:
        self._order, self._zones, self._notes = order, zones, notes

    def read(self, column: Column) -> pd.Index:
        if not column.is_text:
            return pd.DatetimeIndex(column.cells.to_pandas())
        if (times := self._iso(column)) is not None:
            return times
        cells = tidied(column.cells)
        if not all(re.fullmatch(DATE, cell) for cell in cells.drop_null()[:9].to_pylist()):
            for spelling, plain in RESPELLINGS:
                cells = pc.replace_substring_regex(cells, spelling, plain)
        parts = _parts(column, cells, DATE, "a date")
        days = pd.DatetimeIndex(self._days(column, parts["calendar"]))
        local = coarsest(days + _since_midnight(column, parts, hours_in_day=True))
        return self._zones.apply(column, local, parts["zone"])

    def _iso(self, column: Column) -> pd.Index | None:
        """Arrow's own parser is ten times as quick."""
        if not self._zones.are_given:
            for unit in ("us", "ns"):
                if (times := _cast(column, pa.timestamp(unit))) is not None:
                    self._zones.are_given = False
                    return times
        if self._zones.are_given is False:
            return None
        if (times := _cast(column, pa.timestamp("ns", "UTC"))) is not None:
            ends = pc.unique(pc.utf8_slice_codeunits(column.cells.drop_null(), -6)).to_pylist()
            offsets = {offset("z" if end.endswith("Z") else end) for end in ends}
            if None not in offsets:
                return self._zones.shown(column, coarsest(times.tz_localize("UTC")), offsets)
        return None

    def _days(self, column: Column, calendar: pa.ChunkedArray) -> np.ndarray:
        codes, spellings = pd.factorize(calendar.to_pandas())
        if not len(spellings):
            return np.full(len(codes), "NaT", "M8[us]")
        self._order = self._order or _order_in_name(column.name, spellings)
        readings = {
            order: np.array([_day(text, order) for text in spellings], "M8[us]")
            for order in ([self._order] if self._order else ORDERS)
        }
        order = self._order or self._choose_order(column, codes, spellings, readings)
        days = np.append(readings[order], np.datetime64("NaT"))[codes]
        why = f"is no date in the order {order} (see --date-order)"
        refuse(column, np.isnat(days) & (codes >= 0), why)
        return days

    def _choose_order(
        self, column: Column, codes: np.ndarray, texts: pd.Index, readings: dict[str, np.ndarray]
    ) -> str:
        """The one order that suits the whole column, or as much of it as any does."""
        faults = {order: np.isnat(days).sum() for order, days in readings.items()}
        valid = {o: days for o, days in readings.items() if faults[o] == min(faults.values())}
        known = {order: days[~np.isnat(days)] for order, days in valid.items()}
        if "ymd" in valid and len(known["ymd"]):
            # 31/01/24 could be in 2031, but then the rows would be years apart.
            if any(np.ptp(known[o]) <= np.ptp(known["ymd"]) for o in valid if o != "ymd"):
                del valid["ymd"]
            else:  # the others would put the rows years apart, and may also shuffle them
                valid = {o: days for o, days in valid.items() if o == "ymd" or _in_order(known[o])}
        if "dmy" in valid and all("." in text for text in texts):
            valid.pop("mdy", None)  # nobody writes the month first with points
        (order, days), *others = valid.items()
        for other, other_days in others:
            if (differ := np.flatnonzero(days.view("i8") != other_days.view("i8"))).size:
                first, second = (str(read[differ[0]])[:10] for read in (days, other_days))
                raise Ambiguous(
                    f"{column.cite(int((codes == differ[0]).argmax()))}, which may be {first} or "
                    f"{second}. Give --date-order {order} or --date-order {other}",
                    "date_order",
                )
        if not re.search(r"\d{4}", texts[0]):
            advice = "If that is wrong, give --date-order"
            found = column.cite(int((codes == 0).argmax()))
            self._notes.add(f"{found}: read as {str(days[0])[:10]}. {advice}", advice)
        if not others:
            self._order = order
        return order


def _cast(column: Column, kind: pa.DataType) -> pd.DatetimeIndex | None:
    with suppress(pa.ArrowInvalid):
        return pd.DatetimeIndex(cast(column.cells, kind))
    return None


def read_clocks(column: Column) -> pd.TimedeltaIndex:
    cells = pc.replace_substring_regex(tidied(column.cells), f"^{DOTTED_CLOCK}$", r"\1:\2:\3")
    parts = _parts(column, cells, CLOCK, "a time of day")
    days = pd.to_timedelta(_whole(parts["days"]), "D").as_unit("us")
    clocks = _since_midnight(column, parts, hours_in_day=False) + days
    return clocks.where(present(parts["hour"]))


def coarsest(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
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
    column.reject(wrong, f"{why}. Mend it, or {NO_TIME}")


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
    if len(numbers) != len(order):
        return None
    fields = dict(zip(order, numbers, strict=True))
    year = int(fields["y"])
    if len(fields["y"]) <= 2:
        year += 1900 if year >= CENTURY_PIVOT else 2000
    try:
        return dt.date(year, month or int(fields["m"]), int(fields.get("d", 1)))
    except ValueError:
        return None
