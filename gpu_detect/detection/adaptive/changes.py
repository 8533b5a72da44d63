"""The changes accepted so far in one channel, in order. No later window reaches across one."""

from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BURST

CHANGE = np.dtype(
    [
        ("at", np.int64),  # the first position of the new regime
        ("low", np.int64),
        ("high", np.int64),
        ("order", np.int64),
        ("stage", np.int64),
        ("reported", np.int64),  # only a stream reports changes while it goes on
        ("size", np.float64),
        ("score", np.float64),
    ]
)
# The shortest regime between two changes, and at either end. Anything shorter is a burst.
SHORTEST, SHORTEST_AT_END = BURST + 1, 4


class Segment(NamedTuple):
    """Positions [start, stop) between two known changes. A new one may be at [first, last]."""

    start: int
    stop: int
    first: int
    last: int


def most_changes(positions: int) -> int:
    return positions // SHORTEST + 2


@inner
def surely_before(change: Any) -> int:
    """The last position before a change's interval, which takes in any gap that follows it.

    A ramp's vertex is in both regimes.
    """
    return max(change.low - 1 - (change.order > 0), 0)


@inner
def rank(changes: np.ndarray, position: int) -> int:
    """How many changes are at or before `position`."""
    low, high = 0, len(changes)
    while low < high:
        middle = (low + high) // 2
        if changes[middle].at <= position:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def between(changes: np.ndarray, before: int, after: int, length: int) -> Segment:
    """The segment between two changes, either of which may lie off the end of the list."""
    start, first, stop, last = 0, SHORTEST_AT_END, length, length - SHORTEST_AT_END
    if before >= 0:
        start = changes[before].at
        first = start + SHORTEST
    if after < len(changes):
        stop = changes[after].at
        last = stop - SHORTEST
    return Segment(start, stop, first, last)


@inner
def write(change: Any, found: Any, stage: int) -> None:
    change.at, change.low, change.high, change.order = found.at, found.low, found.high, found.order
    change.stage, change.size, change.score, change.reported = stage, found.size, found.score, 0


@inner
def open_slot(changes: np.ndarray, count: int, place: int) -> None:
    for k in range(count, place, -1):
        changes[k] = changes[k - 1]


@inner
def close_slot(changes: np.ndarray, count: int, place: int) -> None:
    for k in range(place, count - 1):
        changes[k] = changes[k + 1]
