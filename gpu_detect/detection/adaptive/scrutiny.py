"""Second looks at a change that passed its threshold. Each rules out one kind of impostor."""

import math

import numpy as np

from gpu_detect.detection.adaptive.changes import Segment
from gpu_detect.detection.adaptive.fit import DEGREES
from gpu_detect.detection.adaptive.judge import Context, Verdict, fit_window, fitted
from gpu_detect.detection.adaptive.noise import clipped_variance, lookup
from gpu_detect.detection.adaptive.pool import pooled, without_slope
from gpu_detect.detection.adaptive.trace import CALM, mean_time, need, range_sum
from gpu_detect.kernels.compiled import i64, inner
from gpu_detect.kernels.contract import BLOCK

# A real change keeps at least this share of its size when it is looked at another way...
KEEPS = 0.5
# ...and stays this many errors from zero. Two sizes DIFFERENT errors apart do not agree.
STILL_THERE, DIFFERENT = 2.0, 3.0
# With this score, a richer trend has enough precision in the change's own window. A sharp step
# that leaves only noise needs less.
AMPLE, AMPLE_IF_CLEAR = 8.0, 5.0
# Transitions much shorter than this window count as sudden.
SUDDEN = 128
# A bend is smooth if a narrower window loses this share of it, and FAR_APART errors.
ROUNDED, FAR_APART = 0.3, 3.3
# The noise around a change is measured on this many bins a side, each an eighth of its window.
SURROUNDING_BINS, FEWEST_AROUND = 32, 12
# Noise that is this much redder around a change grows by this power of it up to the window.
REDDENING = 1.5


@inner
def survives_richer_trend(
    c: Context, segment: Segment, at: int, verdict: Verdict, clear: bool
) -> bool:
    """Whether the change is still there once the trend may bend: a smooth curve's is not."""
    work, own, sign = c.work, c.plan.degree[verdict.family], np.sign(verdict.size)
    richer, window = min(own + 2, DEGREES - 1), verdict.window
    fit_window(c, segment, at, window, verdict.family, richer)
    white = verdict.error**2 / work.factor[own]
    if verdict.size**2 < (AMPLE_IF_CLEAR if clear else AMPLE) ** 2 * white * work.factor[richer]:
        window *= 2 if own or verdict.pooled else 4  # win back what the richer trend loses
    if verdict.margin > verdict.threshold and not verdict.pooled:
        window = max(window, BLOCK)  # in fewer samples, one that is part-way would pass for a bend
    degree, kept = own, KEEPS * abs(verdict.size)
    while True:
        fit_window(c, segment, at, window, verdict.family, richer)
        while richer > degree and work.factor[richer] == np.inf:
            richer -= 1
        size, error = work.size[richer], math.sqrt(white * work.factor[richer])
        if verdict.pooled:
            share = pooled(c.noise, work)[3]
            size, error = without_slope(work, size), share * error + (1 - share) * verdict.error
        if degree == own and size * sign < max(kept, STILL_THERE * error):
            return False
        shrinkage = (work.size[degree] - size) * sign
        doubt = math.sqrt(white * max(work.factor[richer] - work.factor[degree], 0.0))
        if verdict.pooled or richer == degree or shrinkage <= DIFFERENT * doubt:
            return True
        # The richer trend is really there, so the change must pass on it by itself.
        if size * sign < max(kept, verdict.threshold * error):
            return False
        degree, richer = richer, min(richer + 2, own + 4, DEGREES - 1)


@inner
def is_sudden(c: Context, segment: Segment, at: int, verdict: Verdict) -> bool:
    """Whether narrower windows see all of the change too, as far as they can tell."""
    family, size = verdict.family, abs(verdict.size)
    if family + 1 < c.plan.families and c.plan.order[family + 1] == 0:
        family += 1  # a steep stretch would pass for a step on a level
    degree, window = c.plan.degree[family], verdict.window // 2
    while window >= SUDDEN:
        error = math.sqrt(fitted(c, segment, at, window, family, degree) * c.work.factor[degree])
        lost = size - c.work.size[degree] * np.sign(verdict.size)
        if lost > max(ROUNDED * size, FAR_APART * error):
            return False
        if 2 * FAR_APART * error > size:  # narrower ones can tell nothing
            break
        window //= 2
    return True


@inner
def persists(c: Context, segment: Segment, at: int, size: float, error: float, window: int) -> bool:
    """Whether a step on a level lasts. In red noise a large shock looks like one, but decays."""
    family = i64(0)
    variance = fitted(c, segment, at, window, family, family) * c.work.factor[0]
    lost = abs(size) - c.work.size[0] * np.sign(size)
    return lost < max((1 - KEEPS) * abs(size), DIFFERENT * math.sqrt(variance + error**2))


@inner
def is_one_count(c: Context, at: int, verdict: Verdict) -> bool:
    """Whether this is a coarse sensor's last digit turning over, with no noise to dither it."""
    if abs(abs(verdict.size) - c.noise.quantum) >= c.noise.quantum / 2:
        return False
    start, stop, moves = max(at - BLOCK, 0), min(at + BLOCK, len(c.trace.samples)), 0
    need(c.trace, start, stop)
    for i in range(start + 1, stop):
        moves += c.trace.samples[i] != c.trace.samples[i - 1]
    return moves == 1


@inner
def stands_out(c: Context, segment: Segment, at: int, verdict: Verdict) -> bool:
    """Whether the change still passes if the noise around it is redder than the tile's."""
    if c.plan.degree[verdict.family] > 2 or c.plan.order[verdict.family] > 1:
        return True  # second differences would take the trend for noise
    trace, z, count = c.trace, c.work.around, 0
    width = max(min(verdict.window // 8, (segment.stop - segment.start) // SURROUNDING_BINS), 2)
    if width >= BLOCK:
        width = width // BLOCK * BLOCK
    partner = c.plan.partner[verdict.family]
    density = lookup(c.noise.safe, verdict.family, 3.0 * width)
    density = max(density, lookup(c.noise.safe, partner, 3.0 * width))
    grid = BLOCK if width >= BLOCK else 1
    before, after = at // grid * grid, -(-at // grid) * grid
    first = before - min((before - segment.start) // width, SURROUNDING_BINS) * width
    last = after + min((segment.stop - after) // width, SURROUNDING_BINS) * width
    if grid == 1:
        need(trace, first, last)
    for start, stop in ((first, before), (after, last)):
        slope = mean = time = 0.0
        for edge in range(start, stop, width):  # second differences of the bins' means
            new_mean = range_sum(trace.samples, trace.means, edge, edge + width) / width
            new_time = mean_time(trace.clock, edge, edge + width)
            new_slope = (new_mean - mean) / (new_time - time)
            if edge >= start + 2 * width:
                variance = 6 * density * trace.variance[(edge - 1) // BLOCK, CALM] / width
                z[count] = min(abs(new_slope - slope) * width / math.sqrt(variance), 1e15)
                count += 1
            slope, mean, time = new_slope, new_mean, new_time
    if count < FEWEST_AROUND:
        return True
    for k in range(count, len(z)):
        z[k] = 0
    excess = clipped_variance(z, float(count), 2.0)
    if excess < 1 + 9 / math.sqrt(count):  # about four deviations of the measurement
        return True
    return abs(verdict.size) >= verdict.threshold * verdict.error * excess ** (REDDENING / 2)
