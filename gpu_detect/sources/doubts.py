"""A note on the channels of an array that seem to hold a code for "no reading", such as -9999."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.labels import Labels
from gpu_detect.sources.markers import find_codes, may_be_codes

if TYPE_CHECKING:
    from gpu_detect.sources.contents import Contents

# Up to this many values are all looked at. Of more, so few that it adds about 1% to a search.
FEW_VALUES, STRIDE, MOST_VALUES = 1 << 15, 16, 1 << 20
STRETCHES = 4  # read from a file, of MOST_VALUES in all
MOST_JUDGED, NAMES_SHOWN = 100, 10  # channels


def doubts(values: np.ndarray, labels: Labels, fix: str = "make it NaN") -> list[str]:
    """`values` has time last, and starts at the first channel. `fix` may name the `{code}`."""
    if values.shape[-1] < SHORTEST_SIGNAL or values.dtype.kind == "b" or not values.size:
        return []
    stride = max(min(STRIDE, values.size // FEW_VALUES), values.size // MOST_VALUES)
    rows = np.atleast_2d(values[..., :: max(1, min(stride, values.shape[-1] // SHORTEST_SIGNAL))])
    is_suspect = may_be_codes(np.fmin.reduce(rows, -1)) | may_be_codes(np.fmax.reduce(rows, -1))
    holders: dict[float, list[int]] = {}
    for place in map(tuple, np.argwhere(is_suspect)[:MOST_JUDGED] if is_suspect.any() else ()):
        for code in find_codes(rows[place]):
            channel = np.ravel_multi_index(place, labels.shape or (1,))
            holders.setdefault(code, []).append(int(channel))
    notes = []
    for code, channels in holders.items():
        names = ", ".join(map(repr, labels.channel_names(np.array(channels[:NAMES_SHOWN]))))
        notes.append(
            f"{code:.8g} lies far outside the other values of channel {names}"
            f"{' and others' * (len(channels) > NAMES_SHOWN)}, and was taken as a reading. "
            f"If it means none, {fix.format(code=f'{code:.8g}')}"
        )
    return notes


def stored_doubts(contents: "Contents") -> list[str]:
    """Of a whole small array, or of a few stretches of the first channels of a large one."""
    variable, axis = contents.variable, contents.axis
    if contents.labels.circle or not math.prod(variable.shape):  # unwrapping reads from the start
        return []
    length, sides, starts = variable.shape[axis], list(variable.shape), [0]
    if math.prod(sides) > MOST_VALUES:
        sides = list(map(min, variable.chunks, variable.shape))
        across = math.prod(sides) // sides[axis]
        sides[axis] = max(1, min(length, MOST_VALUES // across) // STRETCHES)
        starts = [(length - sides[axis]) * n // (STRETCHES - 1) for n in range(STRETCHES)]
    pieces = []
    for start in starts:
        region = [slice(0, side) for side in sides]
        region[axis] = slice(start, start + sides[axis])
        with suppress(Exception):  # the scan names a damaged chunk; each codec has its own kind
            pieces.append(contents.packing.unpack(*variable.read_written(tuple(region))))
    if not pieces:
        return []
    values = np.moveaxis(np.concatenate(pieces, axis), axis, -1)
    return doubts(values, contents.labels, "give --missing={code}")
