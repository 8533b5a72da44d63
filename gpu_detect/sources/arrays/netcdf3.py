"""The classic netCDF formats."""

import math
import threading
from pathlib import Path
from typing import Any

import numpy as np

from gpu_detect.errors import InputError, require
from gpu_detect.sources.variable import (
    Container,
    Region,
    Variable,
    nominal_chunks,
    plain,
)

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


def open_netcdf3(path: Path) -> Container:
    netcdf = require("netCDF4", "netcdf", "reading netCDF 3")
    with _library:
        file = netcdf.Dataset(path)
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        arrays = [Netcdf3Array(name, file) for name in file.variables]
    # The library would read what is cut off as zeros.
    size = sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays)
    if path.stat().st_size < size:
        raise InputError(f"it is too small for its {size:,} bytes of data. Copy it again")
    return Container(path, arrays)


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
