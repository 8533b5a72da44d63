"""`open_source`: any supported input as a `Source`."""

from dataclasses import replace
from os import PathLike

from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.selected import Selected
from gpu_detect.sources.selection import share_selectors
from gpu_detect.sources.several import Several
from gpu_detect.sources.source import Source
from gpu_detect.sources.variables import notes_of, open_variables

__all__ = ["Selected", "open_source"]


def open_source(
    location: str | PathLike[str], options: ReadOptions, axis: int | str | None = None
) -> Source:
    """Reads metadata and coordinates, and no samples unless the input is a table."""
    place, notes = Location.parse(location), list[str]()
    variables = open_variables(place, options, axis, notes)
    dimensions = [contents.labels.dimensions for contents in variables.values()]
    parts = [
        Selected(place, replace(options, variable=name or None, channels=channels), axis, contents)
        for (name, contents), channels in zip(
            variables.items(), share_selectors(dimensions, options.channels), strict=True
        )
    ]
    notes += notes_of({part.name: part.notes for part in parts})
    if len(parts) > 1:
        return Several(parts, options.channels, notes)
    parts[0].notes = notes
    return parts[0]
