"""The variables of one file that a scan reads."""

from dataclasses import replace

from gpu_detect.errors import InputError
from gpu_detect.sources.arrays import refuse_if_void
from gpu_detect.sources.choose import choose_variables
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.corrected import uncorrected
from gpu_detect.sources.formats import open_container, open_contents
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions


def open_variables(
    location: Location,
    options: ReadOptions,
    axis: int | str | None,
    notes: list[str],
    is_part: bool = False,
    may_be_void: bool = False,
) -> dict[str, Contents]:
    """By name. A table's only variable has none. For `is_part`, see `choose_variables`."""
    variables = _open(location, options, axis, notes, is_part)
    if not may_be_void and options.start is None and options.stop is None:
        try:
            for contents in variables.values():
                refuse_if_void(uncorrected(contents).variable, contents.notes)
        except InputError as error:
            raise InputError(f"{location}: {error}") from None
    return variables


def _open(
    location: Location,
    options: ReadOptions,
    axis: int | str | None,
    notes: list[str],
    is_part: bool,
) -> dict[str, Contents]:
    names = _names(location, options, notes, is_part) if is_part else None
    if names is None:
        try:
            contents = open_contents(location, options, axis)
            return {contents.variable.name: contents}
        except InputError:  # only now are the arrays listed, which is slow in a remote store
            if (names := _names(location, options, notes, is_part)) is None:
                raise
    variables = {n: open_contents(location, replace(options, variable=n), axis) for n in names}
    axes = {name: _time_axis(contents) for name, contents in variables.items()}
    if other := next((name for name in names if axes[name] != axes[names[0]]), None):
        raise InputError(
            f"{location}: {names[0]} has {axes[names[0]]}, and {other} has {axes[other]}. "
            "The variables of one scan must share their time axis: scan these apart"
        )
    return variables


def _names(
    location: Location, options: ReadOptions, notes: list[str], is_part: bool
) -> list[str] | None:
    """None where there is nothing to choose from: a table, one array, or a damaged file."""
    try:
        found = open_container(location)
        if not found or found[1] is not None or found[0].names() in ([], [""]):
            return None
    except MemoryError:
        raise
    except Exception:  # `open_contents` explains it
        return None
    try:
        return choose_variables(found[0], options.variable, notes, is_part)
    except InputError as error:
        raise InputError(f"{location}: {error}") from None
    except (OSError, RuntimeError, LookupError, ValueError):
        return None


def _time_axis(contents: Contents) -> str:
    times = f" at the times in {contents.times_name}" if contents.times_name else ""
    return f"{contents.variable.shape[contents.axis]:,} samples{times}"


def notes_of(variables: dict[str, list[str]]) -> list[str]:
    """Each variable's notes in one list, with the names of those that a note is about."""
    owners: dict[str, list[str]] = {}
    for name, notes in variables.items():
        for note in dict.fromkeys(notes):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(variables) else f"{', '.join(names)}: {note}"
        for note, names in owners.items()
    ]
