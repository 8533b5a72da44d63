"""Tell a file's format by its content, and open it."""

import zipfile
from itertools import pairwise
from pathlib import Path

from gpu_detect.errors import InputError
from gpu_detect.sources.arrays import described, notes_if_void
from gpu_detect.sources.arrays.choose import choose_variable, choose_variables
from gpu_detect.sources.arrays.hdf5 import Hdf5File
from gpu_detect.sources.arrays.netcdf3 import open_netcdf3
from gpu_detect.sources.arrays.npy import NpzFile, open_npy
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.errors import reading
from gpu_detect.sources.foreign import refuse_foreign
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.variable import Container, Variable
from gpu_detect.sources.zarr.group import ZarrGroup, open_zarr
from gpu_detect.sources.zarr.stores import Folder
from gpu_detect.sources.zarr.zipped import Zip

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
HDF5_STARTS = (0, 512, 1024, 2048, 4096)  # MATLAB, for one, writes a block of its own first
TABLE_OPTIONS = (
    *("time_zone", "date_order", "decimal", "delimiter"),
    *("encoding", "id_column", "bad_rows"),
)


def open_contents(location: Location, options: ReadOptions, axis: int | str | None) -> Contents:
    """The only variable, or the one that the options name."""
    with reading(location):
        if not (found := _open_arrays(location, options)):
            return _table(location, options, axis)
        notes: list[str] = []
        contents = _array(found[0], choose_variable(*found, notes), options, axis)
        return contents._replace(notes=(*notes, *contents.notes))


def open_variables(
    location: Location,
    options: ReadOptions,
    axis: int | str | None,
    notes: list[str],
    is_part: bool = False,
    may_be_void: bool = False,
) -> dict[str, Contents]:
    """By name. A table's only variable has none. For `is_part`, see `choose_variables`."""
    with reading(location):
        if not (found := _open_arrays(location, options)):
            return {"": _table(location, options, axis)}
        variables = {}
        for variable in choose_variables(*found, notes, is_part):
            contents = _array(found[0], variable, options, axis)
            if not may_be_void and options.start is None and options.stop is None:
                void = notes_if_void(contents.variable)
                contents = contents._replace(notes=contents.notes + void)
            variables[variable.name] = contents
        for (one, ours), (other, theirs) in pairwise(variables.items()):
            if _time_axis(ours) != _time_axis(theirs):
                raise InputError(
                    f"{one} has {_time_axis(ours)}, and {other} has {_time_axis(theirs)}. "
                    "The variables of one scan must share their time axis: scan these apart"
                )
        return variables


def _time_axis(contents: Contents) -> str:
    times = f" at the times in {contents.times_name}" if contents.times_name else ""
    return f"{contents.length:,} samples{times}"


def _array(
    container: Container, variable: Variable, options: ReadOptions, axis: int | str | None
) -> Contents:
    contents = described(container, variable, options, axis)
    if contents.labels.times:
        contents.labels.times.skip_repeats()
    return contents


def _table(location: Location, options: ReadOptions, axis: int | str | None) -> Contents:
    from gpu_detect.sources.tables import table_contents

    if options.variable is not None:
        raise InputError("it is a table, and has no variables. Use --channels for its columns")
    if axis not in (None, "time", 0, 1, -1, -2):
        raise InputError("it is a table, whose axes are 0 and 1. Name times with --time-column")
    return table_contents(Path(location.full), options, axis in (1, -1))


def _open_arrays(location: Location, options: ReadOptions) -> tuple[Container, str | None] | None:
    """The arrays at a location, and the names of those that are wanted. None means a table."""
    if not (found := _open_container(location)):
        return None
    container, name = found
    if name and options.variable not in (None, name):
        raise InputError(f"it is the array {name!r}. Give its group, or drop --variable")
    for option in TABLE_OPTIONS:
        if getattr(options, option) is not None:
            raise InputError(f"it is not a table, so drop --{option.replace('_', '-')}")
    return container, name or options.variable


def _open_container(location: Location) -> tuple[Container, str | None] | None:
    """With the array that the location points to, if it points to one."""
    path = Path(location.full)
    if location.is_remote or path.is_dir():
        if found := open_zarr(location):
            return found
        if location.is_remote:
            raise InputError("there is no Zarr store there. Check the URL; download other formats")
        if next(path.glob("**/*.parquet"), None) and not (path / "run.json").exists():
            return None
        raise InputError(
            "the folder is not a Zarr store. Give a store, or the folder alone to gpu-detect scan"
        )
    if not path.exists():
        raise InputError("there is no such file or folder. Check the path")
    if not path.is_file():
        raise InputError("it is a pipe or a device. Save it to a file, or use gpu-detect watch")
    with open(path, "rb") as file:
        head = file.read(HDF5_STARTS[-1] + len(HDF5_MAGIC))
    if any(head.startswith(HDF5_MAGIC, start) for start in HDF5_STARTS):
        return Hdf5File(path), None
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return open_netcdf3(path), None
    if head.startswith(b"\x93NUMPY"):
        return open_npy(path), None
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        if (store := Zip(Folder(path.parent), path.name)).nodes:
            return ZarrGroup(store), None
        if any(name.endswith(".npy") for name in store.members):
            return NpzFile(path, store), None
    refuse_foreign(head)
    return None
