"""One swept channel, as confirmation reads it: sums and times over ranges of positions."""

from typing import NamedTuple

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
    state: np.ndarray
    means: np.ndarray
    variance: np.ndarray  # (blocks, 3)
    clock: np.ndarray  # (gaps, 3)


@inner
def need(trace: Trace, start: int, stop: int) -> None:
    """Ask for samples that are still on the device.

    The block's mean stands in for them. The search is then run again with the real ones.
    """
    for block in range(start // BLOCK, (stop + BLOCK - 1) // BLOCK):
        if trace.state[block] == ABSENT:
            trace.state[block] = WANTED
            for i in range(block * BLOCK, min((block + 1) * BLOCK, len(trace.samples))):
                trace.samples[i] = trace.means[block]


@inner
def range_sum(trace: Trace, start: int, stop: int) -> float:
    total = 0.0
    while start < stop:
        block = start // BLOCK
        end = min((block + 1) * BLOCK, stop)
        if end - start == BLOCK:
            total += BLOCK * trace.means[block]
        else:
            if trace.state[block] == ABSENT:
                need(trace, start, end)
            for i in range(start, end):
                total += trace.samples[np.uint64(i)]
        start = end
    return total


@inner
def elapsed(clock: np.ndarray, position: int) -> int:
    """The total by which time is ahead of position, over all earlier positions."""
    low, high = 0, len(clock)
    while low < high:
        middle = (low + high) // 2
        if clock[middle, POSITION] < position:
            low = middle + 1
        else:
            high = middle
    if low == 0:
        return 0
    return clock[low - 1, SUMMED] + clock[low - 1, SHIFT] * (position - clock[low - 1, POSITION])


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
