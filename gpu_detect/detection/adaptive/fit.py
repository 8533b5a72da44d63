"""Least squares on bin means, at their true times: a polynomial trend plus one change."""

import math
from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.plan import RUNGS
from gpu_detect.detection.adaptive.trace import Trace, mean_time, need_edges, range_sum, rows_before
from gpu_detect.kernels.compiled import i64, inner
from gpu_detect.kernels.contract import BLOCK
from gpu_detect.kernels.lanes import WIDTH, load, spread, store, total

BINS_A_SIDE = 8
MOST_BINS = 664
DEGREES = 8

WORK = np.dtype(
    [
        ("bins", np.int64),
        ("edge", np.int64, MOST_BINS + 1),  # bin k is positions [edge[k], edge[k + 1])
        ("singles", np.int64, 2),  # the range of bins that are single samples, in `locate`
        ("weight", np.float64, MOST_BINS),
        ("time", np.float64, MOST_BINS),  # from the change, in units of `reach`
        ("value", np.float64, MOST_BINS),
        ("shape", np.float64, MOST_BINS),
        ("basis", np.float64, (DEGREES, MOST_BINS)),
        ("fitted", np.int64, 4),  # the start, change, stop and order of the last `fit`...
        ("degrees", np.int64),  # ...and how many trends it has been taken through
        ("reach", np.float64),  # the longer side, in sampling intervals
        ("level", np.float64),  # the magnitude of the values
        ("size", np.float64, DEGREES),  # the change fitted on a trend of each degree
        ("factor", np.float64, DEGREES),  # its variance, were the noise white with variance 1
        ("misfit", np.float64, DEGREES),  # the white variance that would leave its residual
        ("expected", np.float64),  # the same, from the measured noise
        ("reviewing", np.int64),
        ("tails", np.float64, (4, MOST_BINS)),
        ("evidence", np.float64, MOST_BINS),
        ("running", np.float64, MOST_BINS),
        ("nested", np.int64),  # the rest describe nested windows; see `pool`
        ("half", np.float64, RUNGS),
        ("apart", np.float64, RUNGS),
        ("step", np.float64, RUNGS),
        ("pull", np.float64, RUNGS),
        ("covariance", np.float64, (RUNGS, RUNGS)),
        ("around", np.float32, 64),  # for `stands_out`
        ("taps", np.float32, 8),
    ],
    align=True,
)


@inner
def fill_bins(trace: Trace, work: Any, at: int) -> None:
    """Given the bins' edges, fill in their weights, times and values."""
    count, edge = work.bins, work.edge
    need_edges(trace, edge[: count + 1])
    # Only the gaps within the window, and the last before it, bear on its times.
    first, last = rows_before(trace.clock, edge[0] + 1), rows_before(trace.clock, edge[count])
    clock = trace.clock[max(first - 1, 0) : last if last > first else 0]
    origin = mean_time(clock, at, at + 1)
    y, means = trace.samples, trace.means
    for k in range(count):
        start, stop = edge[k], edge[k + 1]
        work.weight[k], work.time[k] = stop - start, (start + stop - 1) / 2 - origin
        if stop - start == 1:
            work.value[k] = y[np.uint64(start)]
        else:
            work.value[k] = range_sum(y, means, start, stop) / (stop - start)
    if len(clock):
        for k in range(count):
            work.time[k] = mean_time(clock, edge[k], edge[k + 1]) - origin
    work.reach = max(-work.time[0], work.time[count - 1], 1.0)
    work.level = max(abs(work.value[0]), abs(work.value[count - 1]))
    centre, unit = spread(work.value[count // 2]), spread(1 / work.reach)
    for padding in (work.weight, work.value, work.time):  # vector loops run past the last bin
        store(padding, count, spread(0.0))
    for k in range(0, count, WIDTH):
        store(work.value, k, load(work.value, k) - centre)
        store(work.time, k, load(work.time, k) * unit)
    work.fitted[0] = -1


@inner
def cut(work: Any, last: int) -> None:
    """Add bins from the last edge up to position `last`, on block edges if they are long."""
    first = work.edge[work.bins]
    bins = min(BINS_A_SIDE, last - first)
    for k in range(1, bins + 1):
        edge = first + (k if bins < BINS_A_SIDE else (last - first) * k // BINS_A_SIDE)
        if k < bins and last - first >= BINS_A_SIDE * BLOCK:
            edge = (edge + BLOCK // 2) // BLOCK * BLOCK
        work.edge[work.bins + k] = edge
    work.bins += bins


@inner
def mean_power(work: Any, origin: float, power: int, out: np.ndarray) -> None:
    """Each bin's mean of (time - origin) ** power."""
    for k in range(0, work.bins, WIDTH):
        centre = load(work.time, k) - spread(origin)
        half = load(work.weight, k) * spread(0.5 / work.reach)
        summed = low_power = spread(1.0)
        for _ in range(power):
            low_power = low_power * (centre - half)
            summed = summed * (centre + half) + low_power
        store(out, k, summed * spread(1 / (power + 1)))


@inner
def dot(work: Any, a: np.ndarray, b: np.ndarray) -> float:
    summed = spread(0.0)
    for k in range(0, work.bins, WIDTH):
        summed = summed + load(work.weight, k) * load(a, k) * load(b, k)
    return total(summed)


@inner
def take_out(work: Any, degree: int, target: np.ndarray) -> None:
    """Remove from `target` its part along one polynomial of the basis."""
    basis = work.basis[degree]
    along = spread(dot(work, basis, target))
    for k in range(0, work.bins, WIDTH):
        store(target, k, load(target, k) - along * load(basis, k))


@inner
def detrend(work: Any, degree: int) -> None:
    """Add the orthonormal polynomial of this degree to the basis, and take it out of the values."""
    basis = work.basis[degree]
    mean_power(work, 0.0, degree, basis)
    for lower in range(degree):
        take_out(work, lower, basis)
    norm = dot(work, basis, basis)
    scale = spread(1 / math.sqrt(norm) if norm > 1e-24 else 0.0)
    for k in range(0, work.bins, WIDTH):
        store(basis, k, load(basis, k) * scale)
    take_out(work, degree, work.value)


@inner
def vertex(order: int) -> float:
    """Where a change's power of time starts, from its first sample: a ramp starts one before."""
    return -(order + 1) / 2


@inner
def fit(trace: Trace, work: Any, start: int, at: int, stop: int, order: int, degree: int) -> None:
    """Fill `size` and `factor` for each trend up to `degree`. No fit has an infinite factor."""
    last = work.fitted
    if not (last[0] == start and last[1] == at and last[2] == stop and last[3] == order):
        work.edge[0], work.bins = start, 0
        cut(work, at)
        before = work.bins
        cut(work, stop)
        fill_bins(trace, work, at)
        mean_power(work, vertex(order) / work.reach, order, work.shape)
        for k in range(before):
            work.shape[k] = 0.0
        last[0], last[1], last[2], last[3], work.degrees = start, at, stop, order, 0
    solve(work, order, degree)


@inner
def fit_across(trace: Trace, work: Any, start: int, begins: int, ends: int, stop: int) -> None:
    """Fit a step on a level and on a slope, leaving out the transition [begins, ends)."""
    work.edge[0], work.bins = start, 0
    cut(work, begins)
    hole = work.bins
    work.edge[hole + 1], work.bins = ends, hole + 1
    cut(work, stop)
    fill_bins(trace, work, begins)
    work.weight[hole], work.degrees = 0.0, 0
    for k in range(work.bins):
        work.shape[k] = k > hole
    solve(work, i64(0), i64(1))


@inner
def solve(work: Any, order: int, degree: int) -> None:
    scale = 1.0
    for power in range(1, order + 1):
        scale *= power / work.reach
    for d in range(work.degrees, degree + 1):
        detrend(work, d)
        take_out(work, d, work.shape)
        along, norm = dot(work, work.shape, work.value), dot(work, work.shape, work.shape)
        left_over = dot(work, work.value, work.value) - along**2 / norm
        fits = norm > 1e-18 and work.bins > d + 2
        work.size[d] = scale * along / norm if fits else 0.0
        work.factor[d] = scale**2 / norm if fits else np.inf
        work.misfit[d] = left_over / (work.bins - d - 2) if fits else 0.0
        work.degrees = d + 1


@inner
def profile(work: Any, order: int, degree: int) -> None:
    """For a change at each bin's start, put in `evidence` the sum of squares that it explains.

    The bins must be detrended up to `degree`.
    """
    origins, whole, norm, along = work.tails[0], work.tails[1], work.tails[2], work.evidence
    for k in range(work.bins):
        origins[k] = work.time[k] + (vertex(order) - (work.weight[k] - 1) / 2) / work.reach
        norm[k] = 1.0
    tail_moments(work, norm, 2 * order, whole)
    for k in range(work.bins):
        norm[k] = whole[k]
    for d in range(degree + 1):
        tail_moments(work, work.basis[d], order, along)
        for k in range(work.bins):
            norm[k] -= along[k] ** 2
    tail_moments(work, work.value, order, along)
    for k in range(work.bins):
        work.evidence[k] = along[k] ** 2 / norm[k] if norm[k] > 1e-13 * abs(whole[k]) else 0.0


@inner
def tail_moments(work: Any, values: np.ndarray, power: int, out: np.ndarray) -> None:
    """From each bin on, the weighted sum of values * (time - that bin's origin) ** power."""
    origins, terms, summed = work.tails[0], work.tails[3], 0.0
    for back in range(work.bins):
        k = np.uint64(work.bins - 1 - back)
        terms[k] = work.weight[k] * values[k]
        summed += terms[k]
        out[k] = summed
    binomial = 1.0
    for done in range(power):  # Horner's rule, on the moments about zero
        summed, binomial = 0.0, binomial * (power - done) / (done + 1)
        for back in range(work.bins):
            k = np.uint64(work.bins - 1 - back)
            terms[k] *= work.time[k]
            summed += terms[k]
            out[k] = binomial * summed - origins[k] * out[k]
