"""The files that a folder, a glob or a list stands for."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpu_detect.errors import InputError
from gpu_detect.sources.location import Location
from gpu_detect.sources.zarr.stores import METADATA

Given = str | os.PathLike[str]

# A scan's folder has this file. Its results are never input.
RESULT_MARK, RESULTS = ".scan.lock", ("events.parquet", "checkpoint.sqlite")
# What lies beside data: descriptions, pictures, checksums, code and unfinished copies.
NOT_DATA = re.compile(
    r"^[._]|^(readme|licen[cs]e)\b|(~|\.(md|rst|html?|pdf|xml|json|ya?ml|toml|ini|png|jpe?g|svg"
    r"|md5|sha\d*|crc|py|ipynb|sh|tmp|part|partial|crdownload|bak|lock|sqlite(-\w+)?))$",
    re.IGNORECASE,
)


class Listing(NamedTuple):
    location: Location  # the folder, the glob, or the folder that holds all of a list
    paths: list[str]
    is_folder: bool = False


def find_files(given: Given | Sequence[Given], variable: str | None) -> Listing | Location:
    """The files, or the location itself if that is one file or store."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise InputError("the list of inputs is empty. Give a file, a folder or a glob")
    places = [Location.parse(item) for item in items]  # type: ignore[arg-type]
    if len(places) == 1:
        paths = _expand(places[0], variable)
        return Listing(places[0], paths, os.path.isdir(places[0].full)) if paths else places[0]
    found: list[str] = []
    for place in places:
        if place.is_remote:
            raise InputError(f"{place} is remote, and several inputs must be on a file system")
        found += _expand(place, variable) or [place.full]
        if not os.path.lexists(found[-1]):
            raise InputError(f"{place}: there is no such file or folder. Check the path")
    # A shell's glob may take in the result of an earlier scan.
    found = [
        p for p in found if not (p.endswith(RESULTS) and _holds_result(os.path.dirname(p)))
    ] or found
    folder = os.path.commonpath([os.path.dirname(path) for path in found])
    return Listing(Location(folder), sorted(set(found)))


def _expand(place: Location, variable: str | None) -> list[str]:
    path = place.full
    if place.is_remote:
        return []
    if os.path.isdir(path):
        if _is_store(path) or _names_a_member(path, variable):
            return []
        if not (paths := list(_walk(path, set()))):
            raise InputError(
                f"{path}: the folder holds no data. Give a Zarr store, or files to scan"
            )
        return paths
    if os.path.lexists(path) or not (magic := re.search(r"[*?[]", path)):
        return []
    top, found = os.path.dirname(path[: magic.start()]), set[str]()
    for match in glob.iglob(path, recursive=True):
        match = match.rstrip(os.sep)
        if not _is_result(match, top):
            is_folder = os.path.isdir(match) and not _is_store(match)
            found.update(_walk(match, set()) if is_folder else [match])
    stores = tuple(path + os.sep for path in found if os.path.isdir(path))
    if not found:
        raise InputError(f"no file matches {path}. Check the pattern")
    return sorted(path for path in found if not path.startswith(stores))


def _walk(folder: str, seen: set[str]) -> Iterator[str]:
    """`seen` holds the folders entered so far, since a link may lead back to one."""
    if (real := os.path.realpath(folder)) in seen:
        return
    seen.add(real)
    try:
        with os.scandir(folder) as listed:
            entries = sorted(listed, key=lambda entry: entry.name)
    except OSError:
        yield folder  # to be listed as unreadable
        return
    ours = RESULTS if _holds_result(folder) else ()
    for entry in entries:
        if NOT_DATA.search(entry.name) or entry.name in ours:
            continue
        if not entry.is_dir() or _is_store(entry.path):
            yield entry.path
        elif not _holds_result(entry.path):
            yield from _walk(entry.path, seen)


def _holds_result(folder: str) -> bool:
    beside = (os.path.exists(os.path.join(folder, name)) for name in ("run.json", RESULTS[0]))
    return os.path.exists(os.path.join(folder, RESULT_MARK)) or all(beside)


def _is_result(path: str, top: str) -> bool:
    folder, name = os.path.split(path)
    if os.path.isdir(path) and path != top:
        return _holds_result(path)
    return (folder != top or name in RESULTS) and _holds_result(folder)


def _is_store(folder: str) -> bool:
    """A Zarr store, or a folder of arrays whose writer left out the group's own metadata."""
    if any(os.path.exists(os.path.join(folder, name)) for name in METADATA):
        return True
    try:
        with os.scandir(folder) as entries:
            return any(entry.is_dir() and _is_array(entry.path) for entry in entries)
    except OSError:
        return False


def _is_array(folder: str) -> bool:
    try:
        with open(os.path.join(folder, "zarr.json"), "rb") as file:
            text = file.read()
    except OSError:
        return os.path.exists(os.path.join(folder, ".zarray"))
    return b'"array"' in text and not re.search(rb'"node_type"\s*:\s*"group"', text)


def _names_a_member(folder: str, variable: str | None) -> bool:
    """As in --variable 2024.zarr/level, which takes the folder for a group."""
    first = os.path.join(folder, (variable or "").strip("/").partition("/")[0])
    return bool(variable) and os.path.isdir(first) and _is_store(first) and "/" in str(variable)
