"""`open_source`: any supported input as a `Source`."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

from gpu_detect.errors import InputError
from gpu_detect.sources.arrays.coordinates import NO_TIMES
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.files.fileset import FileSet
from gpu_detect.sources.files.joined import Joined, joined_contents, open_files
from gpu_detect.sources.files.listing import Given, find_files
from gpu_detect.sources.files.opener import Opener
from gpu_detect.sources.files.pieces import from_json
from gpu_detect.sources.formats import open_variables
from gpu_detect.sources.location import Location
from gpu_detect.sources.names import notes_of
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.selected import Selected
from gpu_detect.sources.selection import share_selectors
from gpu_detect.sources.several import Several
from gpu_detect.sources.source import Source

Opened = TypeVar("Opened", bound=Source)

# A hive partition by anything but the calendar holds a column that its files lack.
PARTITION = re.compile(r"(?:^|[\\/])(?!(?:year|month|day|date|dt|hour)=)[^\\/=]+=", re.IGNORECASE)


def open_source(
    location: Given | Sequence[Given],
    options: ReadOptions,
    axis: int | str | None = None,
    earlier: dict[str, Any] | None = None,
    may_be_void: bool = False,
) -> Source:
    """Reads metadata and coordinates, and no samples unless the input is a table.

    `earlier` is the `state` of the source that an earlier scan had, or at least its location.
    `may_be_void` admits a store that is yet to be written, which can be planned.
    """
    found, earlier = find_files(location, options.variable), earlier or {}
    if isinstance(found, Location):
        return _one(found, options, axis, may_be_void)
    was_one = earlier.get("location") == str(found.location) and "files" not in earlier
    is_parquet = found.is_folder and all(path.endswith(".parquet") for path in found.paths)
    inside = (os.path.dirname(path)[len(found.location.full) :] for path in found.paths)
    if (found.is_folder and was_one) or (is_parquet and any(map(PARTITION.search, inside))):
        return _one(found.location, options, axis)
    try:
        return _joined(found.location, options, *open_files(found.paths, options, axis, earlier))
    except InputError:
        is_alone = len(found.paths) == 1
        # As one table, the rows of a Parquet folder need no times, and may be in any order.
        if is_parquet or (found.is_folder and is_alone):
            with suppress(InputError):
                return _one(found.location, options, axis)
        if is_alone:  # and so has no need to be joined
            with suppress(InputError):
                return _one(Location(found.paths[0]), options, axis)
        raise


def reopen_source(
    described: dict[str, Any], axis: int | str | None, state: dict[str, Any], fingerprint: str
) -> Selected | Several | None:
    """The source that gave this description and state. None if it has since done more than grow."""
    options, place = ReadOptions.pick(described), Location.parse(described["location"])
    if "files" not in state:
        source = as_before(_one(place, options, axis), described)
        is_intact = source.fingerprint() == fingerprint or (state and source.unchanged(state))
        return source if is_intact else None
    opener, pieces = Opener(options, axis), from_json(state)
    if not opener.finds(pieces):
        return None
    return _joined(place, options, FileSet(pieces, opener, {}), [])


def as_before(source: Opened, described: dict[str, Any]) -> Opened:
    """On the time axis and times of an earlier scan, since release 0.1 found fewer of them."""
    if not isinstance(source, Selected) or source.contents.table:
        return source
    now, axis, times = source.describe(), described.get("time_axis"), described.get("times")
    same = ("location", "variable", "time_column")
    if "files" in now or any(now.get(key) != described.get(key) for key in same):
        return source
    if (now["time_axis"], now["times"]) == (axis, times):
        return source
    try:
        before = Selected(source.location, source.options, axis, time_column=times or NO_TIMES)
    except InputError:  # it is other data now, which the caller finds
        return source
    before.notes.append(
        f"it was read as when this scan was begun. With --overwrite, time would be along axis "
        f"{now['time_axis']}" + f", in {now['times']}" * bool(now["times"])
    )
    return cast(Opened, before)


def has_changed(source: Source, axis: int | str | None, state: dict[str, Any], was: str) -> bool:
    """Whether an input has done more than grow since it had this state and fingerprint."""
    described = source.describe()
    if "files" in state:
        return not Opener(ReadOptions.pick(described), axis).finds(from_json(state))
    try:
        return source.fingerprint() != was and not reopen_source(described, axis, state, was)
    except InputError:
        return True


def _one(
    place: Location, options: ReadOptions, axis: int | str | None, may_be_void: bool = False
) -> Selected | Several:
    notes: list[str] = []
    variables = open_variables(place, options, axis, notes, may_be_void=may_be_void)
    for name, contents in variables.items():
        if not (contents.table or options.missing):  # whoever gives some codes has looked for them
            variables[name] = contents._replace(notes=(*contents.notes, *contents.doubts()))
    return _together(variables, options, notes, lambda own, its: Selected(place, own, axis, its))


def _joined(
    place: Location, options: ReadOptions, files: FileSet, notes: list[str]
) -> Selected | Several:
    variables = {name: joined_contents(files, name) for name in files.variables}
    source = _together(variables, options, notes, partial(Joined, files, place))
    files.opener.close()
    return source


def _together(
    variables: dict[str, Contents],
    options: ReadOptions,
    notes: list[str],
    select: Callable[[ReadOptions, Contents], Selected],
) -> Selected | Several:
    dimensions = [contents.labels.dimensions for contents in variables.values()]
    shares = share_selectors(dimensions, options.channels)
    parts = [
        select(replace(options, variable=name or None, channels=channels), contents)
        for (name, contents), channels in zip(variables.items(), shares, strict=True)
    ]
    notes = notes + notes_of({part.name: part.notes for part in parts})
    if len(parts) > 1:
        return Several(parts, options.channels, notes)
    parts[0].notes = notes
    return parts[0]
