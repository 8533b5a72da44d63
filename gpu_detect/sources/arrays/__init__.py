"""The signal among the arrays of a file, a store or an xarray object.

`hdf5`, `netcdf3`, `npy` and `in_memory` give arrays and attributes, as the package `zarr` does.
`choose` picks the signals, `coordinates` finds their times and labels, and `calendars` decodes the
times.
"""

import math
import posixpath

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.sources.angles import full_circle
from gpu_detect.sources.arrays import ragged
from gpu_detect.sources.arrays.calendars import stored_times
from gpu_detect.sources.arrays.coordinates import Coordinates, read_labels
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.labels import Labels, dimension
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.signals import refuse_unreal
from gpu_detect.sources.variable import Container, Region, Variable, View

# Positions and indices must fit in 64 bits, with room for arithmetic on them.
MOST_VALUES = 1 << 60
# An array of this many values or chunks takes seconds to scan, even if nothing is stored.
MANY_VALUES, MANY_CHUNKS = 1 << 28, 1 << 16
# It is nearly empty with under this many stored. Looking for so many absent ones would take hours.
FEW_CHUNKS, MOST_ABSENT_CHUNKS = 256, 1 << 29


def described(
    container: Container, variable: Variable, options: ReadOptions, axis: int | str | None
) -> Contents:
    """The time axis, labels and packing of a variable, in a file or in memory."""
    notes = list[str]()
    moment = container.get(options.time_column) if options.time_column else None
    if moment and moment.shape == ():  # as in a file for each hour, with a scalar time
        variable, moment = Snapshot(variable), Snapshot(moment)
    _check(variable)
    coordinates = Coordinates(container, variable)
    # Finding a layout opens every array, so it is spared where time has a coordinate of its own.
    is_timed = (declared := coordinates.declared_axis()) is not None and coordinates.own[declared]
    layout = None if is_timed else ragged.find_layout(coordinates)
    if layout and axis is None:
        axis = ragged.record_dimension(layout)
    times: Variable | None
    if isinstance(moment, Snapshot):
        time, times = 0, moment
    else:
        time, times = coordinates.time(axis, options.time_column, notes)
    notes += coordinates.notes
    stamps = stored_times(times, variable.shape[time], notes) if times else None
    if is_timed and (not stamps or stamps.sampling.notes):  # as the times of several stations give
        layout = ragged.find_layout(coordinates)
    # A fingerprint must stay what it was before a release began to find more coordinates.
    used = [times] if times and not coordinates.looked_further else []
    if layout and variable.dims[time] == ragged.record_dimension(layout):
        variable = ragged.ByStation(coordinates, layout, times, options.absent_chunks, notes)
        coordinates, time, times = Coordinates(container, variable), 1, variable.times
        stamps = stored_times(times, variable.shape[time], []) if times else None
    dimensions = []
    for n, (dim, size) in enumerate(zip(variable.dims, variable.shape, strict=True)):
        if n != time:
            is_station = n == 0 and isinstance(variable, ragged.ByStation)
            names = coordinates.labels(n, look_beside=is_station)
            used += [names] if names and not is_station else []
            dimensions.append(dimension(dim, n, size, names and read_labels(names), notes))
    try:
        missing = [float(word) for word in options.missing]
    except ValueError:
        raise InputError("it holds only numbers, so --missing must give numbers") from None
    return Contents(
        variable,
        time,
        Packing(variable, missing, options.absent_chunks),
        Labels(tuple(dimensions), stamps, _circle(variable)),
        tuple(notes),
        lambda: [container.state(), *(coordinate.state() for coordinate in used)],
        times,
    )


class Snapshot(View):
    """An array at one time, with a first axis for that time."""

    def __init__(self, stored: Variable) -> None:
        super().__init__(stored)
        self.shape, self.chunks = (1, *self.shape), (1, *self.chunks)
        self.dims = ("", *self.dims)

    def read(self, region: Region) -> np.ndarray:
        return self.read_written(region)[0]

    def read_written(self, region: Region) -> tuple[np.ndarray, list[Region]]:
        values, absent = self.stored.read_written(region[1:])
        return np.asarray(values)[None][region[0]], [(region[0], *part) for part in absent]


def _circle(variable: Variable) -> float | None:
    name = variable.attrs.get("standard_name") or posixpath.basename(variable.name)
    return full_circle(name, variable.attrs.get("units"))


def _check(variable: Variable) -> None:
    what = f"the variable {variable.name}" if variable.name else "the array"
    refuse_unreal(variable.dtype, what)
    if not variable.shape:
        raise InputError(f"{what} is a single value. Give an array of samples")
    if math.prod(max(1, side) for side in variable.shape) > MOST_VALUES:
        raise InputError(
            f"{what} claims the shape {variable.shape}, and an array may have at most "
            f"{MOST_VALUES:,} values. Check its metadata"
        )
    variable.check()


def notes_if_void(variable: Variable) -> tuple[str, ...]:
    """Refuses a huge array that stores next to nothing, since its scan would run for hours."""
    chunks = math.prod(
        -(-n // step) for n, step in zip(variable.shape, variable.chunks, strict=True)
    )
    if math.prod(variable.shape) < MANY_VALUES and chunks < MANY_CHUNKS:
        return ()
    stored = variable.count_chunks(FEW_CHUNKS)
    if stored is None or stored >= FEW_CHUNKS or stored * FEW_CHUNKS > chunks:
        return ()
    what = f"the variable {variable.name}" if variable.name else "the array"
    found = f"{what} has the shape {variable.shape}, and stores {stored} of its {chunks:,} chunks"
    if not stored:
        raise InputError(f"{found}. Write its samples first, or check the location")
    if chunks > MOST_ABSENT_CHUNKS:
        raise InputError(f"{found}. Give the range that holds samples, with --start and --stop")
    return (f"{found}. --start and --stop would spare the scan the rest",)
