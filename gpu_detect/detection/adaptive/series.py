"""Bin means to slide annihilators over: their differences, variance and weights.

Wide rungs run on the sweep's block means. Narrow ones run on a few probes of samples, which
are the whole signal if it is short.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_detect.detection.adaptive.changes import rank
from gpu_detect.detection.adaptive.loudness import SILENT
from gpu_detect.detection.adaptive.plan import MOST_TAPS
from gpu_detect.detection.adaptive.trace import LIKELY, Trace, need
from gpu_detect.kernels.compiled import f32, i32, inner
from gpu_detect.kernels.contract import BLOCK, LARGEST_DIFFERENCE
from gpu_detect.kernels.cpu.pyramid import halve
from gpu_detect.kernels.lanes import WIDTH, evens, load, spread, store

PROBES, PROBE = 16, 512
# Below this length the sweep's cells are too few to judge noise by, so the probes nominate.
SHORT = 1024
# Vector loops read this far past a series' end.
PADDING = MOST_TAPS + 4 * WIDTH
# The rows of the work array.
DIFFERENCES, VARIANCE, WEIGHTS, OUTPUTS, ROWS = range(5)


class Series(NamedTuple):
    """Bins of `width` positions, in `pieces` of `length` bins that start `stride` apart."""

    width: int
    pieces: int
    length: int
    stride: int


@inner
def clipped(difference: float) -> float:
    return min(max(difference, -LARGEST_DIFFERENCE), LARGEST_DIFFERENCE)


@inner
def pad(rows: np.ndarray, used: int) -> None:
    for i in range(used, used + PADDING):
        rows[DIFFERENCES, i], rows[VARIANCE, i] = 0, 1


@inner
def probes(count: int, length: int) -> Series:
    if count <= max(PROBES * length, SHORT):
        return Series(1, 1, count, count)
    return Series(1, PROBES, length, (count - length) // (PROBES - 1) // BLOCK * BLOCK)


@inner
def fine_probe(trace: Trace) -> int:
    """The length of a probe for the narrowest rungs, which have an output at every sample."""
    return min(max(len(trace.samples) // (4 * PROBES * BLOCK), 1) * BLOCK, PROBE // 2)


@inner
def need_probes(trace: Trace) -> None:
    for length in (fine_probe(trace), PROBE):
        series = probes(len(trace.samples), length)
        for start in range(0, series.pieces * series.stride, series.stride):
            need(trace, start, start + series.length)


@inner
def load_probes(trace: Trace, rows: np.ndarray, length: int) -> Series:
    series = probes(len(trace.samples), length)
    for piece in range(series.pieces):
        start, first = piece * series.stride, piece * series.length
        y, out = trace.samples[start : start + series.length], rows[DIFFERENCES, first + 1 :]
        rows[DIFFERENCES, first] = 0
        for i in range(len(y) - 1):
            out[i] = clipped(y[i + 1] - y[i])
        for i in range(0, series.length, WIDTH):
            store(rows[VARIANCE], first + i, spread(trace.variance[(start + i) // BLOCK, LIKELY]))
    pad(rows, series.pieces * series.length)
    return series


@inner
def load_blocks(trace: Trace, rows: np.ndarray) -> Series:
    count = len(trace.samples) // BLOCK
    rows[DIFFERENCES, 0] = 0
    out = rows[DIFFERENCES, 1:]
    for i in range(count - 1):
        out[i] = clipped(trace.means[i + 1] - trace.means[i])
    for i in range(count):
        rows[VARIANCE, i] = trace.variance[i, LIKELY]
    pad(rows, count)
    return Series(BLOCK, 1, count, count * BLOCK)


@inner
def widen(series: Series, rows: np.ndarray, width: int) -> Series:
    """Merge pairs of bins, in place, until they are `width` positions wide."""
    d, variance = rows[DIFFERENCES], rows[VARIANCE]
    while series.width < width:
        used = series.pieces * series.length // 2
        halve(d, d[: max(used, 1)])
        for i in range(0, used, WIDTH):
            early = load(variance, 2 * i) + load(variance, 2 * i + 1)
            late = load(variance, 2 * i + WIDTH) + load(variance, 2 * i + WIDTH + 1)
            store(variance, i, spread(f32(0.5)) * evens(early, late))
        pad(rows, used)
        series = Series(2 * series.width, series.pieces, series.length // 2, series.stride)
    return series


@inner
def weigh(series: Series, rows: np.ndarray, bins: int, changes: np.ndarray) -> int:
    """Give each window the factor that scales its output, or 0 if it must not count.

    Returns how many count. A window with no noise at all says nothing of the noise elsewhere.
    """
    used, weights, variance = series.pieces * series.length, rows[WEIGHTS], rows[VARIANCE]
    for i in range(0, used, 2 * WIDTH):
        low = high = spread(f32(0))
        for k in range(0, bins, 2):
            low = low + (load(variance, i + k) + load(variance, i + k + 1))
            high = high + (load(variance, i + k + WIDTH) + load(variance, i + k + WIDTH + 1))
        store(weights, i, low)
        store(weights, i + WIDTH, high)
    scale = f32(series.width * bins)
    for i in range(used):
        weights[i] = np.sqrt(scale / weights[i])
    for piece in range(series.pieces):
        origin, first = piece * series.stride, piece * series.length
        for i in range(max(series.length - bins + 1, 0), series.length):
            weights[first + i] = 0
        for k in range(max(rank(changes, origin) - 1, 0), len(changes)):
            start = (changes[k].at - 1 - origin) // series.width - bins + 1
            if start >= series.length:
                break
            stop = (changes[k].at - origin) // series.width + 1
            for i in range(max(start, 0), min(stop, series.length)):
                weights[first + i] = 0
    for i in range(used, used + PADDING):
        weights[i] = 0
    count, silent = i32(0), f32(0.5 * math.sqrt(series.width / SILENT))
    for i in range(used):
        count += i32((weights[i] > 0) & (weights[i] < silent))
    return count


@inner
def slide(rows: np.ndarray, taps: np.ndarray, bins: int, used: int) -> None:
    """The scaled output of the window that starts at each bin."""
    d, weights, out = rows[DIFFERENCES], rows[WEIGHTS], rows[OUTPUTS]
    for i in range(0, used, 4 * WIDTH):
        a = b = c = e = spread(f32(0))  # four sums, so that none waits for another
        for k in range(bins - 1):
            tap, j = spread(taps[k]), i + k + 1
            a, b = a + tap * load(d, j), b + tap * load(d, j + WIDTH)
            c, e = c + tap * load(d, j + 2 * WIDTH), e + tap * load(d, j + 3 * WIDTH)
        for k, summed in enumerate((a, b, c, e)):
            store(out, i + k * WIDTH, summed * load(weights, i + k * WIDTH))
