"""Time zones: given as an option, stated once in a file, or written on each row."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from gpu_detect.sources.tables.columns import Column
from gpu_detect.sources.tables.notes import Notes

NO_TIME = "give --time-column none to take the rows in the file's order"
# Hours east of UTC.
# fmt: off
ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7,
    "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "aest": 10, "aedt": 11,
    "nzst": 12, "nzdt": 13,
}
# fmt: on
AMBIGUOUS = ("cst", "bst")  # alone, these could as well be China's and Bangladesh's
_STATED = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=UTC|GMT))"
    r"(?:(?i:utc|gmt)(?: ?[+-] ?\d[\d:.]*)?|[A-Z]{3,4}|[A-Z][a-z]+(?:/[A-Z][\w-]+)+)"
    r"(?![A-Za-z])|(?<![\w:])[+-]\d\d:\d\d"
)
_EXACT = re.compile(r"\d|^(z|utc|gmt)$")
_ZONE_COLUMN = re.compile(r"(tz|time.?zone|(utc|gmt|tz).?offset)([ _]?(cd|code|name|\(h\w*\)))?")


def offset(zone: str) -> int | None:
    """Minutes east of UTC, from "+01:00", "GMT-4", "5.5" or "EST"."""
    zone = zone.lower().replace(" ", "")
    found = re.fullmatch(r"(?:utc|gmt)?([+-]?)(\d\d?)(?::?([0-5]\d)|(\.\d+))?", zone)
    if not found:
        return 60 * ZONES[zone] if zone in ZONES else None
    minutes = 60 * int(found[2]) + int(found[3] or 0) + round(60 * float(found[4] or 0))
    return int(f"{found[1]}{minutes}") if minutes < 24 * 60 else None


def parse_zone(name: str) -> dt.tzinfo | None:
    """A place, whose clocks may change, or else a fixed offset."""
    with suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name)
    return _fixed(name)


def _fixed(name: str) -> dt.tzinfo | None:
    minutes = offset(name)
    return None if minutes is None else dt.timezone(dt.timedelta(minutes=minutes))


def stated_zone(texts: Iterable[str]) -> tuple[dt.tzinfo, str] | None:
    """The first zone in headings such as "Date Time, GMT-04:00", and the heading that has it."""
    for text in texts:
        for name in _STATED.findall(text):
            is_sure = name.lower() not in AMBIGUOUS and (name != text or name in ("UTC", "GMT"))
            if "/" in name and (place := parse_zone(name)):
                return place, text
            if (is_sure or not name.isalpha()) and (zone := _fixed(name)):
                return zone, text
    return None


def is_zone_column(column: Column) -> bool:
    return bool(_ZONE_COLUMN.fullmatch(column.name.lower())) and (
        column.is_text or column.is_numeric
    )


class RowZones:
    """The zone that each row gives, if the first rows gave one."""

    def __init__(self, trusted: Collection[str], notes: Notes) -> None:
        """Where all rows have the same abbreviation, it counts only if it is `trusted`."""
        self._trusted, self._notes = trusted, notes
        self.are_given: bool | None = None
        self._ignored, self._is_first = "", True

    def apply(self, column: Column, local: pd.DatetimeIndex, zones: pa.ChunkedArray) -> pd.Index:
        codes, names = pd.factorize(zones.to_pandas().where(local.notna()))
        counts = np.bincount(codes[codes >= 0], minlength=1)
        if self.are_given is None and len(names):
            usual = names[counts.argmax()]
            is_sure = usual in self._trusted or bool(_EXACT.search(usual))
            self.are_given = is_sure or (bool(usual) and len(set(names) & set(ZONES)) > 1)
            if usual and not self.are_given:
                self._ignored = usual
                self._notes.add(f"times are kept as written, without their zone {usual.upper()}")
        if not self.are_given:
            is_other = [
                name != self._ignored if self._trusted else bool(_EXACT.search(name))
                for name in names
            ]
            why = f"has another time zone than most rows. Give --time-zone, or {NO_TIME}"
            column.reject(np.isin(codes, np.flatnonzero(is_other)), why)
            return local
        offsets = [offset(name) for name in names]
        shifts = np.array([*offsets, None], "m8[m]")[codes].astype("m8[us]")
        why = f"lacks a known time zone such as +01:00. Mend it, or {NO_TIME}"
        column.reject(np.isnat(shifts) & (codes >= 0), why)
        return self.shown(column, (local - shifts).tz_localize("UTC"), set(offsets) - {None})

    def shown(self, column: Column, times: pd.DatetimeIndex, offsets: set[int | None]) -> pd.Index:
        if len(offsets) > 1 and self._is_first:
            self._notes.add(f"column {column.name!r} has several UTC offsets: times are in UTC")
        self.are_given, self._is_first = True, False
        if len(offsets) > 1:
            return times
        return times.tz_convert(dt.timezone(dt.timedelta(minutes=next(iter(offsets), 0) or 0)))


class LocalClock:
    """Local times as instants. The order of the rows tells the two passes of a repeated hour."""

    def __init__(self, zone: dt.tzinfo, is_newest_first: bool) -> None:
        self.zone, self._way = zone, -1 if is_newest_first else 1
        # For a sensor on a day with such an hour: its furthest time, and whether it has gone back.
        self._passes: dict[tuple[str, dt.date], tuple[float, bool]] = {}

    def carry_on(self, sensor: str, latest: pd.Timestamp) -> None:
        local = latest.tz_localize(None)
        self._passes[sensor, local.date()] = local.timestamp(), bool(latest.to_pydatetime().fold)

    def place(self, times: pd.DatetimeIndex, sensors: pd.Categorical, column: Column) -> pd.Index:
        def placed(is_summer: np.ndarray) -> pd.DatetimeIndex:
            return times.tz_localize(self.zone, ambiguous=is_summer, nonexistent="NaT")

        if isinstance(self.zone, dt.timezone):
            return times.tz_localize(self.zone)
        is_summer = np.ones(len(times), bool)
        rows = np.flatnonzero(placed(is_summer).asi8 != placed(~is_summer).asi8)
        for row, time, sensor in zip(rows, times[rows], sensors[rows], strict=True):
            key, now = (sensor, time.date()), self._way * time.timestamp()
            furthest, has_gone_back = self._passes.get(key, (-np.inf, False))
            self._passes[key] = max(furthest, now), has_gone_back or now < furthest
            is_summer[row] = (has_gone_back or now <= furthest) == (self._way < 0)
        instants = placed(is_summer)
        column.reject(
            instants.isna() & times.notna(),
            f"is a time that clocks in {self.zone} skip. If the clock ignores daylight saving, "
            "give its offset, as in --time-zone +01:00",
        )
        return instants
