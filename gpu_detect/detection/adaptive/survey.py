"""Slide one rung's annihilators along a series, to measure their noise and nominate changes."""

import math
from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.candidates import push
from gpu_detect.detection.adaptive.changes import between
from gpu_detect.detection.adaptive.noise import course, estimate, record
from gpu_detect.detection.adaptive.plan import FIRST_WIDE_RUNG
from gpu_detect.detection.adaptive.pool import is_red
from gpu_detect.detection.adaptive.series import (
    DIFFERENCES,
    OUTPUTS,
    PROBE,
    VARIANCE,
    WEIGHTS,
    Series,
    clipped,
    probes,
    slide,
    weigh,
    widen,
)
from gpu_detect.detection.adaptive.trace import Trace
from gpu_detect.kernels.compiled import f32, i64, inner
from gpu_detect.kernels.lanes import WIDTH, lanes_above, load, spread, total

# Samples hold their value if under MOSTLY of them move, yet enough do to be noise.
MOSTLY, FEWEST_MOVES, LONGEST_HOLD = 0.6, 32, 160
# A narrow rung is measured only in a signal at least this many times its window.
FEWEST_WINDOWS = 3
# In red noise one window shows about this share of the score that pooled ones will.
ONE_OF_POOLED = 0.8


@inner
def nominate_peaks(
    series: Series, z: np.ndarray, plan: Any, noise: Any, rung: int, family: int, queue: np.ndarray
) -> None:
    unit, order = math.sqrt(noise.safe[family, rung]), plan.order[family]
    if family == 0 and is_red(noise, 2 << rung):
        unit *= ONE_OF_POOLED
    limit = plan.nominate[rung] * unit
    for start in range(0, len(z), WIDTH):
        if not lanes_above(abs(load(z, start)), spread(f32(limit))):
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
                push(queue, best, (start + where) * series.width, i64(0), order)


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
    if rung < FIRST_WIDE_RUNG and used < FEWEST_WINDOWS * bins:
        count = 0.0  # any one change would be in nearly every window
    if len(changes) * (2 << rung) > series.pieces * series.stride and count < used / 4:
        count = 0.0  # the few windows that fit between changes are those that hold a missed one
    for family in range(plan.families):
        overlap = plan.overlap[rung, family]
        if overlap:
            slide(rows, plan.taps[rung, family, bins // 2], bins, used)
        prior = course(noise, family, rung)
        density, doubt, tails = estimate(z, rows[WEIGHTS], count, bins // 2, overlap, prior)
        record(noise, family, rung, density, doubt, tails)
        if nominates and overlap:
            nominate_peaks(series, z, plan, noise, rung, family, queue)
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
    count = float(weigh(series, rows, i64(4), changes))
    taps[0], taps[1], taps[2] = 1 / math.sqrt(20), -2 / math.sqrt(20), 1 / math.sqrt(20)
    slide(rows, taps, i64(4), used)
    z = rows[OUTPUTS, : -(-used // (2 * WIDTH)) * 2 * WIDTH]
    noise.base[0], noise.base[1], _ = estimate(z, rows[WEIGHTS], count, i64(2), 2.3, (1.0, 100.0))
