"""Slide one rung's annihilators over bin means, to measure their noise and nominate changes.

Wide rungs run on the sweep's block means. Narrow ones run on a few probes of samples, which
are the whole signal if it is short.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.detection.adaptive.candidates import push
from gpu_detect.detection.adaptive.changes import between, rank
from gpu_detect.detection.adaptive.loudness import SILENT
from gpu_detect.detection.adaptive.noise import course, estimate, record
from gpu_detect.detection.adaptive.plan import FIRST_WIDE_RUNG, MOST_TAPS
from gpu_detect.detection.adaptive.pool import is_red
from gpu_detect.detection.adaptive.trace import LIKELY, Trace, need
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BLOCK, LARGEST_DIFFERENCE
from gpu_detect.kernels.cpu.pyramid import halve
from gpu_detect.kernels.lanes import WIDTH, evens, exceeds, load, spread, store, total

f32 = np.float32
# A probe holds PROBE samples, and half of that for the rungs that need no wider bins.
PROBES, PROBE = 16, 512
# Samples hold their value if under MOSTLY of them move, yet enough do to be noise.
MOSTLY, FEWEST_MOVES, LONGEST_HOLD = 0.6, 32, 160
# A narrow rung is measured only in a signal at least this many times its window.
FEWEST_WINDOWS = 3
# In red noise one window shows about this share of the score that pooled ones will.
ONE_OF_POOLED = 0.8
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
    if count <= PROBES * length:
        return Series(1, 1, count, count)
    return Series(1, PROBES, length, (count - length) // (PROBES - 1) // BLOCK * BLOCK)


@inner
def need_probes(trace: Trace) -> None:
    for length in (PROBE // 2, PROBE):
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
    count, silent = np.int32(0), f32(0.5 * math.sqrt(series.width / SILENT))
    for i in range(used):
        count += np.int32((weights[i] > 0) & (weights[i] < silent))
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


@inner
def nominate_peaks(
    series: Series, z: np.ndarray, unit: float, plan: Any, rung: int, order: int, queue: np.ndarray
) -> None:
    limit = plan.nominate[rung] * unit
    for start in range(0, len(z), WIDTH):
        if not exceeds(abs(load(z, start)), spread(f32(limit))):
            continue
        for i in range(start, start + WIDTH):
            height = abs(z[i])
            rises = height > limit and (i == 0 or height > abs(z[i - 1]))
            if rises and (i + 1 == len(z) or height >= abs(z[i + 1])):
                push(queue, height / unit, (i + plan.bins[rung] // 2) * series.width, rung, order)


@inner
def nominate_ends(
    series: Series,
    rows: np.ndarray,
    plan: Any,
    noise: Any,
    rung: int,
    changes: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Look for an off-centre change in the first and last window of each segment."""
    bins, d = plan.bins[rung], rows[DIFFERENCES]
    for after in range(len(changes) + 1):
        segment = between(changes, after - 1, after, series.length * series.width)
        first, last = -(-segment.start // series.width), segment.stop // series.width - bins
        if first > last:
            continue
        for start, splits in ((first, range(1, bins // 2)), (last, range(bins // 2 + 1, bins))):
            variance = 0.0
            for k in range(bins):
                variance += rows[VARIANCE, start + k] / (bins * series.width)
            early, late = load(d, start + 1), load(d, start + 1 + WIDTH)
            best, where, order = plan.nominate[rung], 0, 0
            for family in range(plan.families):
                unit = math.sqrt(variance * noise.safe[family, rung])
                for split in splits:
                    taps = plan.taps[rung, family, split]
                    output = abs(total(load(taps, 0) * early + load(taps, WIDTH) * late))
                    if output > best * unit:
                        best, where, order = output / unit, split, plan.order[family]
            if where:
                push(queue, best, (start + where) * series.width, np.int64(0), order)


@inner
def survey(
    series: Series,
    rows: np.ndarray,
    plan: Any,
    noise: Any,
    rung: int,
    changes: np.ndarray,
    queue: np.ndarray,
    nominates: bool,
) -> Series:
    """Measure a rung's noise away from `changes`. Returns the series as widened for it."""
    bins = plan.bins[rung]
    series = widen(series, rows, (2 << rung) // bins)
    used = series.pieces * series.length
    z = rows[OUTPUTS, : -(-used // (2 * WIDTH)) * 2 * WIDTH]
    count = float(weigh(series, rows, bins, changes))
    if rung < FIRST_WIDE_RUNG and series.pieces * series.length < FEWEST_WINDOWS * bins:
        count = 0.0  # any one change would be in nearly every window
    for family in range(plan.families):
        overlap = plan.overlap[rung, family]
        if overlap:
            slide(rows, plan.taps[rung, family, bins // 2], bins, used)
        prior = course(noise, family, rung)
        density, doubt, tails = estimate(z, rows[WEIGHTS], count, bins // 2, overlap, prior)
        record(noise, family, rung, density, doubt, tails)
        if nominates and overlap:
            unit = math.sqrt(noise.safe[family, rung])
            if family == 0 and is_red(noise, 2 << rung):
                unit *= ONE_OF_POOLED
            nominate_peaks(series, z, unit, plan, rung, plan.order[family], queue)
    noise.known[rung] = len(changes)
    if nominates:
        nominate_ends(series, rows, plan, noise, rung, changes, queue)
    return series


@inner
def measure_hold(trace: Trace) -> tuple[float, float]:
    """For a coarse or slow sensor, whose samples mostly repeat: samples per move, and its size.

    Both are 0 for other signals. Rare moves are steps in a noiseless signal, not noise.
    """
    series, moves, logarithms = probes(len(trace.samples), PROBE), 0, 0.0
    used = 0
    for start in range(0, series.pieces * series.stride, series.stride):
        y, before = trace.samples[start : start + series.length], moves
        for i in range(len(y) - 1):
            moves += y[i + 1] != y[i]
        used += len(y) if moves > before else 0  # a stuck sensor says nothing
    if not (FEWEST_MOVES <= moves < MOSTLY * used and used < LONGEST_HOLD * moves):
        return 0.0, 0.0
    for start in range(0, series.pieces * series.stride, series.stride):
        y = trace.samples[start : start + series.length]
        for i in range(len(y) - 1):  # a geometric mean, which a few large steps hardly move
            if y[i + 1] != y[i]:
                logarithms += math.log(abs(clipped(y[i + 1] - y[i])))
    return used / moves, math.exp(logarithms / moves)


@inner
def measure_base(
    series: Series, rows: np.ndarray, noise: Any, changes: np.ndarray, taps: np.ndarray
) -> None:
    """Measure the density of the third difference, which no smooth trend disturbs."""
    used = series.pieces * series.length
    count = float(weigh(series, rows, np.int64(4), changes))
    taps[0], taps[1], taps[2] = 1 / math.sqrt(20), -2 / math.sqrt(20), 1 / math.sqrt(20)
    slide(rows, taps, np.int64(4), used)
    z = rows[OUTPUTS, : -(-used // (2 * WIDTH)) * 2 * WIDTH]
    noise.base[0], noise.base[1], _ = estimate(
        z, rows[WEIGHTS], count, np.int64(1), 2.3, (1.0, 100.0)
    )
