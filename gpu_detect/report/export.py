"""Files made from a result, and CSV that a spreadsheet opens safely."""

import codecs
import os
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from gpu_detect.archive.results import CHECKPOINT, EVENTS, SUMMARY, Run
from gpu_detect.errors import InputError
from gpu_detect.files import replacing
from gpu_detect.report.result import Result

# A spreadsheet runs a cell that begins like this. Where its list separator is the semicolon, a
# cell can also begin in the middle of ours.
_FORMULA = r'(^|[;\t\r\n])([\s"]*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])'
_PLAIN_NUMBER = r"^-\d+(\.\d+)?$"

Tables = Callable[[], Iterable[pa.Table]]  # gives the parts of one table, at least one, each time


def new_file(path: Path, run: Run, overwrite: bool) -> AbstractContextManager[BinaryIO]:
    """Open `path` for something made from `run`. It appears only once it is complete."""
    if os.path.isfile(path):
        own = [run.folder / name for name in (EVENTS, SUMMARY, CHECKPOINT)]
        files = run.summary.get("state", {}).get("input", {}).get("files")
        own += [Path(name) for name, *_ in files or [[run.summary["input"]["location"]]]]
        places = [path, *path.resolve().parents]  # a Zarr store is a folder
        if any(os.path.exists(other) and any(map(other.samefile, places)) for other in own):
            raise InputError(f"{path} is the scan's own input or result. Give another name")
        if not overwrite:
            raise InputError(f"{path} exists. Give another name, or --overwrite to replace it")
    return replacing(path)


def group_tables(result: Result) -> Tables:
    return lambda: [pa.Table.from_pandas(result.groups.table, preserve_index=False)]


def write_csv(tables: Tables, file: BinaryIO, mark_encoding: bool = True) -> None:
    """With `mark_encoding`, a byte-order mark tells Excel that the names are UTF-8."""
    whole_seconds = all(map(_in_whole_seconds, tables()))
    if mark_encoding:
        file.write(codecs.BOM_UTF8)
    for number, events in enumerate(tables()):
        columns = [_for_spreadsheet(column, whole_seconds) for column in events.columns]
        names = _as_text(pa.array(events.column_names)).to_pylist()
        text = pa.BufferOutputStream()
        csv.write_csv(pa.table(columns, names), text, csv.WriteOptions(include_header=number == 0))
        file.write(text.getvalue())


def _in_whole_seconds(events: pa.Table) -> bool:
    times = [column for column in events.columns if pa.types.is_timestamp(column.type)]
    return not any(pc.max(pc.subsecond(column)).as_py() for column in times)


def _for_spreadsheet(column: pa.ChunkedArray, whole_seconds: bool) -> pa.ChunkedArray:
    kind = column.type
    if pa.types.is_timestamp(kind):
        return column.cast(pa.timestamp("s", kind.tz)) if whole_seconds else column
    if pa.types.is_duration(kind):
        return pa.chunked_array([column.to_pandas().dt.total_seconds()])
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column
    return _as_text(column.cast(pa.string()))


def _as_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """An apostrophe in front makes a spreadsheet take a cell as text."""
    marked = pc.replace_substring_regex(cells, _FORMULA, r"\1'\2")
    return pc.if_else(pc.match_substring_regex(cells, _PLAIN_NUMBER), cells, marked)
