"""CSV, plain text columns and Parquet, as a frame of channels over time.

A text file passes through `decoding`, `layout` and `delimited` to become columns of cells, which
is where Parquet joins. `numbers`, `time_column` and `ordering` then give the cells their meaning.
"""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.frames import from_frame
from gpu_detect.sources.labels import MUCH_LONGER
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.tables.cells import Kind, kind_of, quoted
from gpu_detect.sources.tables.columns import Column, is_parquet, parquet_columns, present
from gpu_detect.sources.tables.counters import is_row_number, restates_time
from gpu_detect.sources.tables.dates import NO_TIME
from gpu_detect.sources.tables.delimited import text_columns
from gpu_detect.sources.tables.layout import Layout
from gpu_detect.sources.tables.numbers import read_numbers
from gpu_detect.sources.tables.ordering import by_time, find_keys, in_zone
from gpu_detect.sources.tables.time_column import find_time
from gpu_detect.sources.variable import InMemory, file_state

NAMES_IN_A_NOTE = 10
ACROSS = "If time runs along the lines of the text, give --axis 1"


def table_contents(path: Path, options: ReadOptions, across: bool) -> Contents:
    frame, notes = read_table(path, options, across)
    values, labels = from_frame(frame, notes)
    variable = InMemory("", values)
    return Contents(variable, 1, labels, Packing(variable), notes, partial(file_state, path))


def read_table(
    path: str | os.PathLike[str], options: ReadOptions, across: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """The numeric columns, indexed by ascending time or by row, and what to tell the user.

    With `across`, each line of the text is a channel, and time runs along it.
    """
    path = Path(path)
    notes: list[str] = []
    try:
        if is_parquet(path):
            if across:
                raise InputError("a Parquet table's time runs down its rows. Drop --axis")
            columns, layout = parquet_columns(path, notes), None
        else:
            columns, layout = text_columns(path, options, across, notes)
        return _frame(columns, layout, options, notes), notes
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _frame(
    columns: list[Column], layout: Layout | None, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    if not columns or not len(columns[0].cells):
        raise InputError("it has no rows")
    numbers = read_numbers([c for c in columns if c.kind is Kind.NUMBER], options, layout, notes)
    if len(numbers) > 2 and all(kind_of(name) is Kind.DATE for name in numbers):
        raise InputError(f"its columns are dates. {ACROSS}")
    rows, is_unnamed = len(columns[0].cells), not any(column.named for column in columns)
    if len(numbers) >= MUCH_LONGER * rows:
        shape = f"it has {len(numbers):,} columns of numbers, and only {rows:,} rows. {ACROSS}"
        if rows < SHORTEST_SIGNAL:
            raise InputError(shape)
        if is_unnamed:
            notes.append(shape)
    time = find_time(columns, numbers, options, notes)
    keys, times = [], None
    if time is not None:
        columns = [column for column in columns if column not in time.columns]
        times = time.values.rename(time.columns[0].name)
        if times.isna().all():
            names = " and ".join(quoted(column.name) for column in time.columns)
            raise InputError(f"no row has a whole time in {names}. Fill them in, or {NO_TIME}")
        if options.time_zone:
            times = in_zone(times, options.time_zone, time.columns[0])
        keys = find_keys(times, columns)

    channels = choose_channels([c for c in columns if c not in keys], numbers, times, notes)
    frame = pd.DataFrame({c.name: numbers[c.name] for c in channels}, index=times, copy=False)
    if time is not None:
        return by_time(frame, time.columns[0], keys, notes)
    if (empty := ~np.logical_or.reduce([present(column.cells) for column in columns])).any():
        first = columns[0].locate(int(empty.argmax()))
        notes.append(f"rows of empty cells ({empty.sum():,}, first {first}) are missing samples")
    return frame


def choose_channels(
    columns: Sequence[Column],
    numbers: dict[str, np.ndarray],
    times: pd.Index | None,
    notes: list[str],
) -> list[Column]:
    channels = []
    skipped: dict[str, list[str]] = {}
    for column in columns:
        if column.kind in (Kind.MISSING, Kind.NUMBER) and column.name not in numbers:
            reason = "empty"
        elif column.name not in numbers:
            kinds = {kind_of(cell): cell for cell in column.sample}
            is_mixed = Kind.NUMBER in kinds and Kind.TEXT in kinds
            reason = (
                f"mostly text, such as {quoted(kinds[Kind.TEXT])}" if is_mixed else "not numeric"
            )
        elif is_row_number(column, numbers):
            reason = "row numbers"
        elif times is not None and restates_time(column.name, numbers[column.name], times):
            reason = "part of the date"
        else:
            channels.append(column)
            continue
        if column.named or column.kind is not Kind.MISSING:  # a delimiter may end each row
            skipped.setdefault(reason, []).append(quoted(column.name))
    told = []
    for reason, names in skipped.items():
        more = len(names) - NAMES_IN_A_NOTE
        listed = ", ".join(names[:NAMES_IN_A_NOTE]) + (f" and {more:,} more" if more > 0 else "")
        told.append(f"skipped column{'s' if names[1:] else ''} {listed}: {reason}")
    if not channels:
        raise InputError(
            "; ".join(["it has no column of numbers to scan", *told])
            + ". If it should, see --delimiter, --decimal, --missing and --time-column"
        )
    notes += told
    return channels
