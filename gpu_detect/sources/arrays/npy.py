"""NumPy's .npy and .npz files."""

import math
import threading
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from gpu_detect.errors import InputError
from gpu_detect.sources.variable import Container, Region, Variable, nominal_chunks
from gpu_detect.sources.zarr.zipped import Zip

# Mapped pages count as the process's memory, so a read maps about this many bytes at a time.
MAPPED = 1 << 25
LARGEST_COMPRESSED = 2 * 10**9


class NpyArray(Variable):
    """An array that lies uncompressed in a file, from the header at which `file` stands."""

    def __init__(self, name: str, path: Path, file: IO[bytes]) -> None:
        is_first = npy.read_magic(file) == (1, 0)
        header = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
        self.shape, self.fortran, self.dtype = header
        self.name, self.path, self.offset = name, path, file.tell()
        self.chunks = nominal_chunks(self.shape, self.fortran)
        self.dims, self.attrs = (None,) * len(self.shape), {}
        self.size = math.prod(self.shape) * self.dtype.itemsize

    def check(self) -> None:
        if self.path.stat().st_size < self.offset + self.size:
            raise InputError(f"it is too small for its shape {self.shape}. Copy it again")

    def read(self, region: Region) -> np.ndarray:
        shape, (outer, *rest) = (
            (self.shape[::-1], region[::-1]) if self.fortran else (self.shape, region)
        )
        values = np.empty([side.stop - side.start for side in (outer, *rest)], self.dtype)
        row = math.prod(shape[1:]) * self.dtype.itemsize
        step = max(1, MAPPED // max(1, row))
        for first in range(0, len(values) if values.size else 0, step):
            part = values[first : first + step]
            offset = self.offset + (outer.start + first) * row
            mapped = np.memmap(self.path, self.dtype, "r", offset, (len(part), *shape[1:]))
            part[...] = mapped[:, *rest]
        return values.T if self.fortran else values


def open_npy(path: Path) -> Container:
    with open(path, "rb") as file:
        return Container(path, [NpyArray("", path, file)])


class CompressedArray(NpyArray):
    """A member of a compressed .npz, which can only be read whole."""

    _loading = threading.Lock()
    _values: np.ndarray | None = None

    def check(self) -> None:
        if self.size > LARGEST_COMPRESSED:
            raise InputError(
                f"it is compressed, and over {LARGEST_COMPRESSED // 10**9} GB. Unzip it, "
                "or save it with numpy.save"
            )

    def read(self, region: Region) -> np.ndarray:
        with self._loading:
            if self._values is None:
                with np.load(self.path) as arrays:
                    self._values = arrays[self.name]
        return self._values[region]


class NpzFile(Container):
    path: Path

    def __init__(self, path: Path, archive: Zip) -> None:
        super().__init__(path)
        self.archive = archive

    def _list(self, group: str) -> list[str]:
        return [] if group else [n[:-4] for n in self.archive.members if n.endswith(".npy")]

    def _open(self, name: str) -> Variable | None:
        if (entry := self.archive.members.get(f"{name}.npy")) is None:
            return None
        if entry.compress_type == zipfile.ZIP_STORED:
            with open(self.path, "rb") as file:
                file.seek(self.archive.offset_of(entry))
                return NpyArray(name, self.path, file)
        with zipfile.ZipFile(self.path) as archive, archive.open(entry) as member:
            return CompressedArray(name, self.path, member)
