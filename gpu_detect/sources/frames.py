"""A table in memory, as channels over time."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.labels import (
    Labels,
    dimension,
    given_axis,
    is_dated,
    is_time_name,
    named_time_axis,
)
from gpu_detect.sources.times import Times


def is_table(x: Any) -> bool:
    """A pandas or polars DataFrame, an Arrow table, or another that gives Arrow its columns."""
    has_columns = hasattr(type(x), "columns") or hasattr(type(x), "schema")
    return isinstance(x, pd.DataFrame) or (has_columns and hasattr(x, "__arrow_c_stream__"))


def frame_signal(x: Any, axis: int | str | None, notes: list[str]) -> tuple[np.ndarray, Labels]:
    """The values of a table, shaped (channels, time), and their labels."""
    import pyarrow as pa

    frame = x if isinstance(x, pd.DataFrame) else pa.table(x).to_pandas()
    return from_frame(_time_down_the_rows(frame, axis, notes), notes)


def from_frame(frame: pd.DataFrame, notes: list[str]) -> tuple[np.ndarray, Labels]:
    """The columns of a numeric frame as channels, with its index as their time."""
    channels = dimension("channel", 1, frame.shape[1], frame.columns, notes)
    return as_numbers(frame).T, Labels((channels,), row_times(frame.index))


def as_numbers(table: pd.Series | pd.DataFrame) -> np.ndarray:
    dtypes = {table.dtype} if isinstance(table, pd.Series) else set(table.dtypes)
    if all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return table.to_numpy()
    return table.to_numpy(np.float64, na_value=np.nan)


def row_times(index: pd.Index) -> Times | None:
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            "the index has several levels. Unstack all but time, so that each channel is a column"
        )
    counts_rows = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    return None if counts_rows and index.name is None else Times.of(index)


def _time_down_the_rows(
    frame: pd.DataFrame, axis: int | str | None, notes: list[str]
) -> pd.DataFrame:
    """The frame's numeric channels as columns, indexed by time if it has one."""
    names = [frame.index.name, frame.columns.name]
    if axis is None:
        time = named_time_axis(names, list(map(is_dated, frame.axes))) or 0
    elif isinstance(axis, str) and axis not in names and axis in frame.columns:
        frame, time = frame.set_index(axis), 0
    else:
        time = given_axis({"index": 0, "columns": 1}.get(str(axis), axis), names)
    frame = (frame.T if time else frame).infer_objects()
    if frame.index.dtype.kind in "iu" and frame.index.name is None:  # only row numbers
        frame = _indexed_by_time(frame)
    numeric = np.array([dtype.kind in "iuf" for dtype in frame.dtypes], bool)
    if not numeric.any():
        raise InputError("the frame has no numeric column. Convert one with pandas.to_numeric")
    if numeric.all():
        return frame
    skipped = ", ".join(map(repr, frame.columns[~numeric][:10]))
    notes.append(f"columns that are not numeric were skipped: {skipped}")
    return frame.loc[:, numeric]


def _indexed_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    """A column of dates becomes the index, or else one that is named and runs like a time."""
    dated = [n for n, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    named = [
        n
        for n, name in enumerate(frame.columns)
        if is_time_name(name) and frame.iloc[:, n].is_monotonic_increasing
    ]
    if not (dated or named):
        return frame
    time = (dated or named)[0]
    others = np.arange(frame.shape[1]) != time
    return frame.loc[:, others].set_axis(pd.Index(frame.iloc[:, time]))
