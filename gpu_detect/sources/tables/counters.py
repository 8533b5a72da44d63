"""Columns of numbers that measure nothing: they count the rows, or repeat part of the time."""

import re

import numpy as np
import pandas as pd

from gpu_detect.sources.tables.calendar_parts import PARTS
from gpu_detect.sources.tables.cells import names_time
from gpu_detect.sources.tables.columns import Column

ROWS_COMPARED = 200
YEAR = 365.25


def is_row_number(column: Column, numbers: dict[str, np.ndarray]) -> bool:
    counts = not column.named or re.fullmatch(
        r"index|idx|id|i|n|no\.?|nr\.?|#|row|record|sample|unnamed: 0", column.name.lower()
    )
    if not counts or column.name not in numbers or len(numbers) < 2:
        return False
    values = numbers[column.name]
    return bool(len(values) > 2 and values[0] % 1 == 0 and (np.diff(values) == 1).all())


def restates_time(name: str, values: np.ndarray, times: pd.Index) -> bool:
    """Whether a column only repeats part of the date, as the month or the day of the year does."""
    # Rows at random, because evenly spaced ones could all fall on the same hour.
    rows = np.random.default_rng(0).integers(len(times), size=ROWS_COMPARED)
    rows = rows[times[rows].notna()]
    at, sample = _as_dates(times[rows]), values[rows].astype(float)
    if at is None:
        return False
    if name.lower() in PARTS:  # perhaps in another time zone
        _, least, most = PARTS[name.lower()]
        return bool(((least <= sample) & (sample <= most)).all())
    # One or two values may match by chance, as a lone step at the turn of a month would.
    is_part = any(re.fullmatch(names, name.lower()) for names, _, _ in PARTS.values())
    if min(len(np.unique(sample)), at.nunique()) < (1 if is_part else 3):
        return name.isdigit() and np.array_equal(sample, at.year)
    weekday = at.day_of_week  # which starts on Monday or Sunday, and from 0 or 1
    fields = [getattr(at, part) for part in (*PARTS, "quarter")]
    fields += [weekday, weekday + 1, (weekday + 1) % 7, at.isocalendar()["week"].astype(int)]
    if any(np.array_equal(sample, field) for field in fields):
        return True
    # A fraction of the year is computed in several ways, which agree to a day or two.
    through_year = np.asarray(at.day_of_year) / YEAR
    if np.ptp(through_year) > 0.25:
        for exact in (through_year, at.year + through_year):
            if np.allclose(sample, exact, rtol=0, atol=2 / YEAR):
                return True
    # The same time on another scale, such as elapsed seconds or the GPS week.
    if not (names_time(name) or name.lower() == "week") or np.ptp(sample) == 0 or at.nunique() < 2:
        return False
    return bool(np.corrcoef(sample, (at - at[0]).total_seconds())[0, 1] > 0.999)


def _as_dates(times: pd.Index) -> pd.DatetimeIndex | None:
    """Dates as they are, and years with a fraction, such as 2011.1904, as the day they fall in."""
    if isinstance(times, pd.DatetimeIndex):
        return times
    _, first, last = PARTS["year"]
    if times.empty or not first < times.min() <= times.max() < last:
        return None
    years, shares = np.divmod(times.to_numpy(float), 1)
    starts = (years - 1970).astype(int).astype("M8[Y]")
    lengths = (starts + 1).astype("M8[D]") - starts.astype("M8[D]")
    return pd.DatetimeIndex(starts + (shares * lengths.astype(int)).astype("m8[D]"))
