"""Tell a file's format by its content, and open it."""

import zipfile
from pathlib import Path

from gpu_detect.errors import InputError
from gpu_detect.sources.arrays import array_contents
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.corrected import uncorrected
from gpu_detect.sources.foreign import refuse_foreign
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.variable import Container
from gpu_detect.sources.zarr.group import ZarrGroup, open_zarr
from gpu_detect.sources.zarr.stores import Folder
from gpu_detect.sources.zarr.zipped import Zip

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
HDF5_STARTS = (0, 512, 1024, 2048, 4096)  # MATLAB, for one, writes a block of its own first


def open_contents(
    location: Location, options: ReadOptions, axis: int | str | None, unwraps: bool = True
) -> Contents:
    """Without `unwraps`, directions are as stored, and so are repeated records of an array."""
    try:
        if found := open_container(location):
            container, name = found
            if name and options.variable not in (None, name):
                raise InputError(f"it is the array {name!r}. Give its group, or drop --variable")
            contents = array_contents(container, name or options.variable, options, axis)
            return contents if unwraps else uncorrected(contents)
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
    from gpu_detect.sources.tables import table_contents

    return table_contents(Path(location.full), options, axis in (1, -1), unwraps)


def open_container(location: Location) -> tuple[Container, str | None] | None:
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
            "the folder is not a Zarr store. Give a store, or the folder alone to gpu-detect scan"
        )
    if not path.exists():
        raise InputError("there is no such file or folder. Check the path")
    if not path.is_file():
        raise InputError("it is a pipe or a device. Save it to a file, or use gpu-detect watch")
    with open(path, "rb") as file:
        head = file.read(HDF5_STARTS[-1] + len(HDF5_MAGIC))
    # Each format's library is imported only for a file of its own.
    if any(head.startswith(HDF5_MAGIC, start) for start in HDF5_STARTS):
        from gpu_detect.sources.hdf5 import Hdf5File

        return Hdf5File(path), None
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        from gpu_detect.sources.netcdf3 import Netcdf3File

        return Netcdf3File(path), None
    from gpu_detect.sources.npy import NpyFile, NpzFile

    if head.startswith(b"\x93NUMPY"):
        return NpyFile(path), None
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        if (store := Zip(Folder(path.parent), path.name)).nodes:
            return ZarrGroup(store), None
        if any(name.endswith(".npy") for name in store.members):
            return NpzFile(path, store), None
    refuse_foreign(head)
    return None
