"""Files that cover the same time must say the same, or counting it once would lose a sensor."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.files.clocks import NUMBERS
from gpu_detect.sources.files.pieces import Piece
from gpu_detect.sources.files.survey import apart
from gpu_detect.sources.source import Box, shape_of

if TYPE_CHECKING:
    from gpu_detect.sources.files.fileset import FileSet

MOST_PAIRS = 32  # compared, of those that overlap for most of a file, and again of the others
MOST_SAMPLES = 1024
ROUNDING = 1e-3  # of a channel's range: files may be packed differently
BY_TIME = ". If those numbers are not their times, give --time-column"
BY_ID = ". If a column names the sensor, give --id-column"


class Pair(NamedTuple):
    earlier: Piece
    later: Piece
    name: str
    box: Box  # of channels that both have

    @property
    def is_major(self) -> bool:
        shared = min(self.earlier.last, self.later.last) - self.later.first
        return any(2 * shared >= piece.last - piece.first for piece in (self.earlier, self.later))


def compare_overlaps(files: "FileSet", is_new: Callable[[Piece], bool]) -> dict[str, str]:
    """Refuse files of different sensors. Returns notes, by path, on lesser differences."""
    pairs, notes = [p for p in _pairs(files) if is_new(p.earlier) or is_new(p.later)], {}
    for is_major in (True, False):
        some = [pair for pair in pairs if pair.is_major == is_major]
        for pair in some[:: max(1, -(-len(some) // MOST_PAIRS))]:
            difference, fix = _difference(files, pair), "" if pair.name else BY_ID
            fix += BY_TIME * (files.clock.kind == NUMBERS)
            if difference and is_major:
                shown = files.clock.times(np.array([pair.later.first]))[0]
                has = f"has readings from {shown} on"
                raise apart(pair.earlier.path, has, pair.later.path, f"has {difference}", fix)
            if difference:
                notes[pair.later.path] = f"where it overlaps the file before, it has {difference}"
    return notes


def _pairs(files: "FileSet") -> Iterator[Pair]:
    @cache
    def shared(one: str, other: str) -> tuple[str, Box] | None:
        boxes = ((name, united.in_common(one, other)) for name, united in files.variables.items())
        return next(((name, box) for name, box in boxes if box is not None), None)

    reaching: dict[str, Piece] = {}  # of each layout, the file so far that ends last
    for piece in files.pieces:
        reaching = {text: other for text, other in reaching.items() if other.last >= piece.first}
        for text, other in reaching.items():
            if found := shared(text, piece.layout):
                yield Pair(other, piece, *found)
        if piece.last >= reaching.get(piece.layout, piece).last:
            reaching[piece.layout] = piece


def _difference(files: "FileSet", pair: Pair) -> str | None:
    """What the later file has in the time that they share, unless it is what the earlier has."""
    low, high = pair.later.first, min(pair.earlier.last, pair.later.last)
    times, values, tolerance = [], [], files.timeline.tolerance
    for piece in (pair.earlier, pair.later):
        keys = files.opener.keys(piece)
        start = keys.searchsorted(low - tolerance)
        stop = keys.searchsorted(high + tolerance, "right")
        rows = slice(int(start), int(min(stop, start + MOST_SAMPLES)))
        times.append(keys[rows])
        values.append(np.full((*shape_of(pair.box), len(keys[rows])), np.nan))
        share = files.variables[pair.name].within(piece.layout, pair.box)
        if share is None or rows.start == rows.stop:
            return None
        try:
            values[-1][np.ix_(*share.where)] = files.read_share(piece, pair.name, share, rows)[0]
        except OSError:  # the scan will list it
            return None
    nearest = np.minimum(times[0].searchsorted(times[1] - tolerance), len(times[0]) - 1)
    same = np.abs(times[0][nearest] - times[1]) <= tolerance
    ours, theirs = values[0][..., nearest[same]], values[1][..., same]
    both = np.isfinite(ours) & np.isfinite(theirs)
    if not both.any():
        counts = np.minimum(*(np.isfinite(own).sum(axis=-1) for own in values))
        return "readings at other times" if counts.max() >= SHORTEST_SIGNAL else None
    spread = np.fmax.reduce(ours, -1, keepdims=True) - np.fmin.reduce(ours, -1, keepdims=True)
    with np.errstate(invalid="ignore"):
        differ = both & (np.abs(ours - theirs) > ROUNDING * spread + 1e-6 * np.abs(ours))
    # By channel, since two stations may well agree on some, such as rain.
    is_other = 2 * differ.sum(axis=-1) > both.sum(axis=-1)
    return "other values at the same times" if is_other.any() else None
