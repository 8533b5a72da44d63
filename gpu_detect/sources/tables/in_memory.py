"""A pandas, polars or Arrow table through the reader of table files.

A wide frame keeps its order of rows, its labels and, wherever possible, its memory.
"""

import re
from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpu_detect.errors import InputError
from gpu_detect.sources.angles import for_each
from gpu_detect.sources.labels import Labels, dimension, given_axis, is_dated, named_time_axis
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.signals import as_numbers, row_times
from gpu_detect.sources.tables.cells import Kind, names_time
from gpu_detect.sources.tables.cleaning import Cleaner
from gpu_detect.sources.tables.columns import Batch, Column, Origin, make_batch, sample_rows
from gpu_detect.sources.tables.counters import is_named_like_time
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.numbers import ANY_TEXT
from gpu_detect.sources.tables.reader import Reader
from gpu_detect.sources.tables.sensors import names_sensors
from gpu_detect.sources.tables.store import StoredTable
from gpu_detect.sources.times import Times

CACHED_VALUES, CACHED_ROWS = 1 << 17, 64
# A frame has no flags, so advice that names one is put in other words, or left out.
REWORDED = {
    r"^the time is the numbers.*": "",
    r"give --missing NaN": "give the values as an array",
    r"give (it as )?--id-column": "pivot the frame",
    r"give --time-column$": "make it the index",
    r" \(--[\w-]+\)|\. [^.]*--[a-z][^.]*": "",
}


class _Long(NamedTuple):
    reader: Reader
    batch: Batch  # of all the rows
    columns: dict[int, Any]  # the frame's own labels, by their place in the batch


def from_table(x: Any, axis: int | str | None, notes: list[str]) -> tuple[np.ndarray, Labels]:
    """The values, shaped (channels, time), and their labels."""
    frame, is_across = as_frame(x, axis)
    with _without_flags(notes) as found:
        table = _read(frame.T if is_across else frame, found)
        if not isinstance(table, _Long):
            return _numeric_channels(table, row_times(table.index), found)
        store = StoredTable(table.reader, [table.batch])
        found += table.reader.notes
        return store.read_all(), store.labels(found)


def by_sensor(frame: pd.DataFrame, notes: list[str]) -> list[tuple[Any, np.ndarray, Labels]]:
    """The rows of each sensor, their values, and the labels of those. A wide frame has one."""
    with _without_flags(notes) as found:
        table = _read(frame, found)
        if not isinstance(table, _Long):
            return [(slice(None), *_numeric_channels(table, None, found))]
        [rows] = table.reader.read(table.batch)
        if rows.times is not None:
            rows = rows.take(np.argsort(rows.times.values, kind="stable"))
        readings = pd.DataFrame(rows.values.T, columns=[*table.reader.channels])
        readings = readings.filter(table.columns).rename(columns=table.columns)
        found += table.reader.notes
        return [
            (rows.lines[own], *_numeric_channels(readings.iloc[own], None, found))
            for _, own in rows.by_sensor()
        ]


def as_frame(x: Any, axis: int | str | None) -> tuple[pd.DataFrame, bool]:
    """In pandas, and whether time runs across its columns. An `axis` may name the time column."""
    frame = x if isinstance(x, pd.DataFrame) else pa.table(x).to_pandas(date_as_object=False)
    names = [frame.index.name, frame.columns.name]
    if axis is None:
        return frame, bool(named_time_axis(names, list(map(is_dated, frame.axes))))
    if isinstance(axis, str) and axis not in names and axis in frame.columns:
        return frame.set_index(axis), False
    return frame, bool(given_axis({"index": 0, "columns": 1}.get(str(axis), axis), names))


@contextmanager
def _without_flags(notes: list[str]) -> Iterator[list[str]]:
    """Rewords an error, and the notes that are put in the list it yields."""
    found: list[str] = []
    try:
        yield found
    except InputError as error:
        raise InputError(_reworded(str(error))) from None
    notes += filter(None, map(_reworded, dict.fromkeys(found)))


def _reworded(text: str) -> str:
    for pattern, replacement in REWORDED.items():
        text = re.sub(pattern, replacement, text)
    return text


def _read(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame | _Long:
    """A wide frame comes back with its times as its index, and its text read as numbers."""
    frame = frame.infer_objects() if any(dtype == "O" for dtype in frame.dtypes) else frame
    names = (name for name in frame.columns if isinstance(name, str))
    is_plain = _are_numeric(frame).all() and frame.index.nlevels == 1 and frame.index.is_unique
    if frame.empty or (is_plain and not any(map(_may_be_no_channel, names))):
        return frame
    table, options = _with_its_index(frame)
    levels, sample = table.shape[1] - frame.shape[1], _batch(table, sample_rows(*table.shape))
    try:
        reader = Reader(sample, options, Notes(), in_memory=True)
        if not reader.keys:
            return _read_wide(frame, table, reader, notes)
    except InputError as error:  # text that resembles dates or numbers, but is not, is left out
        kept = [not _resembles_values(column) for column in sample.columns[levels:]]
        if all(kept):
            return frame
        notes.append(f"columns of text were skipped, because {error}")
        return _read(frame.loc[:, kept], notes)
    return _Long(reader, _batch(table, np.arange(len(table))), dict(enumerate(frame, levels)))


def _are_numeric(frame: pd.DataFrame) -> np.ndarray:
    return np.array([dtype.kind in "iuf" for dtype in frame.dtypes], bool)


def _may_be_no_channel(name: str) -> bool:
    return is_named_like_time(name) or names_sensors(name)


def _resembles_values(column: Column) -> bool:
    return column.is_text and (column.kind is not Kind.TEXT or names_time(column.name))


def _with_its_index(frame: pd.DataFrame) -> tuple[pd.DataFrame, ReadOptions]:
    """The index as first columns. It is the time, unless it only numbers or names the rows."""
    index, time = frame.index, None
    if index.name is not None or index.dtype.kind not in "iu":
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        frame = frame.set_axis(index).set_axis([*map(str, frame.columns)], axis=1)
        frame = frame.reset_index(allow_duplicates=True)
        time = str(frame.columns[0]) if index.dtype.kind in "iufmM" else None
    return frame, ReadOptions(missing=(ANY_TEXT,), time_column=time)


def _batch(table: pd.DataFrame, rows: np.ndarray, needed: Container[int] | None = None) -> Batch:
    table = table if len(rows) == len(table) else table.iloc[rows]
    nothing = pa.chunked_array([pa.nulls(len(rows), pa.string())])
    cells = [
        _as_arrow(column) if needed is None or place in needed else nothing
        for place, (_, column) in enumerate(table.items())
    ]
    return make_batch([*map(str, table.columns)], cells, Origin("row", rows), Notes())


def _as_arrow(column: pd.Series) -> pa.ChunkedArray:
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        if column.dtype.kind in "iuf":  # sparse, or in the other byte order
            cells = pa.array(np.asarray(column, float))
        elif column.dtype == object:  # such as words among numbers
            cells = pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)
        else:
            cells = pa.array(np.zeros(len(column), bool))  # which is skipped as not numeric
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def _read_wide(
    frame: pd.DataFrame, table: pd.DataFrame, reader: Reader, notes: list[str]
) -> pd.DataFrame:
    """Only text, and times that must be put together, go through the reader."""
    levels, is_numeric = table.shape[1] - frame.shape[1], _are_numeric(table)
    parts, frame = reader.time.places if reader.time else {}, frame.copy(deep=False)
    clock, left_out = [*parts.values()], [*parts.values(), *reader.restating]
    if not clock or (levels == 1 and clock == [0]):  # the index is the time already
        reader.time, clock = None, []
    elif len(clock) == 1 and ("number" in parts or table.dtypes.iloc[clock[0]].kind == "M"):
        frame.index = pd.Index(table.iloc[:, clock[0]])
        reader.time, clock = None, []
    reader.channels = {
        p: n for p, n in reader.channels.items() if p >= levels and not is_numeric[p]
    }
    if needed := {*clock, *reader.channels}:
        [rows] = reader.read(_batch(table, np.arange(len(table)), needed))
        frame.index = rows.times if clock else frame.index
        for place, values in zip(reader.channels, rows.values, strict=True):
            frame.isetitem(place - levels, values)
    notes += reader.notes
    if restating := ", ".join(repr(table.columns[place]) for place in reader.restating):
        notes.append(f"columns that only repeat the time were skipped: {restating}")
    is_kept = ~np.isin(levels + np.arange(frame.shape[1]), left_out)
    return frame if is_kept.all() else frame.loc[:, is_kept]


def _numeric_channels(
    frame: pd.DataFrame, times: Times | None, notes: list[str]
) -> tuple[np.ndarray, Labels]:
    if not (is_numeric := _are_numeric(frame)).any():
        raise InputError("the frame has no numeric column. Convert one with pandas.to_numeric")
    if not is_numeric.all():
        skipped = ", ".join(map(repr, frame.columns[~is_numeric][:10]))
        notes.append(f"columns that are not numeric were skipped: {skipped}")
        frame = frame.loc[:, is_numeric]
    values, told = as_numbers(frame).T, Notes()
    cleaner = Cleaner(frame.columns, True, told)
    step = max(CACHED_ROWS, CACHED_VALUES // len(values))
    for start in range(0, len(frame), step):  # NumPy is slow to reduce a few interleaved channels
        block = values[:, start : start + step]
        block = np.ascontiguousarray(block) if len(values) < CACHED_ROWS else block
        cleaner.observe(block, "row", range(start, len(frame)))
    values = cleaner.clean(values)
    notes += told
    channels = dimension("channel", 1, frame.shape[1], frame.columns, notes)
    return values, Labels((channels,), times, for_each(cleaner.circles))
