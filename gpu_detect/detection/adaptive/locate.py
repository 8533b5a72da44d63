"""Where in its window is a change, and how sure is that?"""

import math
from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.changes import Segment
from gpu_detect.detection.adaptive.fit import detrend, fill_bins, profile
from gpu_detect.detection.adaptive.judge import Context, Verdict, sides
from gpu_detect.detection.adaptive.trace import need
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BLOCK

# Single samples are tried this far either side of the guess, and blocks beyond. In red noise a
# weak step's own edge says most about where it is, so more of them are tried.
NEAR, NEAR_IN_RED_NOISE = BLOCK, 5 * BLOCK
MOST_FAR_BINS = 128
# The probability left out on each side of the 95% interval, with a little to spare for the
# size and the noise being estimates.
TAIL = 0.02


@inner
def cut_around(work: Any, start: int, at: int, stop: int, near: int) -> None:
    """Single samples within about `near` of the guess, and whole blocks beyond."""
    width = -(-(stop - start) // (MOST_FAR_BINS * BLOCK)) * BLOCK
    first = (at - near + BLOCK // 2) // BLOCK * BLOCK
    last = first + 2 * near
    count, edge, work.singles[0] = 0, start, 0
    while edge < stop:
        work.edge[count] = edge
        count += 1
        if edge < first:
            edge, work.singles[0] = first - (first - edge - 1) // width * width, count
        elif edge < last:
            edge, work.singles[1] = edge + 1, count
        else:
            edge += width
    work.edge[count], work.bins = stop, count


@inner
def add_sharpness(c: Context, segment: Segment, verdict: Verdict) -> None:
    """Turn least-squares evidence into that of the pooled windows.

    Narrow windows are slid over the single samples. Wide ones fall off as least squares does.
    """
    work, y, running, wide = c.work, c.trace.samples, c.work.running, 0.0
    for k in range(work.nested):
        if 1 << k > BLOCK or k == work.nested - 1:
            wide += 2 * work.pull[k] / work.half[k]
    for k in range(1, work.bins):
        work.evidence[k] *= wide
    first, last = max(work.singles[0], 1), work.singles[1]
    start = max(work.edge[first] - BLOCK, segment.start)
    stop = min(work.edge[last] + BLOCK, segment.stop)
    need(c.trace, start, stop)
    running[0] = 0.0
    for i in range(start, stop):
        running[i - start + 1] = running[i - start] + (y[i] - y[start])
    for k in range(work.nested - 1):
        if 1 << k <= BLOCK and work.pull[k] > 0:
            for j in range(first, last):
                i = work.edge[j] - start
                low, high = max(i - (1 << k), 0), min(i + (1 << k), stop - start)
                after, before = running[high] - running[i], running[i] - running[low]
                step = after / (high - i) - before / (i - low)
                work.evidence[j] += 2 * verdict.size * work.pull[k] * step


@inner
def quantiles(work: Any, segment: Segment, variance: float, guess: int) -> tuple[int, int, int]:
    """The median and the interval of the position, with every position alike beforehand."""
    best, mass, edge = -np.inf, work.evidence, work.edge
    for k in range(1, work.bins):
        if not segment.first <= edge[k] <= segment.last:
            mass[k] = -np.inf
        best = max(best, mass[k])
    if best == -np.inf:
        return guess, guess, guess
    summed = 0.0
    for k in range(1, work.bins):
        drop = (best - mass[k]) / (2 * variance)
        mass[k] = math.exp(-drop) * (edge[k + 1] - edge[k - 1]) / 2 if drop < 20 else 0.0
        summed += mass[k]
    low = middle = high = -1
    so_far = 0.0
    for k in range(1, work.bins):
        so_far += mass[k]
        if low < 0 and so_far >= TAIL * summed:
            low = edge[k] - (edge[k] - edge[k - 1]) // 2
        if middle < 0 and so_far >= summed / 2:
            middle = edge[k]
        if high < 0 and so_far >= (1 - TAIL) * summed:
            high = edge[k] + (edge[k + 1] - edge[k]) // 2
    return middle, low, high


@inner
def prepare(c: Context, segment: Segment, at: int, window: int, near: int, degree: int) -> None:
    start, stop = sides(segment, at, window)
    cut_around(c.work, start, at, stop, near)
    fill_bins(c.trace, c.work, at)
    for d in range(degree + 1):
        detrend(c.work, d)


@inner
def locate(c: Context, segment: Segment, at: int, verdict: Verdict) -> tuple[int, int, int]:
    """The position within the window about `at`, and its interval."""
    weak = verdict.pooled and abs(verdict.size) < 10 * verdict.error
    degree = c.plan.degree[verdict.family]
    prepare(c, segment, at, verdict.window, NEAR_IN_RED_NOISE if weak else NEAR, degree)
    profile(c.work, c.plan.order[verdict.family], degree)
    if verdict.pooled:
        add_sharpness(c, segment, verdict)
    return quantiles(c.work, segment, verdict.variance, at)


@inner
def best_split(
    work: Any, segment: Segment, at: int, order: int, degree: int
) -> tuple[int, float, float]:
    """In prepared bins: where an order explains most, how much, and how much at `at`."""
    profile(work, order, degree)
    position, most, there = at, 0.0, 0.0
    for k in range(1, work.bins):
        if work.edge[k] == at:
            there = work.evidence[k]
        if work.evidence[k] > most and segment.first <= work.edge[k] <= segment.last:
            position, most = work.edge[k], work.evidence[k]
    return position, most, there
