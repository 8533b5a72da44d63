"""Least squares on bin means, at their true times: a polynomial trend plus one change."""

import math
from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.plan import RUNGS
from gpu_detect.detection.adaptive.trace import Trace, mean_time, range_sum
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BLOCK

BINS_A_SIDE = 8
MOST_BINS = 640
DEGREES = 8

WORK = np.dtype(
    [
        ("bins", np.int64),
        ("edge", np.int64, MOST_BINS + 1),  # bin k is positions [edge[k], edge[k + 1])
        ("weight", np.float64, MOST_BINS),
        ("time", np.float64, MOST_BINS),  # from the change, in units of `reach`
        ("value", np.float64, MOST_BINS),
        ("shape", np.float64, MOST_BINS),
        ("basis", np.float64, (DEGREES, MOST_BINS)),
        ("origin", np.float64),  # the time of the change
        ("reach", np.float64),  # the longer side, in sampling intervals
        ("level", np.float64),  # the magnitude of the values
        ("size", np.float64, DEGREES),  # the change fitted on a trend of each degree
        ("factor", np.float64, DEGREES),  # its variance, were the noise white with variance 1
        ("misfit", np.float64, DEGREES),  # the white variance that would leave its residual
        ("reviewing", np.int64),
        ("moments", np.float64, (DEGREES + 2, 8)),
        ("evidence", np.float64, MOST_BINS),
        ("running", np.float64, MOST_BINS),
        ("nested", np.int64),  # the rest describe nested windows; see `pool`
        ("half", np.float64, RUNGS),
        ("apart", np.float64, RUNGS),
        ("step", np.float64, RUNGS),
        ("pull", np.float64, RUNGS),
        ("covariance", np.float64, (RUNGS, RUNGS)),
        ("taps", np.float32, 8),
    ],
    align=True,
)


@inner
def fill_bins(trace: Trace, work: Any, at: int) -> None:
    """Given the bins' edges, fill in their weights, times and values."""
    count, edge = work.bins, work.edge
    work.origin = mean_time(trace.clock, at, at + 1)
    for k in range(count):
        work.weight[k] = edge[k + 1] - edge[k]
        work.value[k] = range_sum(trace, edge[k], edge[k + 1]) / work.weight[k]
        work.time[k] = mean_time(trace.clock, edge[k], edge[k + 1]) - work.origin
    work.reach = max(-work.time[0], work.time[count - 1], 1.0)
    work.level = max(abs(work.value[0]), abs(work.value[count - 1]))
    centre, unit = work.value[count // 2], 1 / work.reach
    for k in range(count):
        work.value[k] -= centre
        work.time[k] *= unit


@inner
def cut_sides(work: Any, start: int, at: int, stop: int) -> int:
    """Cut each side into bins, on block edges where they are long. Returns the left side's count."""
    count = left = 0
    work.edge[0] = start
    for first, last in ((start, at), (at, stop)):
        left, bins = count, min(BINS_A_SIDE, last - first)
        for k in range(1, bins + 1):
            edge = first + (last - first) * k // bins
            if k < bins and last - first >= BINS_A_SIDE * BLOCK:
                edge = (edge + BLOCK // 2) // BLOCK * BLOCK
            count += 1
            work.edge[count] = edge
    work.bins = count
    return left


@inner
def mean_power(centre: float, width: float, power: int) -> float:
    """The mean of t**power over a bin."""
    if power < 2:
        return centre if power else 1.0
    low, high = centre - width / 2, centre + width / 2
    summed, low_power = 1.0, 1.0
    for _ in range(power):
        low_power *= low
        summed = summed * high + low_power
    return summed / (power + 1)


@inner
def take_out(work: Any, degree: int, target: np.ndarray) -> None:
    """Remove from `target` its part along one polynomial of the basis."""
    basis, along = work.basis[degree], 0.0
    for k in range(work.bins):
        along += work.weight[k] * basis[k] * target[k]
    for k in range(work.bins):
        target[k] -= along * basis[k]


@inner
def detrend(work: Any, degree: int) -> None:
    """Add the orthonormal polynomial of this degree to the basis, and take it out of the values."""
    basis, unit = work.basis[degree], 1 / work.reach
    for k in range(work.bins):
        basis[k] = mean_power(work.time[k], work.weight[k] * unit, degree)
    for lower in range(degree):
        take_out(work, lower, basis)
    norm = 0.0
    for k in range(work.bins):
        norm += work.weight[k] * basis[k] ** 2
    scale = 1 / math.sqrt(norm) if norm > 1e-24 else 0.0
    for k in range(work.bins):
        basis[k] *= scale
    take_out(work, degree, work.value)


@inner
def vertex(order: int) -> float:
    """Where a change's power of time starts, from its first sample: a ramp starts one before."""
    return -(order + 1) / 2


@inner
def fit(trace: Trace, work: Any, start: int, at: int, stop: int, order: int, degree: int) -> None:
    """Fill `size` and `factor` for each trend up to `degree`. No fit has an infinite factor."""
    left = cut_sides(work, start, at, stop)
    fill_bins(trace, work, at)
    unit, scale = 1 / work.reach, 1.0
    for power in range(1, order + 1):
        scale *= power * unit
    for k in range(work.bins):
        since = work.time[k] - vertex(order) * unit
        work.shape[k] = mean_power(since, work.weight[k] * unit, order) if k >= left else 0.0
    for d in range(degree + 1):
        detrend(work, d)
        take_out(work, d, work.shape)
        along = norm = energy = 0.0
        for k in range(work.bins):
            energy += work.weight[k] * work.value[k] ** 2
            along += work.weight[k] * work.shape[k] * work.value[k]
            norm += work.weight[k] * work.shape[k] ** 2
        fits = norm > 1e-18 and work.bins > d + 2
        work.size[d] = scale * along / norm if fits else 0.0
        work.factor[d] = scale**2 / norm if fits else np.inf
        work.misfit[d] = (energy - along**2 / norm) / (work.bins - d - 2) if fits else 0.0


@inner
def profile(work: Any, order: int, degree: int) -> None:
    """For a change at each bin's start, put in `evidence` the sum of squares that it explains.

    The bins must be detrended up to `degree`.
    """
    # Moments of the bins from k on: of each polynomial, of the residual, and of the weights.
    moments, residual, weights = work.moments, degree + 1, degree + 2
    for row in range(degree + 3):
        for power in range(2 * order + 1):
            moments[row, power] = 0.0
    unit = 1 / work.reach
    for k in range(work.bins - 1, 0, -1):
        term = work.weight[k]
        for power in range(2 * order + 1):
            moments[weights, power] += term
            if power <= order:
                moments[residual, power] += term * work.value[k]
                for d in range(degree + 1):
                    moments[d, power] += term * work.basis[d, k]
            term *= work.time[k]
        origin = work.time[k] + (vertex(order) - (work.weight[k] - 1) / 2) * unit
        norm = whole = about(moments, weights, origin, 2 * order)
        for d in range(degree + 1):
            norm -= about(moments, d, origin, order) ** 2
        along = about(moments, residual, origin, order)
        work.evidence[k] = along**2 / norm if norm > 1e-13 * abs(whole) else 0.0


@inner
def about(moments: np.ndarray, row: int, origin: float, power: int) -> float:
    """A moment about `origin`, from the moments about zero."""
    summed, coefficient = moments[row, power], 1.0
    for k in range(power):
        coefficient *= -origin * (power - k) / (k + 1)
        summed += coefficient * moments[row, power - k - 1]
    return summed
