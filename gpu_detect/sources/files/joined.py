"""One variable of many files, as a `Source`."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from statistics import median_low
from typing import Any

import numpy as np

from gpu_detect import __version__
from gpu_detect.sources.contents import MOST_READ, Contents
from gpu_detect.sources.files.fileset import FileSet
from gpu_detect.sources.files.opener import Opener
from gpu_detect.sources.files.overlaps import compare_overlaps
from gpu_detect.sources.files.pieces import Piece, from_json, parse_layout
from gpu_detect.sources.files.survey import survey
from gpu_detect.sources.labels import Labels
from gpu_detect.sources.location import Location
from gpu_detect.sources.names import notes_of
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.selected import Selected
from gpu_detect.sources.source import Box, Stretch
from gpu_detect.sources.times import Times
from gpu_detect.sources.variable import Variable, spread

# Opening a file costs as much as scanning a million samples. So tasks take a file of up to this
# many values as one chunk, however it is stored.
SMALL_FILE = 1 << 22
MOST_DOUBTED = 16  # files that are searched for codes


def open_files(
    paths: list[str], options: ReadOptions, axis: int | str | None, earlier: dict[str, Any]
) -> tuple[FileSet, list[str]]:
    """The files and their notes. `earlier` is the state that an earlier scan saved, if any."""
    opener = Opener(replace(options, channels=None, start=None, stop=None), axis)
    known = []
    with suppress(LookupError, TypeError, ValueError):  # the scan will find that it is damaged
        known = from_json(earlier) if earlier.get("reading") == _reading(opener) else []
    pieces, unread, notes = survey(paths, opener.options, axis, known)
    files, stamps = FileSet(pieces, opener, unread), {piece.path: piece.stamp for piece in known}
    new = {piece.path: piece for piece in files.pieces if stamps.get(piece.path) != piece.stamp}
    told = _doubts(opener, list(new.values()))
    for path, note in compare_overlaps(files, lambda piece: piece.path in new).items():
        told.setdefault(path, []).append(note)
    files.pieces = [
        p._replace(notes=tuple(dict.fromkeys([*p.notes, *told[p.path]]))) if p.path in told else p
        for p in files.pieces
    ]
    opener.close()
    return files, notes + files.notes()


def _doubts(opener: Opener, pieces: list[Piece]) -> dict[str, list[str]]:
    """By path, the notes on undeclared codes in a few evenly spread files of arrays."""
    if not pieces or opener.options.missing or "" in parse_layout(pieces[0].layout).members:
        return {}
    members = parse_layout(pieces[0].layout).members.values()
    size = pieces[0].rows * sum(math.prod(d.size for d in member.dimensions) for member in members)
    told = {}
    for (number,) in spread([len(pieces)], min(MOST_DOUBTED, 2 + MOST_READ // max(1, size))):
        piece, notes = pieces[number], {}
        for name, member in parse_layout(piece.layout).members.items():
            with suppress(Exception):  # the scan names a damaged file; each has its own kind
                labelled = opener.stored(piece, name)._replace(labels=Labels(member.dimensions))
                notes[name] = labelled.doubts()
        told[piece.path] = notes_of(notes)
    return told


def _reading(opener: Opener) -> Any:
    """All that a survey depends on, but for the files."""
    return json.loads(json.dumps([__version__, asdict(opener.options), opener.axis]))


def joined_contents(files: FileSet, name: str) -> Contents:
    """The description of a variable, with time last. Its samples come from `files.read`."""
    member, timeline = files.variables[name].member, files.timeline
    sides = tuple(dimension.size for dimension in member.dimensions)
    chunks = *sides, median_low(piece.length for piece in files.pieces)
    if math.prod(chunks) > SMALL_FILE:
        chunks = *(member.widths or sides), median_low(piece.depth for piece in files.pieces)
    variable = Variable()
    variable.name, variable.dtype, variable.chunks = name, np.dtype(member.floats), chunks
    variable.shape, variable.attrs = (*sides, timeline.length), {"units": member.units}
    times = Times(
        timeline.length,
        timeline.keys,
        lambda indices: files.clock.times(timeline.take(np.asarray(indices))),
        files.clock.unit,
    )
    labels = Labels(member.dimensions, times, member.circle)
    return Contents(variable, len(sides), Packing(variable), labels)


class Joined(Selected):
    def __init__(
        self, files: FileSet, location: Location, options: ReadOptions, contents: Contents
    ) -> None:
        self.files = files
        super().__init__(location, options, files.opener.axis, contents)
        self.unread = files.unread

    def _open(self) -> Contents:
        return joined_contents(self.files, self.name)

    def _fetch(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        return self.files.read(self.name, box)

    def edges(self, region: Box) -> list[Sequence[int]]:
        start, stop = self.stored_index(region[-1].start), self.stored_index(region[-1].stop)
        along_time = [edge - self._samples.start for edge in self.files.timeline.edges(start, stop)]
        return [*super().edges(region)[:-1], along_time]

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"files": len(self.files.pieces)}

    def _files_under(self, stretches: Sequence[Stretch]) -> set[str]:
        ends = ((self.stored_index(start), self.stored_index(stop)) for _, start, stop in stretches)
        return {path for pair in ends for path in self.files.timeline.files_under(*pair)}

    def fingerprint(self, except_in: Sequence[Stretch] = ()) -> str:
        return self.files.fingerprint(self._files_under(except_in))

    def state(self, unreadable: Sequence[Stretch] = ()) -> dict[str, Any]:
        return {
            "location": str(self.location),
            "digests": {},
            "channels": self.files.channels_digest,
            "reading": _reading(self.files.opener),
            "missed_codes": self.files.missed_codes,
            "damaged": sorted(self._files_under(unreadable)),
            **self.files.index,
        }

    def unchanged(self, state: dict[str, Any]) -> int | None:
        return self.files.unchanged(state)
