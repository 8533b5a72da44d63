"""One swept channel, as confirmation reads it: sums and times over ranges of positions."""

from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import ABSENT, BLOCK, WANTED

# The columns of a clock's rows: from POSITION on, time is SHIFT ahead of position. SUMMED is the
# total of the shifts of all earlier positions.
POSITION, SHIFT, SUMMED = range(3)
# The columns of a block's local variance. LIKELY is the best guess, for measuring noise. CALM errs
# on the high side, for testing changes, and LOUD also counts the block's own burst.
LIKELY, CALM, LOUD = range(3)


class Trace(NamedTuple):
    samples: np.ndarray  # cleaned, one for each position; call `need` before reading any
    state: np.ndarray  # of each block; empty if all are loaded
    means: np.ndarray
    variance: np.ndarray  # (blocks, 3)
    clock: np.ndarray  # (gaps, 3)


@inner
def holds(state: np.ndarray, wanted: int) -> bool:
    found = np.uint8(0)
    for i in range(len(state)):
        found |= np.uint8(state[i] == np.uint8(wanted))
    return found != 0


@inner
def need(trace: Trace, start: int, stop: int) -> None:
    """Ask for samples that are still on the device.

    The block's mean stands in for them. The search is then run again with the real ones.
    """
    for block in range(start // BLOCK, min((stop + BLOCK - 1) // BLOCK, len(trace.state))):
        if trace.state[block] == ABSENT:
            trace.state[block] = WANTED
            for i in range(block * BLOCK, min((block + 1) * BLOCK, len(trace.samples))):
                trace.samples[i] = trace.means[block]


@inner
def need_edges(trace: Trace, edges: Any) -> None:
    """Ask for what `range_sum` reads between these positions: the blocks that they cut."""
    if len(trace.state):
        for edge in edges:
            if edge % BLOCK:
                need(trace, edge - 1, edge)


@inner
def range_sum(samples: np.ndarray, means: np.ndarray, start: int, stop: int) -> float:
    total = 0.0
    while start < stop:
        if start % BLOCK == 0 and stop - start >= BLOCK:
            total += BLOCK * means[np.uint64(start // BLOCK)]
            start += BLOCK
        elif stop - start >= 4 and (start % 4 == 0 or stop - start < BLOCK):
            for k in range(4):
                total += samples[np.uint64(start + k)]
            start += 4
        else:
            total += samples[np.uint64(start)]
            start += 1
    return total


@inner
def rows_before(clock: np.ndarray, position: int) -> int:
    low, high = 0, len(clock)
    while low < high:
        middle = (low + high) // 2
        if clock[middle, POSITION] < position:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def elapsed(clock: np.ndarray, position: int) -> int:
    """The total by which time is ahead of position, over all earlier positions."""
    row = rows_before(clock, position) - 1
    if row < 0:
        return 0
    return clock[row, SUMMED] + clock[row, SHIFT] * (position - clock[row, POSITION])


@inner
def longest_gap(clock: np.ndarray) -> int:
    longest = 0
    for row in range(len(clock)):
        longest = max(longest, clock[row, SHIFT] - (clock[row - 1, SHIFT] if row else 0))
    return longest


@inner
def mean_time(clock: np.ndarray, start: int, stop: int) -> float:
    """The mean time, in sampling intervals, of positions [start, stop)."""
    centre = (start + stop - 1) / 2
    if len(clock) == 0:
        return centre
    return centre + (elapsed(clock, stop) - elapsed(clock, start)) / (stop - start)


@inner
def outward(at: int, distance: int) -> int:
    """The position `distance` from `at`, drawn in to a block's edge if it is far."""
    if abs(distance) < 4 * BLOCK:
        return at + distance
    if distance > 0:
        return (at + distance) // BLOCK * BLOCK
    return -(-(at + distance) // BLOCK) * BLOCK
