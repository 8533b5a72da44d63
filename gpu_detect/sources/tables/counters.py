"""Columns of numbers that measure nothing: they count the rows, or repeat part of the time."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from gpu_detect.sources.tables.calendar_parts import PACKED, PARTS, UNIX, as_dates, date_style
from gpu_detect.sources.tables.cells import names_time
from gpu_detect.sources.tables.columns import Column

ROWS_COMPARED = 200
YEAR, DAY = 365.25, 86_400
_COUNTER = re.compile(r"index|idx|id|i|n|no\.?|nr\.?|#|row|record|sample|unnamed: 0")
_PART = re.compile("|".join(names for names, _, _ in PARTS.values()), re.IGNORECASE)


def is_row_number(column: Column, strictly: bool = False) -> bool:
    values = column.values
    if len(values) < 3 or (column.named and not _COUNTER.fullmatch(column.name.lower())):
        return False
    # A sample leaves rows out, and a logger may count from the start again.
    steps = np.diff(values)
    counts = (steps == 1) | (steps == np.diff(column.origin.lines))
    return bool(values[0] % 1 == 0 and counts.mean() >= (1 if strictly else 0.99))


def is_named_like_time(name: str) -> bool:
    return names_time(name) or bool(_PART.fullmatch(name))


class Calendar:
    """Tells the columns that only repeat the rows' times, as the month or the day's hour does."""

    def __init__(self, times: pd.Index, as_released: bool = False) -> None:
        self._knows_clocks = not as_released
        # Rows at random, because evenly spaced ones could all fall on the same hour.
        rows = np.random.default_rng(0).integers(len(times), size=ROWS_COMPARED)
        self._rows = rows[times[rows].notna()]
        self._at = _as_dates(times[self._rows])
        self._seconds = self._at.as_unit("us").asi8 / 1e6
        self._distinct = len(np.unique(self._seconds))

    def is_restated_by(self, column: Column, by_name_only: bool) -> bool:
        """`by_name_only` gives the same answer for any few of the rows."""
        name, values = column.name.lower(), column.values[self._rows].astype(float)
        if not self._distinct or np.isnan(values).all():
            return False
        if by_name_only and not _PART.fullmatch(name):
            return names_time(column.name) and self._is_another_stamp(column, values)
        if name in PARTS:  # perhaps in another time zone
            _, least, most = PARTS[name]
            return bool(((least <= values) & (values <= most)).all())
        if self._knows_clocks and self._is_another_stamp(column, values):
            return True
        # One or two values may match by chance, as a lone step at the turn of a month would.
        if min(len(np.unique(values)), self._distinct) < (1 if _PART.fullmatch(name) else 3):
            return name.isdigit() and np.array_equal(values, self._at.year)
        if not (values % 1).any() and (self._whole_parts == values).all(axis=1).any():
            return True
        if self._knows_clocks and self._is_a_clock(values):
            return True
        # A fraction of the year is computed in several ways, which agree to a day or two.
        if any(np.abs(values - exact).max() <= 2 / YEAR for exact in self._fractions):
            return True
        # The same time on another scale, such as elapsed seconds or the GPS week.
        may_count = (names_time(column.name) or name == "week") and self._distinct > 1
        return bool(
            may_count and np.ptp(values) and np.corrcoef(values, self._seconds)[0, 1] > 0.999
        )

    def _is_another_stamp(self, column: Column, values: np.ndarray) -> bool:
        """Such as the end of each row's period, or the time at which it was received."""
        style = date_style(column) if np.nanmin(values) > 1e7 else None
        if style is None or style not in (*PACKED.values(), *UNIX):
            return False
        stamps = as_dates(values, style).tz_localize(None)
        is_near = abs(stamps - self._at) <= pd.Timedelta(days=32 if style not in UNIX else 1)
        return names_time(column.name) or bool(is_near[stamps.notna()].mean() > 0.9)

    @cached_property
    def _whole_parts(self) -> np.ndarray:
        at, weekday = self._at, self._at.day_of_week  # from Monday or Sunday, and from 0 or 1
        fields = [getattr(at, part) for part in (*PARTS, "quarter")]
        return np.array([*fields, weekday, weekday + 1, (weekday + 1) % 7, at.isocalendar().week])

    def _is_a_clock(self, values: np.ndarray) -> bool:
        """The time of day in any zone, as 13.5, 810, 48600 or 1330, or with the day's number."""
        hhmm = 60 * (values - 40 * (values // 100))
        seconds = [DAY * values, 3600 * values, 60 * values, values, values / 1000, hhmm]
        rounding = np.array([90, 40, 1, 0.01, 0.01, 60])
        ahead = np.array(seconds) - self._seconds
        drift = np.abs((ahead - ahead[:, :1] + DAY / 2) % DAY - DAY / 2).max(axis=1)
        return bool(np.ptp(self._seconds % DAY) > 1800 and (drift < rounding).any())

    @cached_property
    def _fractions(self) -> list[np.ndarray]:
        share = self._at.day_of_year.to_numpy() / YEAR
        return [share, self._at.year.to_numpy() + share] if np.ptp(share) > 0.25 else []


def _as_dates(times: pd.Index) -> pd.DatetimeIndex:
    """Dates as clocks show them, and years such as 2011.1904 as the day they fall in."""
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None)
    _, first, last = PARTS["year"]
    if (
        times.empty
        or times.dtype.kind not in "iuf"
        or not first < times.min() <= times.max() < last
    ):
        return pd.DatetimeIndex([])
    years, shares = np.divmod(times.to_numpy(float), 1)
    starts = (years - 1970).astype(int).astype("M8[Y]")
    lengths = (starts + 1).astype("M8[D]") - starts.astype("M8[D]")
    return pd.DatetimeIndex(starts + (shares * lengths.astype(int)).astype("m8[D]"))
