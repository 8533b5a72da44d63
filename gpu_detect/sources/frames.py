"""A table in memory, as channels over time."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.sources.labels import Labels, given_axis, is_dated, named_time_axis
from gpu_detect.sources.times import Times


def is_table(x: Any) -> bool:
    """A pandas or polars DataFrame, an Arrow table, or another that gives Arrow its columns."""
    has_columns = hasattr(type(x), "columns") or hasattr(type(x), "schema")
    return isinstance(x, pd.DataFrame) or (has_columns and hasattr(x, "__arrow_c_stream__"))


def frame_signal(
    x: Any, axis: int | str | None, notes: list[str], is_block: bool
) -> tuple[np.ndarray, Labels]:
    """The values of a table, shaped (channels, time), and their labels."""
    import pyarrow as pa

    from gpu_detect.sources.tables.in_memory import read_frame

    frame = x if isinstance(x, pd.DataFrame) else pa.table(x).to_pandas(date_as_object=False)
    names = [frame.index.name, frame.columns.name]
    if axis is None:
        time = named_time_axis(names, list(map(is_dated, frame.axes))) or 0
    elif isinstance(axis, str) and axis not in names and axis in frame.columns:
        frame, time = frame.set_index(axis), 0
    else:
        time = given_axis({"index": 0, "columns": 1}.get(str(axis), axis), names)
    return read_frame((frame.T if time else frame).infer_objects(), notes, is_block)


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
