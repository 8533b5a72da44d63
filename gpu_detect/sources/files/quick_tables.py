"""The shortcut for tables that Arrow reads as they are: a column of times, and plain numbers."""

import os
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_detect.sources.codes import CODES
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.files.clocks import RESOLUTIONS, Counts
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import UNPACKED
from gpu_detect.sources.variable import InMemory

FORMATS = ("parquet", ",", ";", "\t")
# Bytes, or cells. A file is read whole, and beyond this the full reader's fixed cost is small.
LARGEST = 1 << 23
MOST_WORDS = 8  # a column of text with more is a remark, and names no sensors


def candidates(
    path: str, contents: Contents, keys: np.ndarray, options: ReadOptions
) -> Iterator[dict[str, Any]]:
    labels = contents.labels.dimensions[0].labels
    # A zone may change the reading of another file, and not of this one.
    if options.time_zone or labels is None or keys.size * len(labels) > LARGEST:
        return
    names = list(labels)
    theirs, _ = contents.read((slice(0, len(names)), slice(0, len(keys))))
    for form in FORMATS:
        with suppress(pa.ArrowException, KeyError, ValueError):
            table = _table({"format": form}, path, LARGEST)
            if np.array_equal(_channels(table, names), theirs, equal_nan=True):
                for name, tick in _time_columns(table, keys[0]):
                    kind = table[name].type
                    spelt = [kind.unit, kind.tz] if pa.types.is_timestamp(kind) else str(kind)
                    found = {"times": name, "type": spelt, "tick": tick, "channels": names}
                    yield {"format": form, "missing": _numbers(options.missing), **found}


def _time_columns(table: pa.Table, first: float) -> Iterator[tuple[str, int]]:
    for name in table.column_names:
        with suppress(pa.ArrowException, TypeError):
            count = _counts(table[name][:1]).keys()[0].item()
            yield from ((name, 1000**n) for n in range(4) if count * 1000**n == first)


def _numbers(words: tuple[str, ...]) -> list[float]:
    found = []
    for word in words:
        with suppress(ValueError):
            found.append(float(word))
    return found


def look(shortcut: dict[str, Any], path: str) -> tuple[Hashable, Counts] | None:
    table, channels = _table(shortcut, path, LARGEST), set(shortcut["channels"])
    signature: list[Any] = [*(names := table.column_names)]
    for place, (name, kind) in enumerate(zip(names, table.schema.types, strict=True)):
        is_numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind)
        if name in channels:
            if not is_numeric:
                return None
            continue
        cells = table.column(place)
        if name == shortcut["times"]:
            signature += [kind, cells.null_count]
        elif is_numeric:
            signature.append(np.isnan(_floats(cells)).all())
        else:
            words = cells.unique()
            signature += [cells.type, len(words) <= MOST_WORDS and frozenset(words.to_pylist())]
    values = _channels(table, shortcut["channels"])
    ends = np.fmin.reduce(values, 1).tolist() + np.fmax.reduce(values, 1).tolist()
    is_given = shortcut["missing"] and np.isin(values, shortcut["missing"]).any()
    if is_given or not CODES.isdisjoint(ends):
        return None
    stored, tick, _ = _counts(table[shortcut["times"]])
    return tuple(signature), Counts(stored, tick * shortcut["tick"])


def open_stored(shortcut: dict[str, Any], path: str, name: str, options: ReadOptions) -> Contents:
    table = _table(shortcut, path, None)
    return Contents(InMemory(name, _channels(table, shortcut["channels"])), 1, UNPACKED)


def _table(shortcut: dict[str, Any], path: str, largest: int | None) -> pa.Table:
    """With `largest`, refuses a table that is large or unfinished. Without, it was surveyed."""
    if largest and os.path.getsize(path) > largest:
        raise ValueError
    with open(path, "rb") as stored:
        data = stored.read()
    if shortcut["format"] == "parquet":
        import pyarrow.parquet as pq

        file = pq.ParquetFile(pa.BufferReader(data))
        if largest and file.metadata.num_rows * file.metadata.num_columns > largest:
            raise ValueError
        return file.read(use_threads=False)
    from pyarrow import csv

    if largest and not data.endswith(b"\n"):
        raise ValueError
    lines = pa.BufferReader(data[: data.rfind(b"\n") + 1])  # a logger may be writing the rest
    types = dict.fromkeys(shortcut.get("channels", ()), pa.float64())  # which spares guessing them
    if spelt := shortcut.get("type"):
        is_dated = isinstance(spelt, list)
        types[shortcut["times"]] = pa.timestamp(*spelt) if is_dated else pa.type_for_alias(spelt)
    return csv.open_csv(
        lines,
        csv.ReadOptions(use_threads=False, block_size=len(data) + 1),
        csv.ParseOptions(delimiter=shortcut["format"]),
        csv.ConvertOptions(column_types=types),
    ).read_all()


def _counts(cells: pa.ChunkedArray) -> Counts:
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("s"))
    stored = cells.to_numpy()
    if pa.types.is_timestamp(cells.type):
        return Counts(stored.view(np.int64), 1000 ** RESOLUTIONS[::-1].index(cells.type.unit))
    if stored.dtype.kind not in "if":
        raise TypeError
    return Counts(stored.astype(f"{stored.dtype.kind}8"))


def _floats(cells: pa.ChunkedArray) -> np.ndarray:
    # A single chunk converts many times faster by itself.
    return (cells.chunk(0) if cells.num_chunks == 1 else cells).to_numpy(zero_copy_only=False)


def _channels(table: pa.Table, names: list[str]) -> np.ndarray:
    return np.array([_floats(table[name]) for name in names], np.float64)
