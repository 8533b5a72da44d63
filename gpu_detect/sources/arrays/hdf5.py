"""HDF5, and netCDF 4, which is HDF5 with dimension scales."""

import itertools
import math
import posixpath
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpu_detect.errors import InputError, require
from gpu_detect.sources.arrays.netcdf3 import default_fill
from gpu_detect.sources.variable import (
    LEAST_MARKER,
    Container,
    Region,
    Variable,
    nominal_chunks,
    overlaps,
    plain,
)

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
# Where fibre-optic formats (PRODML, GDR) name the axes.
DIMENSION_ATTRIBUTES = ("Dimensions", "DasDimensions")
# Other writers keep such a list on the dataset or its group, or as a dataset there or in a header.
DIMENSION_LISTS = (
    "dimensionNames",
    "dimension_names",
    "_ARRAY_DIMENSIONS",
    "dimensions",
    "dims",
    "axes",
)
LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")


class Hdf5File(Container):
    def __init__(self, path: Path) -> None:
        self.h5py = require("h5py", "hdf5", "reading HDF5 and netCDF 4")
        self.file = self.h5py.File(path, "r", locking="best-effort")
        super().__init__(path)

    def _list(self, group: str) -> list[str]:
        """A dataset of records counts as a group, with an array for each field."""
        top, paths = self.file.get(group or "/"), [group]
        if isinstance(top, self.h5py.Group):
            top.visit(lambda path: paths.append(posixpath.join(group, path)))
        return [
            f"{path}/{field}" if field else path
            for path in paths
            if (dataset := self._dataset(path)) is not None
            for field in dataset.dtype.names or [None]
        ]

    def _open(self, name: str) -> Variable | None:
        path, field = posixpath.split(name)
        if (records := self._dataset(path)) is not None:
            return Hdf5Array(name, records, field) if field in (records.dtype.names or ()) else None
        dataset = self._dataset(name)
        return None if dataset is None or dataset.dtype.names else Hdf5Array(name, dataset)

    def _dataset(self, name: str) -> Any:
        found = self.file.get(name) if name else None
        if not isinstance(found, self.h5py.Dataset) or found.shape is None:
            return None
        return None if BARE_DIMENSION in str(plain(found.attrs.get("NAME"))) else found


class Hdf5Array(Variable):
    def __init__(self, name: str, dataset: Any, field: str | None = None) -> None:
        self.name, self.dataset, self.field = name, dataset, field
        self.shape, self.dtype = dataset.shape, dataset.dtype[field] if field else dataset.dtype
        self.chunks = dataset.chunks or nominal_chunks(self.shape)
        self.attrs = {key: _attribute(dataset, key) for key in dataset.attrs if key not in LINKS}
        self.dims = tuple(map(self._dimension, range(len(self.shape))))
        self.may_lack_chunks = dataset.chunks is not None
        if dataset.dtype.kind in "iuf":
            is_netcdf = "_Netcdf4Dimid" in self.attrs or "_NCProperties" in dataset.file.attrs
            marker = (dataset.fillvalue,) if abs(float(dataset.fillvalue)) >= LEAST_MARKER else ()
            self.fills = marker or (default_fill(self) if is_netcdf else ())

    @property
    def header(self) -> dict[str, Any]:
        groups = self.dataset.file, self.dataset.parent
        return {key: _attribute(group, key) for group in groups for key in group.attrs} | self.attrs

    def _dimension(self, axis: int) -> str | None:
        dimension = self.dataset.dims[axis]
        if self.dataset.is_scale and axis == 0:
            return posixpath.basename(self.name)
        if len(dimension):
            return posixpath.basename(dimension[0].name)
        for given in self._dimension_lists(dimension.label):
            listed = re.split("[,:]", given) if isinstance(given, str) else np.ravel(given).tolist()
            names = list(map(plain, listed))
            if len(names) == len(self.shape) and all(isinstance(name, str) for name in names):
                return names[axis].strip() or None
        return dimension.label or None

    def _dimension_lists(self, label: str) -> Iterator[Any]:
        yield from (self.attrs.get(key, []) for key in DIMENSION_ATTRIBUTES)
        if label or len(self.shape) < 2:
            return
        group = self.dataset.parent
        yield from (self.attrs[key] for key in DIMENSION_LISTS if key in self.attrs)
        yield from (_attribute(group, key) for key in DIMENSION_LISTS if key in group.attrs)
        for path in (*DIMENSION_LISTS, *(f"header/{key}" for key in DIMENSION_LISTS)):
            if getattr(found := group.get(path), "shape", None) in ((), (len(self.shape),)):
                yield plain(found[()])

    def count_chunks(self, most: int) -> int | None:
        if self.dataset.chunks:
            return min(most, self.dataset.id.get_num_chunks())
        is_elsewhere = self.dataset.is_virtual or self.dataset.external
        return None if is_elsewhere or self.dataset.id.get_storage_size() else 0

    def check(self) -> None:
        import h5py

        creation = self.dataset.id.get_create_plist()
        filters = [creation.get_filter(n)[0] for n in range(creation.get_nfilters())]
        if not all(map(h5py.h5z.filter_avail, filters)):
            require("hdf5plugin", "hdf5", "this file's compression")  # importing registers them
        if not all(map(h5py.h5z.filter_avail, filters)):
            raise InputError(f"it needs the HDF5 filters {filters}. Set HDF5_PLUGIN_PATH")
        # HDF5 would read the part of a missing file as the fill value, and say nothing.
        for part in self.dataset.virtual_sources() if self.dataset.is_virtual else ():
            places = Path(self.dataset.file.filename).parent, Path()
            if not any((place / part.file_name).exists() for place in places):
                raise InputError(f"part of it is in {part.file_name}, which is missing. Restore it")

    def read(self, region: Region) -> np.ndarray:
        return (self.dataset.fields(self.field) if self.field else self.dataset)[region]

    def read_written(self, region: Region) -> tuple[np.ndarray, list[Region]]:
        unwritten = []
        if (written := self._written) is not None:
            for sides in itertools.product(*map(overlaps, region, self.chunks)):
                place, _, part = zip(*sides, strict=True)
                if place not in written:
                    unwritten.append(part)
        return self.read(region), unwritten

    @cached_property
    def _written(self) -> set[tuple[int, ...]] | None:
        """The places of the chunks that exist, or None if all do."""
        if self.dataset.chunks is None:
            return None
        grid = (-(-side // chunk) for side, chunk in zip(self.shape, self.chunks, strict=True))
        if self.dataset.id.get_num_chunks() == math.prod(grid):
            return None
        corners: list[tuple[int, ...]] = []
        self.dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
        return {tuple(a // b for a, b in zip(at, self.chunks, strict=True)) for at in corners}


def _attribute(dataset: Any, key: str) -> Any:
    try:
        return plain(dataset.attrs[key])
    except (OSError, TypeError):  # of a type that NumPy lacks, which no convention here uses
        return None
