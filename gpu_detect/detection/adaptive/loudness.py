"""The local sample-to-sample variance, by which every filter's noise is scaled."""

import numpy as np

from gpu_detect.detection.adaptive.trace import CALM, LIKELY, LOUD, Trace, need
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BLOCK
from gpu_detect.kernels.cpu.clean import middle

# Blocks in a cell. Its variance is then known to about 12%.
CELL = 8
# Where a cell and its neighbours agree to within AGREE, this many on each side are averaged.
STEADY_CELLS = 16
AGREE = 0.42
# A dip in roughness by less than this factor need not mean that slower noise has dipped too.
DIP = 1.5
# A few blocks are taken to be no quieter than this share of the cells around them.
DEEPEST = 1e-4
# A block this many times rougher than its surroundings holds a burst or a step. White noise does
# that once in a million blocks.
BURSTING = 3.6
# Filters run on float32 differences, which lose about this share of the slope.
SLOPE_ROUNDING = 1e-6
# Stands for a variance of zero, in working units. Its inverse square root fits in float32.
SILENT = 1e-36


@inner
def cell_variance(roughness: np.ndarray) -> float:
    r, last = roughness, len(roughness) - 1
    early = middle(r[0], r[last // 8], r[2 * last // 8])
    late = middle(r[6 * last // 8], r[7 * last // 8], r[last])
    typical = middle(early, middle(r[3 * last // 8], r[last // 2], r[5 * last // 8]), late)
    total, count = 0.0, 0
    for value in roughness:
        if value <= BURSTING * typical:
            total, count = total + value, count + 1
    return total / count


@inner
def capped_mean(roughness: np.ndarray, first: int, last: int, cap: float) -> float:
    """The mean over blocks [first, last), moved to lie within the signal."""
    count = min(last - first, len(roughness))
    first, total = min(max(first, 0), len(roughness) - count), 0.0
    for block in range(first, first + count):
        total += min(roughness[np.uint64(block)], cap)
    return total / count


@inner
def measure_loudness(
    roughness: np.ndarray, means: np.ndarray, least: float, cells: np.ndarray, out: np.ndarray
) -> None:
    """Fill in each block's variances, none of which is below `least`."""
    count, least, steady = max(len(roughness) // CELL, 1), max(least, SILENT), 0.0
    for cell in range(count):  # the last takes the remainder
        stop = len(roughness) if cell == count - 1 else (cell + 1) * CELL
        rise = (means[stop - 1] - means[cell * CELL]) * (SLOPE_ROUNDING / (CELL * BLOCK))
        cells[cell] = max(cell_variance(roughness[cell * CELL : stop]), min(rise**2, 1e30))
    for cell in range(count):
        if cell % 4 == 0:  # so wide a mean changes slowly
            first = cell + 2 - STEADY_CELLS
            steady = capped_mean(cells[:count], first, first + 2 * STEADY_CELLS, np.inf)
        before, after = cells[max(cell - 1, 0)], cells[min(cell + 1, count - 1)]
        lowest, highest = min(before, cells[cell], after), max(before, cells[cell], after)
        agrees = (1 - AGREE) * steady <= lowest and highest <= (1 + AGREE) * steady
        agrees &= abs((before + cells[cell] + after) / 3 - steady) <= AGREE / 2 * steady
        likely = calm = max(steady, least)
        stop = len(roughness) if cell == count - 1 else (cell + 1) * CELL
        for block in range(cell * CELL, stop):
            if not agrees:
                cap = BURSTING * highest
                nearby = capped_mean(roughness, block - 3, block + 4, cap)
                likely = max(nearby, least, lowest * DEEPEST)
                earlier = capped_mean(roughness, block - CELL + 1, block + 1, cap)
                calm = max(likely, earlier, capped_mean(roughness, block, block + CELL, cap))
                calm = max(calm, min(steady, DIP * calm))
            at = np.uint64(block)
            bursts = roughness[at] > BURSTING * calm
            # A stuck sensor says nothing of the noise elsewhere.
            out[at, LIKELY] = roughness[at] if bursts else likely if highest else SILENT
            out[at, CALM], out[at, LOUD] = calm, roughness[at] if bursts else calm


@inner
def without_change(trace: Trace, block: int, at: int) -> float:
    """A block's variance, less the second differences that a change at or beside `at` raises."""
    calm = trace.variance[block, CALM]
    if trace.variance[block, LOUD] == calm:
        return calm
    start, stop = max(block * BLOCK, 2), min((block + 1) * BLOCK, len(trace.samples))
    need(trace, start - 2, stop)
    y, energy = trace.samples, 0.0
    for i in range(start, stop):
        if not at - 1 <= i <= at + 2:
            energy += ((y[i] - y[i - 1]) - (y[i - 1] - y[i - 2])) ** 2 / (6 * BLOCK)
    return min(energy, trace.variance[block, LOUD]) if energy > BURSTING * calm else calm


@inner
def side_variance(trace: Trace, start: int, stop: int, at: int) -> float:
    first, last = start // BLOCK, (stop - 1) // BLOCK
    total = 0.0
    for block in range(first, last + 1):
        touched = (at - 1) // BLOCK <= block <= (at + 2) // BLOCK
        total += without_change(trace, block, at) if touched else trace.variance[block, LOUD]
    return total / (last - first + 1)


@inner
def local_variance(trace: Trace, start: int, at: int, stop: int) -> float:
    """The variance to assume for a window with a change at `at`: that of its louder side."""
    return max(side_variance(trace, start, at, at), side_variance(trace, at, stop, at))
