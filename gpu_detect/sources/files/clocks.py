"""The times of different files as *keys*: numbers that can be compared from file to file."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpu_detect.errors import InputError
from gpu_detect.sources.errors import NoReadings, Untimed
from gpu_detect.sources.times import NOT_A_TIME, Times

DATES, ZONED, DURATIONS = "dates without a zone", "dates with a zone", "durations"
NUMBERS, CALENDAR = "numbers", "dates in the calendar"
EPOCH = "microseconds since 1970-01-01"  # of the keys in a model's calendar
RESOLUTIONS = ("s", "ms", "us", "ns")


class Clock(NamedTuple):
    """Keys are nanoseconds, but plain numbers stay as they are, and a calendar's are in `EPOCH`."""

    kind: str
    detail: str | None = None  # a calendar's name, or what numbers count
    shown: str | None = None  # the resolution of dates and durations, or the type of numbers
    zone: str | None = None
    unit: float | None = 1e-9  # seconds in a key

    def __str__(self) -> str:
        return f"{self.kind} ({self.detail})" if self.detail else self.kind

    def times(self, keys: np.ndarray) -> pd.Index:
        """The times as a table shows them."""
        if self.kind == NUMBERS:
            return pd.Index(keys)
        if self.kind == CALENDAR:
            import cftime

            dates = cftime.num2date(keys, EPOCH, self.detail)
            return pd.Index([date.isoformat() for date in dates], dtype="string")
        if self.kind == DURATIONS:
            return pd.TimedeltaIndex(keys.view("m8[ns]")).as_unit(self.shown)
        dates = pd.DatetimeIndex(keys.view("M8[ns]")).as_unit(self.shown)
        return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates


class Counts(NamedTuple):
    """Keys as a file stores them, which are quicker to judge."""

    stored: np.ndarray
    tick: int = 1
    epoch: int = 0

    def keys(self) -> np.ndarray:
        wide = self.stored.astype(f"{self.stored.dtype.kind}8", copy=False)
        return wide if (self.tick, self.epoch) == (1, 0) else self.epoch + self.tick * wide


def common_clock(clocks: list[Clock]) -> Clock:
    """One that shows the times of all these, which are of one kind."""
    shown = {str(clock.shown) for clock in clocks}
    if clocks[0].kind == NUMBERS:
        return clocks[0]._replace(shown=np.result_type(*shown).name)
    zone = clocks[0].zone if len({clock.zone for clock in clocks}) == 1 else "UTC"
    finest = next((unit for unit in RESOLUTIONS[::-1] if unit in shown), None)
    return clocks[0]._replace(shown=finest, zone=zone)


def keys_of(times: Times | None, attrs: dict[str, Any]) -> tuple[Clock, np.ndarray]:
    """A key for each sample: NaN or NOT_A_TIME if it has no time. `attrs` are the coordinate's."""
    if times is None or times.read is None:
        raise Untimed("it has no times")
    if not times.length:
        raise NoReadings("it has no samples")
    stored, ends = times.read(0, times.length), times.at(np.array([0, times.length - 1]))
    if ends.dtype.kind in "iuf":
        keys = stored.astype(np.float64 if stored.dtype.kind == "f" else np.int64)
        return Clock(NUMBERS, attrs.get("units"), keys.dtype.name, unit=times.unit), keys
    if ends.dtype.kind not in "mM":
        return _in_calendar(stored, times, attrs)
    zone = pa.array(ends[:0]).type.tz if getattr(ends, "tz", None) else None
    kind = DURATIONS if ends.dtype.kind == "m" else ZONED if zone else DATES
    clock, (first, last) = Clock(kind, None, ends.unit, zone), _nanoseconds(ends).tolist()
    # Decoding every time is slow, and whole counts of one unit need only the first decoded.
    tick = round((times.unit or 0) * 1e9)
    if stored.dtype.kind in "iu" and tick and stored.min() > NOT_A_TIME:
        keys = first + (stored.astype(np.int64) - int(stored[0])) * tick
        if keys[-1] == last:
            return clock, keys
    return clock, _nanoseconds(times.at(np.arange(times.length)))


def _nanoseconds(index: pd.Index) -> np.ndarray:
    try:
        return index.as_unit("ns").asi8
    except (ValueError, OverflowError):
        raise InputError("its times lie outside the years 1678 to 2261. Scan it alone") from None


def _in_calendar(
    stored: np.ndarray, times: Times, attrs: dict[str, Any]
) -> tuple[Clock, np.ndarray]:
    if " since " not in str(attrs.get("units")) or not times.unit:
        raise Untimed("its times are text")
    import cftime

    start = cftime.num2date(0, attrs["units"], str(attrs.get("calendar", "standard")))
    known = np.isfinite(stored) & (stored != NOT_A_TIME)
    offsets = np.rint(np.where(known, stored, 0) * (times.unit * 1e6)).astype(np.int64)
    keys = np.where(known, offsets + int(cftime.date2num(start, EPOCH)), NOT_A_TIME)
    return Clock(CALENDAR, start.calendar, unit=1e-6), keys


def in_order(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Each time once and rising, and the sample that has it, unless all were so already."""
    known = np.isfinite(keys) if keys.dtype.kind == "f" else keys != NOT_A_TIME
    if known.all() and (keys[1:] > keys[:-1]).all():
        return keys, None
    distinct, firsts = np.unique(keys[known], return_index=True)
    return distinct, np.flatnonzero(known)[firsts]
