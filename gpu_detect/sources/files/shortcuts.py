"""Quick ways to read a file that is just like one already read.

Working out a file's meaning takes tens of milliseconds, and most files of an archive mean the same.
A shortcut *looks* at a file, and gives its keys and a signature of all else that its meaning
depends on. It is trusted only for signatures on which it agreed with the full reader.
"""

import os
import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpu_detect.sources.calendars import STEPS, stored_times
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.files.clocks import NUMBERS, Clock, keys_of
from gpu_detect.sources.files.pieces import Member
from gpu_detect.sources.hdf5 import Hdf5Array, Hdf5File
from gpu_detect.sources.markers import RARER_CODES, USUAL_CODES
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.stored import Stored
from gpu_detect.sources.variable import InMemory, plain

Shortcut = dict[str, Any]  # JSON; its "format" is hdf5, parquet, or a delimiter

LARGEST_TABLE = 1 << 24  # bytes. It is read whole, and beside a larger one the full reader is quick
MOST_WORDS = 8  # a column of text with more is a remark, and names no sensors
CODES = np.array(USUAL_CODES + RARER_CODES, float)
USUAL_CALENDARS = (None, "standard", "gregorian", "proleptic_gregorian")


class Look(NamedTuple):
    signature: Hashable
    keys: np.ndarray


def look(shortcut: Shortcut, path: str) -> Look | None:
    """None if the file needs the full reader, which will also explain any fault."""
    try:
        found = (_look_at_hdf5 if shortcut["format"] == "hdf5" else _look_at_table)(shortcut, path)
    except MemoryError:
        raise
    except Exception:
        return None
    is_plain = found and len(found.keys) and (found.keys[1:] > found.keys[:-1]).all()
    return found if found and is_plain and found.keys[0] > np.iinfo(np.int64).min else None


def learn(
    path: str, variables: dict[str, Contents], clock: Clock, keys: np.ndarray, options: ReadOptions
) -> tuple[Shortcut, Hashable] | None:
    """A shortcut that reads this file as the full reader did, and the file's signature."""
    with suppress(Exception):  # whatever a shortcut cannot read is left to the full reader
        if "" in variables:
            shortcuts = _for_table(path, variables[""], clock, keys, options)
        else:
            shortcuts = _for_hdf5(path, variables)
        for shortcut in shortcuts:
            if (found := look(shortcut, path)) and np.array_equal(found.keys, keys):
                return shortcut, found.signature
    return None


def open_by(
    shortcut: Shortcut, path: str, name: str, member: Member, options: ReadOptions
) -> Stored:
    if shortcut["format"] != "hdf5":
        values = InMemory("", _channels(_table(shortcut["format"], path), shortcut["channels"]))
        return Stored(values, 1, Packing(values))
    if (variable := Hdf5File(Path(path)).get(name)) is None:
        raise ValueError(f"it no longer holds {name}")
    variable.check([])
    missing = [float(word) for word in options.missing]
    return Stored(variable, member.axis, Packing(variable, missing, options.absent_chunks))


def _for_hdf5(path: str, variables: dict[str, Contents]) -> Iterator[Shortcut]:
    file, first = Hdf5File(Path(path)), next(iter(variables.values()))
    arrays = {
        name: array for name in file.names() if isinstance(array := file.get(name), Hdf5Array)
    }
    times = arrays[str(first.times_name)]
    is_as_stored = all(arrays[name].shape == c.variable.shape for name, c in variables.items())
    sizes = {size for contents in variables.values() for size in contents.labels.shape}
    # Without named dimensions, only its length tells a list of labels from a signal.
    if is_as_stored and len(times.shape) == 1 and (times.dims[0] or times.shape[0] not in sizes):
        labels = [
            name
            for name, array in arrays.items()
            if (len(array.shape) == 1 or array.dtype.kind == "S")
            and array.shape[:1] in {(size,) for size in sizes}
            and not (times.dims[0] and times.dims[0] in array.dims)
        ]
        axes = {name: contents.axis for name, contents in variables.items()}
        yield {"format": "hdf5", "times": times.name, "axes": axes, "labels": labels}


def _look_at_hdf5(shortcut: Shortcut, path: str) -> Look | None:
    """Through h5py's low-level interface, which takes a third of the time."""
    from h5py import h5a, h5d, h5s

    def values(array: Any) -> np.ndarray:
        found = np.empty(array.shape, array.dtype)
        array.read(h5s.ALL, h5s.ALL, found)
        return found

    def text(array: Any, name: bytes) -> str | None:
        if not h5a.exists(array, name):
            return None
        attribute = h5a.open(array, name)
        attribute.read(found := np.empty(attribute.shape, attribute.dtype))
        return str(plain(found))

    signature: list[Any] = []
    with Hdf5File(Path(path)).file as file:
        file.id.links.visit(signature.append)
        times = h5d.open(file.id, shortcut["times"].encode())
        stored, units, calendar = values(times), text(times, b"units"), text(times, b"calendar")
        if any(h5a.exists(times, name) for name in (b"scale_factor", b"add_offset")):
            return None
        for name, axis in shortcut["axes"].items():
            array = h5d.open(file.id, name.encode())
            shape = list(array.shape)
            signature += [
                shape.pop(axis) == len(stored),
                *shape,
                array.dtype,
                text(array, b"units"),
            ]
        for name in shortcut["labels"]:
            found = values(h5d.open(file.id, name.encode()))
            signature.append(repr(found.tolist()) if found.dtype.kind == "O" else found.tobytes())
    kind, keys = _decoded(stored, units, calendar)
    return Look((*signature, kind), keys)


def _decoded(stored: np.ndarray, units: str | None, calendar: str | None) -> tuple[Any, np.ndarray]:
    """The kind of these times, and their keys."""
    found = re.fullmatch(r"(\w+) since (\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?)", units or "")
    if found and found[1] in STEPS and calendar in USUAL_CALENDARS:
        tick = int(np.timedelta64(1, STEPS[found[1]]).astype("m8[ns]").view("i8"))
        epoch, whole = pd.Timestamp(found[2]).as_unit("ns").value, stored.astype(np.int64)
        ends = (epoch + tick * int(end) for end in (stored.min(), stored.max()))
        if all(abs(end) < 2**63 for end in ends) and np.array_equal(whole, stored):
            return None, epoch + tick * whole
    times = InMemory("time", stored)
    times.attrs = {key: v for key, v in (("units", units), ("calendar", calendar)) if v}
    return keys_of(stored_times(times, len(stored), []), times.attrs)


def _for_table(
    path: str, contents: Contents, clock: Clock, keys: np.ndarray, options: ReadOptions
) -> Iterator[Shortcut]:
    labels = contents.labels.dimensions[0].labels
    if options.missing or options.time_zone or labels is None:
        return  # these may change the reading of another file, and not of this one
    for form in ("parquet", ",", ";", "\t"):
        with suppress(pa.ArrowException, KeyError, ValueError):
            table = _table(form, path)
            whole = slice(0, len(labels)), slice(0, len(keys))
            ours, theirs = _channels(table, list(labels)), Stored.of(contents).read(whole)[0]
            # The full reader adds whole circles to directions.
            if np.allclose((theirs - ours + 180) % 360 - 180, 0 * ours, 0, 1e-9, equal_nan=True):
                ticks = [1] if clock.kind == NUMBERS else [1, 10**3, 10**6, 10**9]
                for name in table.column_names:
                    with suppress(pa.ArrowException):
                        first = _counts(table[name][:1])[0]
                        for tick in (tick for tick in ticks if first.item() * tick == keys[0]):
                            yield dict(format=form, times=name, tick=tick, channels=list(labels))


def _table(form: str, path: str) -> pa.Table:
    if os.path.getsize(path) > LARGEST_TABLE:
        raise ValueError("the table has grown since the scan began")
    data = Path(path).read_bytes()
    if form == "parquet":
        import pyarrow.parquet as pq

        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows * file.metadata.num_columns > LARGEST_TABLE // 4:
            raise ValueError("the table has grown since the scan began")
        return file.read(use_threads=False)
    from pyarrow import csv

    lines = pa.BufferReader(data[: data.rfind(b"\n") + 1])  # a logger may be writing the rest
    return csv.read_csv(lines, csv.ReadOptions(use_threads=False), csv.ParseOptions(delimiter=form))


def _counts(cells: pa.ChunkedArray) -> np.ndarray:
    """Numbers as they are, and dates in nanoseconds."""
    if pa.types.is_temporal(cells.type):
        cells = cells.cast(pa.timestamp("ns", getattr(cells.type, "tz", None))).cast(pa.int64())
    return (cells if pa.types.is_floating(cells.type) else cells.cast(pa.int64())).to_numpy()


def _channels(table: pa.Table, names: list[str]) -> np.ndarray:
    return np.array([table[name].to_numpy() for name in names], np.float64)


def _look_at_table(shortcut: Shortcut, path: str) -> Look | None:
    form = shortcut["format"]
    table, signature = _table(form, path), list[Any]()
    if form != "parquet" and not _ends_its_line(path):
        return None
    for name, cells in zip(table.column_names, table.columns, strict=True):
        kind = cells.type
        if name == shortcut["times"]:
            signature += [name, kind, cells.null_count]
        elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
            signature += [name, not np.isnan(cells.to_numpy()).all()]
        elif name in shortcut["channels"]:
            return None
        else:
            words = cells.unique()
            signature += [name, kind, len(words) <= MOST_WORDS and frozenset(words.to_pylist())]
    values = _channels(table, shortcut["channels"])
    ends = np.append(np.fmin.reduce(values, 1), np.fmax.reduce(values, 1))
    if (np.abs(ends[:, None] / CODES - 1) < 1e-6).any():  # it may be a code for "no reading"
        return None
    return Look(tuple(signature), _counts(table[shortcut["times"]]) * shortcut["tick"])


def _ends_its_line(path: str) -> bool:
    with open(path, "rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() == b"\n"
