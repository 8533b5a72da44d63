"""A stored time coordinate, read a stretch at a time and decoded only where it is shown."""

import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.algebra.durations import SECONDS
from gpu_detect.errors import InputError
from gpu_detect.sources.labels import is_dated
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.times import NOT_A_TIME, Times, seconds_in
from gpu_detect.sources.variable import NOMINAL_CHUNK, Variable, grouped

Decode = Callable[[np.ndarray], pd.Index]

STEPS: dict[str, Any] = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
STEPS |= {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}
SINCE = re.compile(r"(\w+) since (\d{4}-\d\d-\d\d(?:[ T][\d:]+(?:\.\d{1,6})?)?)")
USUAL_CALENDARS = (None, "standard", "gregorian", "proleptic_gregorian")
# Bare numbers in this range of seconds, 1979 to 2103, or of its fractions, are Unix times.
UNIX_TIMES = 2.9e8, 4.2e9
# A larger chunk of times is taken for damaged metadata. Times stored as text are read whole.
LARGEST_CHUNK, MOST_TEXTS = 1 << 28, 10_000_000


def holds_dates(variable: Variable) -> bool:
    is_encoded = " since " in str(variable.attrs.get("units", "")).lower()
    may_be_dated = variable.dtype.kind == "O"  # with a zone, in periods or in a model's calendar
    return variable.dtype.kind == "M" or is_encoded or (may_be_dated and is_dated(variable.index))


def stored_times(variable: Variable, length: int, notes: list[str]) -> Times:
    """The first `length` times. A writer that appends may have got further with them."""
    if variable.index is not None:
        return Times.of(variable.index, variable.attrs.get("units"))
    is_text = variable.dtype.kind not in "iufmM"
    if variable.chunks[0] > LARGEST_CHUNK or (is_text and length > MOST_TEXTS):
        raise InputError(
            f"its times, {variable.name}, are too large to read at once. Store them as numbers "
            f"in chunks of at most {LARGEST_CHUNK:,}, or ignore them with --time-column none"
        )
    variable.check()
    if is_text:
        return Times.of(_from_text(variable.read((slice(0, length),))))
    read = _Stretches(variable)
    ends = np.concatenate([read(0, min(1, length)), read(max(0, length - 1), length)])
    decode = _decoder(variable, ends, notes)
    return Times(length, read, lambda indices: decode(read.take(indices)), _unit(variable, ends))


def _unit(variable: Variable, ends: np.ndarray) -> float | None:
    """The seconds in one of the stored numbers."""
    if variable.dtype.kind in "mM":
        name, count = np.datetime_data(variable.dtype)
        seconds = float(SECONDS["y"] / 12) if name == "M" else seconds_in(name)
        return seconds and count * seconds
    return seconds_in(_unix_unit(variable, ends) or variable.attrs.get("units"))


def _unix_unit(variable: Variable, ends: np.ndarray) -> str | None:
    if variable.dims == (None,) and "units" not in variable.attrs and len(ends):
        for unit in ("s", "ms", "us", "ns"):
            seconds = ends * float(SECONDS[unit])
            if ((UNIX_TIMES[0] < seconds) & (seconds < UNIX_TIMES[1])).all():
                return unit
    return None


class _Stretches:
    """Reads whole chunks and keeps the last, since times are often stored in one large chunk."""

    def __init__(self, variable: Variable) -> None:
        self.variable, self.step = variable, max(variable.chunks[0], 1)
        self.packing = Packing(variable) if variable.dtype.kind in "iuf" else None
        self.kept = 0, np.empty(0, variable.dtype)

    def __call__(self, start: int, stop: int) -> np.ndarray:
        first, values = self.kept
        if start < first or stop > first + len(values):
            first = start - start % self.step
            end = min(self.variable.shape[0], stop + -stop % self.step)
            try:
                values = self.variable.read((slice(first, end),))
            except Exception as error:  # each codec and each store raises its own kind
                raise InputError(
                    f"the times in {self.variable.name} cannot be read from index {first} ({error})"
                    ". Repair them, or ignore them with --time-column none"
                ) from None
            self.kept = first, values
        values = values[start - first : stop - first]
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        return self.packing.unpack(values) if self.packing else values

    def take(self, indices: np.ndarray) -> np.ndarray:
        wanted, back = np.unique(indices, return_inverse=True)
        groups = (wanted[rows] for _, rows in grouped(wanted // max(self.step, NOMINAL_CHUNK)))
        found = [self(int(near[0]), int(near[-1]) + 1)[near - near[0]] for near in groups]
        return np.concatenate(found)[back] if found else self(self.kept[0], self.kept[0])


def _from_text(values: np.ndarray) -> pd.Index:
    texts = pd.Index([t.decode(errors="replace") if isinstance(t, bytes) else t for t in values])
    try:
        return pd.to_datetime(texts, format="ISO8601")
    except (ValueError, TypeError):
        return texts


def _decoder(variable: Variable, ends: np.ndarray, notes: list[str]) -> Decode:
    """The first way to show these times that suits both ends of the coordinate."""
    if variable.dtype.kind in "mM":
        return pd.Index
    if holds_dates(variable):
        attrs = {key: str(v) for key, v in variable.attrs.items() if key in ("units", "calendar")}
        for unit in ("ns", "us", None):
            decode = partial(_from_cf, attrs, unit)
            try:
                decode(ends)
            except (ValueError, OverflowError, ImportError, TypeError):
                continue
            return decode
        notes.append(
            f"times in {attrs['units']!r} could not be decoded, so the table gives the stored "
            "numbers. A calendar other than the standard one needs the 'netcdf' extra"
        )
    elif "timedelta" in str(variable.attrs.get("dtype")) and variable.attrs.get("units") in STEPS:
        step = STEPS[variable.attrs["units"]]
        return lambda numbers: pd.to_timedelta(numbers, unit=step).as_unit("ns")
    elif unix := _unix_unit(variable, ends):
        return partial(_from_unix, unix)
    return pd.Index


def _from_unix(unit: Any, numbers: np.ndarray) -> pd.Index:
    return pd.to_datetime(numbers, unit=unit, utc=True, errors="coerce").as_unit("ns")


def _from_cf(attrs: dict[str, Any], unit: Any, numbers: np.ndarray) -> pd.Index:
    """Dates to this unit, or with None as text, which is how a table can hold any calendar."""
    known = np.isfinite(numbers) & (numbers != NOT_A_TIME)
    dates = np.full(len(numbers), None, f"M8[{unit}]" if unit else object)
    if unit == "ns" and known.any() and (plain := plain_clock(attrs, numbers[known])):
        dates[known] = (plain[1] + plain[0] * numbers[known].astype(np.int64)).view("M8[ns]")
    elif known.any():
        import xarray as xr

        coder = xr.coders.CFDatetimeCoder(use_cftime=unit is None, time_unit=unit or "ns")
        with warnings.catch_warnings(action="ignore"):  # of fractions finer than the unit
            found = coder.decode(xr.Variable("time", numbers[known], attrs)).values
        dates[known] = found if unit else [date.isoformat() for date in found]
    return pd.Index(dates, dtype=None if unit else "string")


def plain_clock(attrs: Mapping[str, Any], numbers: np.ndarray) -> tuple[int, int] | None:
    """The unit and the epoch in nanoseconds, for whole numbers in the usual calendar.

    That spares the second or two that xarray and its imports take to load.
    """
    found = SINCE.fullmatch(str(attrs.get("units")))
    if not (found and found[1] in STEPS and attrs.get("calendar") in USUAL_CALENDARS):
        return None
    try:
        epoch = 1000 * int(np.datetime64(found[2], "us").view("i8"))
    except ValueError:  # such as 0:0:0, which xarray reads
        return None
    tick = int(SECONDS[found[1]] * 10**9)
    ends = 0, numbers.min().item(), numbers.max().item()
    is_whole = numbers.dtype.kind in "iu" or not (numbers % 1).any()
    return (tick, epoch) if is_whole and all(abs(epoch + tick * n) < 2**63 for n in ends) else None
