"""A step's size from nested windows together, which beats any one of them in red noise.

With V(a) the variance of the difference of two adjacent means of a samples, two such differences
about one point, a < b, have covariance (a / b) (V(b) + the sum of V(k) / 2 for k = a, 2a .. b / 2).
That is exact for white noise and a random walk, and within a few percent between them.
"""

import math
from typing import Any

from gpu_detect.detection.adaptive.noise import lookup
from gpu_detect.detection.adaptive.trace import Trace, mean_time, need_edges, outward, range_sum
from gpu_detect.kernels.compiled import inner

# Noise is red enough to pool once its density has grown this much. Steps on a level are family 0.
RED = 2.0
SWEEPS = 8


@inner
def window_density(trace: Trace, noise: Any, family: int, start: int, at: int, stop: int) -> float:
    """The density for a window that may be lopsided or span gaps: the worst of its time scales."""
    span = mean_time(trace.clock, stop - 1, stop) - mean_time(trace.clock, start, start + 1) + 1
    shorter = min(at - start, stop - at)
    return max(lookup(noise.safe, family, span), lookup(noise.safe, family, 2.0 * shorter))


@inner
def is_red(noise: Any, window: int) -> bool:
    widest, rung = lookup(noise.safe, 0, float(window)), 0
    while (4 << rung) <= window:
        if RED * noise.safe[0, rung] < widest:
            return True
        rung += 1
    return False


@inner
def pool(trace: Trace, noise: Any, work: Any, start: int, at: int, stop: int) -> float:
    """Fill in the nested windows and their weights. Returns the variance over the local one."""
    count, low, high, before, after = 0, at, at, 0.0, 0.0
    covariance = work.covariance
    while low > start or high < stop:
        new_low, new_high = (
            max(outward(at, -(1 << count)), start),
            min(outward(at, 1 << count), stop),
        )
        need_edges(trace, (new_low, at, new_high))
        before += range_sum(trace.samples, trace.means, new_low, low)
        after += range_sum(trace.samples, trace.means, high, new_high)
        low, high = new_low, new_high
        work.step[count] = after / (high - at) - before / (at - low)
        work.half[count] = 2 / (1 / (at - low) + 1 / (high - at))
        work.apart[count] = mean_time(trace.clock, at, high) - mean_time(trace.clock, low, at)
        density = window_density(trace, noise, 0, low, at, high)
        covariance[count, count] = 2 * density / work.half[count]
        work.pull[count] = 0.0
        count += 1
    work.nested = count
    for b in range(count):
        summed = covariance[b, b]
        for a in range(b - 1, -1, -1):
            summed += covariance[a, a] * (1 - work.half[a] / work.half[a + 1])
            bound = math.sqrt(covariance[a, a] * covariance[b, b])
            covariance[a, b] = covariance[b, a] = min(work.half[a] / work.half[b] * summed, bound)
    # Weights may not be negative, or they would play on errors in the covariance.
    for _ in range(SWEEPS):
        for a in range(count - 1, -1, -1):
            rest = 1.0
            for b in range(count):
                rest -= covariance[a, b] * work.pull[b]
            work.pull[a] = max(work.pull[a] + rest / covariance[a, a], 0.0)
    pulls = variance = 0.0
    for a in range(count):
        pulls += work.pull[a]
        for b in range(count):
            variance += work.pull[a] * covariance[a, b] * work.pull[b]
    return variance / pulls**2


@inner
def pooled(noise: Any, work: Any) -> tuple[float, float, float, float]:
    """The size, the equivalent window, the doubt in the variance, and the widest one's share."""
    pulls = size = sharpness = doubt = 0.0
    for k in range(work.nested):
        pulls += work.pull[k]
    for k in range(work.nested):
        share = work.pull[k] / pulls
        size += share * work.step[k]
        sharpness += share / (2 * work.half[k])
        doubt += share**2 * lookup(noise.doubt, 0, 2 * work.half[k])
    return size, 1 / sharpness, 2 * doubt, work.pull[work.nested - 1] / pulls


@inner
def without_slope(work: Any, widest: float) -> float:
    """The pooled size with each window's slope taken out by the next, given the widest one's."""
    last = work.nested - 1
    pulls, size = work.pull[last], work.pull[last] * widest
    for k in range(last):
        near, far = work.apart[k], work.apart[k + 1]
        size += work.pull[k] * (work.step[k] * far - work.step[k + 1] * near) / (far - near)
        pulls += work.pull[k]
    return size / pulls
