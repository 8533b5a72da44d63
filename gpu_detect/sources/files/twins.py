"""HDF5 files that one writer laid out byte for byte alike, read without the library.

Opening a file with HDF5 takes milliseconds, under a lock. But where a file's metadata equals that
of a known file, its arrays mean the same and lie at the same offsets. Some bytes do vary, such as
checksums and a date of creation. They are learnt from files that the library found to be alike.
"""

import json
import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gpu_detect.sources.arrays.hdf5 import Hdf5File
from gpu_detect.sources.arrays.npy import NpyArray
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.files.clocks import Counts
from gpu_detect.sources.files.quick_hdf5 import Array, decoded, values_of
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.variable import Region, nominal_chunks

MOST_METADATA, MOST_VARYING = 1 << 18, 512  # bytes
MOST_READ_WHOLE = 1 << 17  # values. Mapping a file costs about as much


class Twins:
    """The files that are like the one at `path`. Raises ValueError if it can have none."""

    def __init__(self, shortcut: dict[str, Any], path: str) -> None:
        self._hdf5, self._size = shortcut, Path(path).stat().st_size
        self._places, self._units, meaningful = _examine(shortcut, path)
        self.shortcut = shortcut | {"places": self._places, "size": self._size}
        with Hdf5File(Path(path)).file as file:
            edges = [
                0,
                *(at for ends in sorted(_extents(file, shortcut)) for at in ends),
                self._size,
            ]
        self._metadata = [(start, stop) for start, stop in [*pairwise(edges)][::2] if start < stop]
        if sum(stop - start for start, stop in self._metadata) > MOST_METADATA:
            raise ValueError
        self._bytes, stored = self._read(path)
        self._clock = decoded(stored, self._units, self._calendar)[0]
        self._epochs = list(_occurrences(self._bytes, (self._units or "").encode()))
        self._varies, self._fixed = np.zeros((2, len(self._bytes)), bool)
        for where in (at for value in meaningful for at in _occurrences(self._bytes, value)):
            self._fixed[where] = True
        for where in self._epochs:
            self._varies[where] = True

    @property
    def _calendar(self) -> str | None:
        return self._places[self._hdf5["times"]]["attrs"].get("calendar")

    def times(self, path: str) -> Counts | None:
        """Those of a file of the same size, or None unless it is a twin."""
        metadata, stored = self._read(path)
        units = {metadata[where] for where in self._epochs}
        if len(units) > 1 or self._differences(metadata).any():
            return None
        clock, counts = decoded(
            stored, units.pop().decode() if units else self._units, self._calendar
        )
        return counts if clock == self._clock else None

    def admit(self, path: str) -> None:
        """Learn from a file of the same size, and of the same signature under the shortcut."""
        places, units, _ = _examine(self._hdf5, path)
        metadata, _ = self._read(path)
        spelt = {metadata[where].decode() for where in self._epochs} or {self._units or ""}
        differs = self._differences(metadata)
        is_modest = (differs | self._varies).sum() <= MOST_VARYING
        if (places, spelt) == (self._places, {units or ""}) and is_modest:
            self._varies |= differs & ~self._fixed

    def _differences(self, metadata: bytes) -> np.ndarray:
        return (np.frombuffer(metadata, "u1") != np.frombuffer(self._bytes, "u1")) & ~self._varies

    def _read(self, path: str) -> tuple[bytes, np.ndarray]:
        """The metadata, and the stored times."""
        times, parts = self._places[self._hdf5["times"]], []
        with open(path, "rb", buffering=0) as file:
            for start, stop in self._metadata:
                file.seek(start)
                parts.append(file.read(stop - start))
            stored = _values_at(file, times["offset"], times["shape"], times["dtype"])
        return b"".join(parts), stored


def _examine(shortcut: dict[str, Any], path: str) -> tuple[dict[str, Any], str | None, list[bytes]]:
    """Where each array is and how it is packed, the times' units, and what must never vary."""
    places, meaningful = {}, list[bytes]()
    for name in [shortcut["times"], *shortcut["signals"], *shortcut["labels"]]:
        array = Array(path, name, [])
        if (offset := array.dataset.id.get_offset()) is None:
            raise ValueError  # it is in chunks, or was never written
        if name in shortcut["labels"]:
            labels = values_of(array.dataset.id)
            meaningful += (
                labels.ravel().tolist() if labels.dtype.kind == "O" else [labels.tobytes()]
            )
        else:
            Packing(array)  # so that `used` has all that it depends on
            array.attrs.get("calendar" if name == shortcut["times"] else "units")
        used = array.attributes.used
        meaningful += [v.encode() if isinstance(v, str) else v.tobytes() for v in used.values()]
        attrs = {
            k: v if isinstance(v, str) else [v.dtype.str, v.tobytes().hex()]
            for k, v in used.items()
        }
        places[name] = {
            "offset": offset,
            "shape": array.shape,
            "dtype": array.dtype.str,
            "attrs": attrs,
        }
    return places, Array(path, shortcut["times"], []).attrs.get("units"), meaningful


def _extents(file: Any, shortcut: dict[str, Any]) -> list[tuple[int, int]]:
    """Where the values of all but the labels lie."""
    found = []

    def add(name: str, item: Any) -> None:
        if hasattr(item, "dtype") and name not in shortcut["labels"] and item.id.get_offset():
            found.append((item.id.get_offset(), item.id.get_offset() + item.id.get_storage_size()))

    file.visititems(add)
    return found


def _occurrences(data: bytes, part: bytes) -> Iterator[slice]:
    at = -1
    while part and (at := data.find(part, at + 1)) >= 0:
        yield slice(at, at + len(part))


def open_stored(shortcut: dict[str, Any], path: str, name: str, options: ReadOptions) -> Contents:
    (axis, fills), place = shortcut["signals"][name], shortcut["places"][name]
    return Contents(_Flat(path, place), axis, _packing(json.dumps([place, fills]), options))


@lru_cache(maxsize=64)
def _packing(described: str, options: ReadOptions) -> Packing:
    place, fills = json.loads(described)
    variable = _Flat("", place)
    variable.fills = tuple(fills)
    variable.attrs = {
        key: value if isinstance(value, str) else np.frombuffer(bytes.fromhex(value[1]), value[0])
        for key, value in place["attrs"].items()
    }
    return Packing(variable, map(float, options.missing), options.absent_chunks)


class _Flat(NpyArray):
    def __init__(self, path: str, place: dict[str, Any]) -> None:
        self.path, self.offset, self.fortran = Path(path), place["offset"], False
        self.shape, self.dtype = tuple(place["shape"]), np.dtype(place["dtype"])
        self.chunks = nominal_chunks(self.shape)

    def read(self, region: Region) -> np.ndarray:
        if math.prod(self.shape) > MOST_READ_WHOLE:
            return super().read(region)
        with open(self.path, "rb", buffering=0) as file:
            return _values_at(file, self.offset, self.shape, self.dtype)[region]


def _values_at(file: Any, offset: int, shape: Any, dtype: Any) -> np.ndarray:
    file.seek(offset)
    if file.readinto(values := np.empty(shape, dtype)) != values.nbytes:
        raise ValueError("it is cut short")
    return values
