"""The shortcut for HDF5 and netCDF 4, through h5py's low-level interface, which is far quicker."""

import os
from collections.abc import Hashable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpu_detect.sources.arrays.calendars import plain_clock, stored_times
from gpu_detect.sources.arrays.hdf5 import Hdf5Array, Hdf5File
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.files.clocks import Counts, keys_of
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.variable import InMemory, Region, nominal_chunks, plain


def candidates(path: str, variables: dict[str, Contents]) -> Iterator[dict[str, Any]]:
    file, first = Hdf5File(Path(path)), next(iter(variables.values()))
    arrays = {
        name: found for name in file.names() if isinstance(found := file.get(name), Hdf5Array)
    }
    times = arrays[str(first.times_name)]
    sizes = {n for c in variables.values() for n in c.labels.shape}
    # Without named dimensions, only its length tells a list of labels from a signal.
    if len(times.shape) != 1 or (not times.dims[0] and times.shape[0] in sizes):
        return
    if any(
        arrays[n].shape != c.variable.shape or arrays[n].dataset.is_virtual
        for n, c in variables.items()
    ):
        return
    labels = [
        name
        for name, array in arrays.items()
        if (len(array.shape) == 1 or array.dtype.kind == "S")
        and array.shape[:1] in {(size,) for size in sizes}
        and not (times.dims[0] and times.dims[0] in array.dims)
    ]
    signals = {n: [c.axis, np.array(arrays[n].fills).tolist()] for n, c in variables.items()}
    yield {"format": "hdf5", "times": times.name, "signals": signals, "labels": labels}


def look(shortcut: dict[str, Any], path: str) -> tuple[Hashable, Counts] | None:
    from h5py import h5d

    file, signature = _open(path), list[Any]()
    file.links.visit(signature.append)
    times = h5d.open(file, shortcut["times"].encode())
    stored, attrs = values_of(times), _Attributes(times)
    if "scale_factor" in attrs or "add_offset" in attrs:
        return None
    for name, (axis, _) in shortcut["signals"].items():
        array = h5d.open(file, name.encode())
        shape, own, fill = list(array.shape), _Attributes(array), np.zeros(1, array.dtype)
        creation = array.get_create_plist()
        if creation.fill_value_defined():
            creation.get_fill_value(fill)
        signature += [shape.pop(axis) == len(stored), *shape, fill.dtype, fill.tobytes()]
        signature += [creation.get_layout(), str(own.get("units")), *own]
    for name in shortcut["labels"]:
        found = values_of(h5d.open(file, name.encode()))
        signature.append(repr(found.tolist()) if found.dtype.kind == "O" else found.tobytes())
    clock, counts = decoded(stored, attrs.get("units"), attrs.get("calendar"))
    return (*signature, clock), counts


def open_stored(shortcut: dict[str, Any], path: str, name: str, options: ReadOptions) -> Contents:
    axis, fills = shortcut["signals"][name]
    variable, missing = Array(path, name, fills), [float(word) for word in options.missing]
    return Contents(variable, axis, Packing(variable, missing, options.absent_chunks))


class Array(Hdf5Array):
    """Without the search for its dimensions and conventions."""

    def __init__(self, path: str, name: str, fills: list[Any]) -> None:
        import h5py

        opened = h5py.h5d.open(_open(path), name.encode())
        self.name, self.dataset, self.field = name, h5py.Dataset(opened, readonly=True), None
        self.shape, self.dtype, self.fills = opened.shape, opened.dtype, tuple(fills)
        self.attributes = _Attributes(opened)
        self.attrs = self.attributes  # type: ignore[assignment]
        self.may_lack_chunks = self.dataset.chunks is not None
        self.chunks = self.dataset.chunks or nominal_chunks(self.shape)
        if self.may_lack_chunks:
            self.check()  # which loads any plug-in that they need

    def read(self, region: Region) -> np.ndarray:
        is_whole = region == tuple(slice(0, side) for side in self.shape)
        return values_of(self.dataset.id) if is_whole else self.dataset[region]


class _Attributes(Mapping[str, Any]):
    """Each is read only when it is asked for."""

    def __init__(self, array: Any) -> None:
        from h5py import h5a

        self._array, self._names = array, list[str]()
        self.used: dict[str, Any] = {}
        h5a.iterate(array, lambda name: self._names.append(name.decode(errors="replace")))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Any:
        from h5py import h5a

        if (
            name not in self._names
            or (stored := h5a.open(self._array, name.encode())).shape is None
        ):
            raise KeyError(name)
        stored.read(value := np.empty(stored.shape, stored.dtype))
        self.used[name] = plain(value)
        return self.used[name]


def _open(path: str) -> Any:
    """It closes with the last reference to it or to one of its arrays."""
    from h5py import h5f

    return h5f.open(os.fsencode(path), h5f.ACC_RDONLY, _access())


@cache
def _access() -> Any:
    """As `Hdf5File` has it, since HDF5 refuses to have one file open in two ways."""
    from h5py import h5p

    access = h5p.create(h5p.FILE_ACCESS)
    access.set_file_locking(True, ignore_when_disabled=True)
    return access


def values_of(array: Any) -> np.ndarray:
    from h5py import h5s

    array.read(h5s.ALL, h5s.ALL, values := np.empty(array.shape, array.dtype))
    return values


def decoded(stored: np.ndarray, units: Any, calendar: Any) -> tuple[Hashable, Counts]:
    """What kind of times these are, and their keys."""
    attrs = {key: v for key, v in (("units", units), ("calendar", calendar)) if v}
    if usual := plain_clock(attrs, stored):
        return None, Counts(stored if stored.dtype.kind == "i" else stored.astype(np.int64), *usual)
    clock, keys = keys_of(stored_times(InMemory("time", stored, attrs), len(stored), []), attrs)
    return clock, Counts(keys)
