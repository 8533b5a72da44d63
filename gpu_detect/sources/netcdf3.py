"""The classic netCDF formats."""

import math
import threading
from pathlib import Path
from typing import Any

import numpy as np

from gpu_detect.errors import InputError, require
from gpu_detect.sources.variable import Region, Variable, file_state, nominal_chunks, plain

# What netCDF puts where nothing was written. Bytes have none, because all their values are in use.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}

_library = threading.RLock()  # netCDF's C library is not safe for threads, even on different files


def default_fill(variable: Variable) -> tuple[Any, ...]:
    fill = DEFAULT_FILLS.get(variable.dtype.str[1:])
    return () if fill is None or "_FillValue" in variable.attrs else (fill,)


class Netcdf3File:
    def __init__(self, path: Path) -> None:
        netcdf = require("netCDF4", "netcdf", "reading netCDF 3")
        with _library:
            self.path, file = path, netcdf.Dataset(path)
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            self.arrays = {name: Netcdf3Array(name, file) for name in file.variables}
        # The library would read what is cut off as zeros.
        size = sum(math.prod(array.shape) * array.dtype.itemsize for array in self.arrays.values())
        if path.stat().st_size < size:
            raise InputError(f"it is too small for its {size:,} bytes of data. Copy it again")

    def names(self, group: str = "") -> list[str]:
        return [] if group else list(self.arrays)

    def get(self, name: str) -> Variable | None:
        return self.arrays.get(name)

    def state(self) -> Any:
        return file_state(self.path)


class Netcdf3Array(Variable):
    def __init__(self, name: str, file: Any) -> None:
        self.name, self.file, stored = name, file, file.variables[name]
        self.shape, self.dtype, self.dims = stored.shape, stored.dtype, stored.dimensions
        self.chunks = nominal_chunks(self.shape)
        self.attrs = {key: plain(stored.getncattr(key)) for key in stored.ncattrs()}
        self.fills = default_fill(self)

    def read(self, region: Region) -> np.ndarray:
        with _library:
            return np.asarray(self.file.variables[self.name][region])
