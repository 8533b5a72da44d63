"""Putting rows in time order, with one row for each time."""

import re
import zoneinfo
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.tables.cells import Kind, quoted
from gpu_detect.sources.tables.columns import Column
from gpu_detect.sources.tables.dates import NO_TIME
from gpu_detect.sources.tables.decoding import refuse_oversize

FEW_REPEATS = 0.05  # up to this share of rows, a repeated time is a slip and not the table's shape
MOST_KEYS_TRIED = 6
_ID = re.compile(
    r"(.*[ _])?(id|sensor|station|channel|device|site|node|tag|meter|variable|parameter|metric)"
    r"([ _]?(id|name))?",
    re.IGNORECASE,
)
_DAYLIGHT_SAVING = "If the clock went back for daylight saving, give --time-zone"


def in_zone(times: pd.Index, zone: str, column: Column) -> pd.DatetimeIndex:
    """Local times as instants: the order of the rows tells the two passes of a repeated hour."""
    try:
        place = zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"unknown --time-zone {zone!r}. Give a name like Europe/Paris") from None
    if not isinstance(times, pd.DatetimeIndex):
        raise InputError(f"--time-zone needs dates, and column {quoted(column.name)} has none")
    if times.tz is not None:
        return times.tz_convert(place)
    known = times.dropna()
    way = -1 if known[0] > known[-1] else 1
    forward = pd.Series(times[::way])
    second_pass = forward.le(forward.cummax().shift()) & forward.duplicated().any()
    placed = times.tz_localize(place, ambiguous=~second_pass.to_numpy()[::way], nonexistent="NaT")
    if (skipped := placed.isna() & times.notna()).any():
        raise InputError(
            f"{column.cite(int(skipped.argmax()))}, a time that clocks in {zone} skip. "
            "If the clock ignores daylight saving, leave out --time-zone"
        )
    return placed


def find_keys(times: pd.Index, others: Sequence[Column]) -> list[Column]:
    """In a long table (time, sensor, value), the columns that say whose row each is."""
    timed = times.notna()
    is_distinct = times.is_unique or times[timed].duplicated().mean() <= FEW_REPEATS
    codes = {}
    for column in others:
        is_text, is_id = column.kind is Kind.TEXT, bool(_ID.fullmatch(column.name))
        may_label = (is_text and is_id) if is_distinct else (is_text or is_id)
        if may_label and not column.cells.type.num_fields:  # lists and structs name nothing
            found, labels = pd.factorize(column.cells.to_pandas()[timed])
            if 1 < len(labels) <= len(found) / 3:
                codes[column] = found
    times = times[timed]
    if is_distinct:
        # Sensors that each keep their own clock take turns. One that was replaced does not.
        turns = {column: np.diff(found[times.argsort()]) for column, found in codes.items()}
        return [column for column in codes if (turns[column] != 0).mean() > FEW_REPEATS][:1]
    likeliest = sorted(codes, key=lambda column: not _ID.fullmatch(column.name))[:MOST_KEYS_TRIED]
    for keys in (*combinations(likeliest, 1), *combinations(likeliest, 2)):
        identity = pd.MultiIndex.from_arrays([times, *(codes[key] for key in keys)])
        if identity.duplicated().mean() <= FEW_REPEATS:
            return sorted(keys, key=lambda key: key.place)
    return []


def by_time(
    frame: pd.DataFrame, column: Column, keys: list[Column], notes: list[str]
) -> pd.DataFrame:
    """`frame` is in the file's order, and `column` is where its index came from."""
    if not keys and frame.index.is_monotonic_increasing and frame.index.is_unique:
        return frame
    keep = np.array(frame.index.notna())
    if (untimed := ~keep & frame.notna().any(axis=1).to_numpy()).any():
        first = column.locate(int(untimed.argmax()))
        notes.append(f"skipped rows with no time ({untimed.sum():,}, first {first})")
    labels: np.ndarray = keys[0].labels() if keys else np.zeros(len(frame))
    for key in keys[1:]:
        labels = labels + "/" + key.labels()
    keep &= ~_repeats(frame, labels, keep, column, notes)
    frame = frame[keep]
    if keys:
        names = " with ".join(quoted(key.name) for key in keys)
        notes.append(f"column {names} names the channel that each row belongs to")
        return _spread(frame, labels[keep])
    if frame.index.is_monotonic_increasing:
        return frame
    if frame.index.is_monotonic_decreasing:
        notes.append(
            "the newest row is first: rows are reversed, and `index` counts from the oldest"
        )
    else:
        back = np.flatnonzero(keep)[1:][frame.index[1:] < frame.index[:-1]][0]
        notes.append(
            f"{column.cite(int(back))}, earlier than the row before: rows are sorted by time"
        )
    return frame.sort_index()


def _repeats(
    frame: pd.DataFrame, labels: np.ndarray, timed: np.ndarray, column: Column, notes: list[str]
) -> np.ndarray:
    """The rows to drop because an earlier one has their time."""
    identity = pd.DataFrame({"time": frame.index, "label": labels})
    repeats = identity.duplicated().to_numpy() & timed
    if not repeats.any():
        return repeats
    identity["values"] = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    conflicts = repeats & ~identity.duplicated().to_numpy()
    if not conflicts.any():
        first = column.locate(int(repeats.argmax()))
        notes.append(f"skipped exact copies of earlier rows ({repeats.sum():,}, first {first})")
        return repeats
    found = f"{column.cite(int(conflicts.argmax()))}, the time of an earlier row with other values"
    if repeats.sum() > max(FEW_REPEATS * len(frame), 1):
        raise InputError(
            f"{found}, and {repeats.sum():,} rows in all repeat a time. {_DAYLIGHT_SAVING}. "
            f"Else name a finer --time-column, or {NO_TIME}"
        )
    local = isinstance(frame.index, pd.DatetimeIndex) and frame.index.tz is None
    advice = f". {_DAYLIGHT_SAVING}" if local else ""
    notes.append(f"{found}: kept the first row of each time, and skipped {repeats.sum():,}{advice}")
    return repeats


def _spread(frame: pd.DataFrame, labels: np.ndarray) -> pd.DataFrame:
    """A column for each label and measurement."""
    refuse_oversize(8 * frame.index.nunique() * len(set(labels)) * frame.shape[1])
    wide = frame.set_index(pd.Index(labels), append=True).unstack().sort_index()
    several = frame.shape[1] > 1
    wide.columns = [f"{label}/{name}" if several else label for name, label in wide.columns]
    return wide
