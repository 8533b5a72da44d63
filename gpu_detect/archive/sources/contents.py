"""Tell a file's format by its content, and find the signal in it."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gpu_detect.archive.sources.calendars import stored_times
from gpu_detect.archive.sources.choose import choose_variable
from gpu_detect.archive.sources.coordinates import Coordinates, read_labels
from gpu_detect.archive.sources.location import Location
from gpu_detect.archive.sources.options import ReadOptions
from gpu_detect.archive.sources.packing import Packing
from gpu_detect.archive.sources.variable import Container, InMemory, Variable, file_state
from gpu_detect.archive.sources.zarr.group import ZarrGroup, open_zarr
from gpu_detect.archive.sources.zarr.stores import Folder
from gpu_detect.archive.sources.zarr.zipped import Zip
from gpu_detect.detection.labels import Labels, dimension
from gpu_detect.detection.signals import from_frame, refuse_unreal
from gpu_detect.errors import InputError

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
HDF5_STARTS = (0, 512, 1024, 2048, 4096)  # MATLAB, for one, writes a block of its own first
# Positions and indices must fit in 64 bits, with room for arithmetic on them.
MOST_VALUES = 1 << 60
TABLE_OPTIONS = ("time_zone", "date_order", "decimal", "delimiter", "encoding")


class Contents(NamedTuple):
    variable: Variable
    axis: int  # of time
    labels: Labels
    packing: Packing
    notes: list[str]
    surroundings: Callable[[], Any]  # the state of the file, and of the variable's coordinates
    times_name: str | None = None


def open_contents(location: Location, options: ReadOptions, axis: int | str | None) -> Contents:
    try:
        if found := _open_container(location):
            container, name = found
            if name and options.variable not in (None, name):
                raise InputError(f"it is the array {name!r}. Give its group, or drop --variable")
            return _from_arrays(container, name or options.variable, options, axis)
        if options.variable is not None:
            raise InputError("it is a table, and has no variables. Use --channels for its columns")
        if axis not in (None, "time", 0, 1, -1, -2):
            raise InputError("it is a table, whose axes are 0 and 1. Name times with --time-column")
    except InputError as error:
        raise InputError(f"{location}: {error}") from None
    except (MemoryError, AssertionError):
        raise
    except Exception as error:  # each library has its own kinds for a damaged file
        why = location.scrub(getattr(error, "strerror", None) or str(error) or repr(error))
        raise InputError(f"{location} cannot be read: {why}") from None
    return _from_table(Path(location.full), options, across=axis in (1, -1))


def _open_container(location: Location) -> tuple[Container, str | None] | None:
    """The arrays at a location, and the one that it points to. None means a table."""
    path = Path(location.full)
    if location.is_remote or path.is_dir():
        if found := open_zarr(location):
            return found
        if location.is_remote:
            raise InputError("there is no Zarr store there. Check the URL; download other formats")
        if next(path.glob("**/*.parquet"), None) and not (path / "run.json").exists():
            return None
        raise InputError(
            "the folder is neither a Zarr store nor a set of Parquet files. "
            "Give one store or file, such as one inside it"
        )
    if not path.exists():
        raise InputError("there is no such file or folder. Check the path")
    if not path.is_file():
        raise InputError("it is a pipe or a device. Save it to a file, or use gpu-detect watch")
    with open(path, "rb") as file:
        head = file.read(HDF5_STARTS[-1] + len(HDF5_MAGIC))
    # Each format's library is imported only for a file of its own.
    if any(head.startswith(HDF5_MAGIC, start) for start in HDF5_STARTS):
        from gpu_detect.archive.sources.hdf5 import Hdf5File

        return Hdf5File(path), None
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        from gpu_detect.archive.sources.netcdf3 import Netcdf3File

        return Netcdf3File(path), None
    from gpu_detect.archive.sources.npy import NpyFile, NpzFile

    if head.startswith(b"\x93NUMPY"):
        return NpyFile(path), None
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        if (store := Zip(Folder(path.parent), path.name)).nodes:
            return ZarrGroup(store), None
        if any(name.endswith(".npy") for name in store.members):
            return NpzFile(path, store), None
    return None


def _from_arrays(
    container: Container, name: str | None, options: ReadOptions, axis: int | str | None
) -> Contents:
    for option in TABLE_OPTIONS:
        if getattr(options, option) is not None:
            raise InputError(f"it is not a table, so drop --{option.replace('_', '-')}")
    variable, notes = choose_variable(container, name), list[str]()
    what = f"the variable {variable.name}" if variable.name else "the array"
    refuse_unreal(variable.dtype, what)
    if not variable.shape:
        raise InputError(f"{what} is a single value. Give an array of samples")
    if math.prod(max(1, side) for side in variable.shape) > MOST_VALUES:
        raise InputError(
            f"{what} claims the shape {variable.shape}, and an array may have at most "
            f"{MOST_VALUES:,} values. Check its metadata"
        )
    variable.check(notes)
    coordinates = Coordinates(container, variable)
    time, times = coordinates.time(axis, options.time_column, notes)
    notes += coordinates.notes
    dimensions, used = [], [times] if times else []
    for n, (dim, size) in enumerate(zip(variable.dims, variable.shape, strict=True)):
        if n != time:
            used += filter(None, [names := coordinates.labels(n)])
            dimensions.append(dimension(dim, n, size, names and read_labels(names), notes))
    try:
        missing = [float(word) for word in options.missing]
    except ValueError:
        raise InputError("it holds only numbers, so --missing must give numbers") from None
    return Contents(
        variable,
        time,
        Labels(
            tuple(dimensions), stored_times(times, variable.shape[time], notes) if times else None
        ),
        Packing(variable, missing),
        notes,
        lambda: [container.state(), *(coordinate.state() for coordinate in used)],
        times.name if times else None,
    )


def _from_table(path: Path, options: ReadOptions, across: bool) -> Contents:
    from gpu_detect.archive.sources.tables import read_table

    frame, notes = read_table(path, options, across)
    values, labels = from_frame(frame, notes)
    variable = InMemory("", values)
    return Contents(variable, 1, labels, Packing(variable), notes, partial(file_state, path))
