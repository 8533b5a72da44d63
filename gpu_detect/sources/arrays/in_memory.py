"""An xarray object as a container of arrays, so that it is read by the same rules as its file."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.kernels.backends import placed
from gpu_detect.kernels.contract import to_host
from gpu_detect.sources.arrays import described
from gpu_detect.sources.arrays.choose import choose_variable
from gpu_detect.sources.arrays.ragged import ByStation
from gpu_detect.sources.labels import Labels
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.signals import is_a, is_lazy, meta_of, real_array
from gpu_detect.sources.variable import Container, Region, Variable, nominal_chunks

SCALING = ("scale_factor", "add_offset")
LIMITS = ("valid_range", "valid_min", "valid_max")
MANY_INVALID = 0.1


def from_xarray(x: Any, axis: int | str | None, notes: list[str]) -> tuple[Any, int, Labels]:
    """Physical values of the same kind as those of `x`, their time axis and their labels."""
    container, variable = signal_in(x, notes)
    variable.data = real_array(variable.data)
    variable.shape, variable.dtype = variable.data.shape, variable.data.dtype
    contents = described(container, variable, ReadOptions(), axis)
    packing, values = contents.packing, variable.data
    if isinstance(contents.variable, ByStation):
        whole = tuple(slice(0, side) for side in contents.variable.shape)
        values, _ = contents.variable.read_written(whole)
    notes += contents.notes
    physical = _unpacked(values, packing)
    if packing.limits and type(values) is np.ndarray and values.size:
        # Attributes outlive arithmetic, so these may be the limits of other units.
        lost = np.mean(
            np.isnan(physical) & np.isfinite(values) & ~np.isin(values, [*packing.marks])
        )
        if lost > MANY_INVALID:
            notes.append(
                f"{lost:.0%} of the values are outside the valid range in the attributes, and were "
                "taken as missing. If that range is out of date, use drop_attrs()"
            )
    return physical, contents.axis, contents.labels


def _unpacked(values: Any, packing: Packing) -> Any:
    if not packing.changes_values:
        return values
    if is_lazy(values):
        unpack = partial(_unpacked, packing=packing)
        return values.map_blocks(unpack, meta=meta_of(values, packing.floats))
    with placed(values):
        return packing.unpack(values).astype(packing.floats, copy=False)


def signal_in(x: Any, notes: list[str]) -> tuple[Container, "Held"]:
    """The arrays of a DataArray or a Dataset, and the one that is the signal."""
    is_dataset = is_a(x, "xarray", "Dataset")
    keys = x.variables if is_dataset else x.coords
    arrays = {str(key): Held(str(key), x[key], key in x.coords) for key in keys}
    container = Container(None, arrays.values())
    if not is_dataset:
        return container, Held("" if x.name is None else str(x.name), x, False)
    names = [str(name) for name in x.data_vars]
    try:
        chosen = choose_variable(container, names[0] if len(names) == 1 else None, notes)
    except InputError:
        raise InputError(
            f"the dataset holds the variables {names}. Give one of them, as dataset[name], "
            "or all as channels, as dataset.to_dataarray()"
        ) from None
    return container, arrays[chosen.name]


class Held(Variable):
    """A DataArray. Its values are not loaded until they are asked for."""

    def __init__(self, name: str, array: Any, is_coordinate: bool) -> None:
        self.name, self.array, self.shape = name, array, array.shape
        self.dims, self.attrs = tuple(map(str, array.dims)), _as_decoded(array)
        self.dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)
        self.chunks = (
            (1,) * array.ndim if np.isnan(self.shape).any() else nominal_chunks(self.shape)
        )
        is_encoded = " since " in str(self.attrs.get("units")) and self.dtype.kind in "iuf"
        is_packed = any(key in self.attrs for key in (*SCALING, "_FillValue"))
        self._is_index = array.ndim == 1 and is_coordinate and not (is_encoded or is_packed)

    @property
    def coordinates(self) -> list[str]:
        return [str(key) for key in self.array.coords] + super().coordinates

    @cached_property
    def data(self) -> Any:
        return self.array.data

    @cached_property
    def index(self) -> pd.Index | None:  # type: ignore[override]
        if not self._is_index:
            return None
        return self.array.to_index().to_flat_index().rename(self.name)

    def read(self, region: Region) -> np.ndarray:
        values = self.data[region]
        return to_host(values.compute() if is_lazy(values) else values)


def _as_decoded(array: Any) -> dict[str, Any]:
    """Its attributes. xarray unpacks values and leaves their valid limits in packed units."""
    attrs, encoding = dict(array.attrs), array.encoding
    if array.dtype.kind != "f" or any(key in attrs for key in SCALING):
        return attrs
    limits = {key: np.ravel(attrs[key]) for key in LIMITS if key in attrs}
    if any(key in encoding for key in SCALING):
        was_whole = np.dtype(encoding.get("dtype", "i2")).kind != "f"
        scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
        if not (was_whole and any(limit.dtype.kind == "f" for limit in limits.values())):
            low = [*limits.get("valid_range", []), *limits.get("valid_min", []), -np.inf][0]
            high = [*limits.get("valid_range", [])[1:], *limits.get("valid_max", []), np.inf][0]
            slack = 0.5 * was_whole  # for the rounding of values that lie on a limit
            ends = np.array([float(low) - slack, float(high) + slack]) * scale + offset
            attrs["valid_range"] = np.sort(ends)
    elif not encoding and any(v.dtype.kind in "iu" and v.itemsize < 8 for v in limits.values()):
        return {key: v for key, v in attrs.items() if key not in LIMITS}  # of a packing long lost
    return attrs
