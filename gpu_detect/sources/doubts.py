"""A note on the channels of an array that seem to hold a code for "no reading", such as -9999."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.labels import Labels
from gpu_detect.sources.markers import CODES, find_codes
from gpu_detect.sources.names import listed
from gpu_detect.sources.variable import Variable

# Values that are looked at, evenly spread: in memory, where a search is quick, and from a file.
MOST_HELD, MOST_READ = 1 << 15, 1 << 20
STRETCHES = 4  # of a large file
MOST_JUDGED = 100  # channels


def doubts(
    values: np.ndarray, labels: Labels, most: int = MOST_HELD, fix: str = "make it NaN"
) -> list[str]:
    """`values` has time last, and starts at the first channel. `fix` may name the `{code}`."""
    if values.shape[-1] < SHORTEST_SIGNAL or not values.size:
        return []
    stride = max(1, min(values.size // most, values.shape[-1] // SHORTEST_SIGNAL))
    rows = np.ascontiguousarray(
        values[..., ::stride] if values.ndim > 1 else values[None, ::stride]
    )
    ends = np.fmin.reduce(rows, -1).ravel().tolist() + np.fmax.reduce(rows, -1).ravel().tolist()
    if CODES.isdisjoint(ends):
        return []
    suspects = sorted({n % (len(ends) // 2) for n, end in enumerate(ends) if end in CODES})
    holders: dict[float, list[int]] = {}
    for place in zip(*np.unravel_index(suspects[:MOST_JUDGED], rows.shape[:-1]), strict=True):
        for code in find_codes(rows[place]):
            channel = np.ravel_multi_index(place, labels.shape or (1,))
            holders.setdefault(code, []).append(int(channel))
    notes = []
    for code, channels in holders.items():
        names = listed([*map(repr, labels.channel_names(np.array(channels)))])
        notes.append(
            f"{code:.8g} lies far outside the other values of channel {names}, "
            "and was taken as a reading. "
            f"If it means none, {fix.format(code=f'{code:.8g}')}"
        )
    return notes


def stored_doubts(
    variable: Variable, axis: int, labels: Labels, unpack: Callable[..., np.ndarray]
) -> list[str]:
    """Of a whole small array, or of a few stretches of the first channels of a large one."""
    length, sides, starts = variable.shape[axis], list(variable.shape), [0]
    if math.prod(sides) > MOST_READ:
        sides = list(map(min, variable.chunks, variable.shape))
        across = math.prod(sides) // sides[axis]
        sides[axis] = max(1, min(length, MOST_READ // across) // STRETCHES)
        starts = [(length - sides[axis]) * n // (STRETCHES - 1) for n in range(STRETCHES)]
    pieces = []
    for start in starts:
        region = [slice(0, side) for side in sides]
        region[axis] = slice(start, start + sides[axis])
        with suppress(Exception):  # the scan names a damaged chunk; each codec has its own kind
            pieces.append(unpack(*variable.read_written(tuple(region))))
    if not pieces:
        return []
    values = np.moveaxis(np.concatenate(pieces, axis), axis, -1)
    return doubts(values, labels, MOST_READ, "give --missing={code}")
