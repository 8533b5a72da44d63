"""Is there a change of a given order at a given position?"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.detection.adaptive.changes import Segment
from gpu_detect.detection.adaptive.fit import DEGREES, fit
from gpu_detect.detection.adaptive.loudness import local_variance
from gpu_detect.detection.adaptive.noise import lookup
from gpu_detect.detection.adaptive.pool import is_red, pool, pooled, window_density, without_slope
from gpu_detect.detection.adaptive.trace import Trace, outward
from gpu_detect.kernels.compiled import inner

# A simpler trend is kept while its size is within this many errors of the next one's.
AGREEMENT = 2.2
# A real change keeps at least this share of its size when it is looked at another way.
KEEPS = 0.5
# The residual of a fit is noisy itself, so it counts only beyond this many times the noise.
MISFIT = 1.7
# Transitions much shorter than this window count as sudden.
SUDDEN = 128
# All the wider stages together raise as many false alarms as this many of one stage.
WIDE_STAGES = 2.0


class Context(NamedTuple):
    trace: Trace
    plan: Any
    noise: Any
    work: Any


class Verdict(NamedTuple):
    family: int
    window: int
    pooled: bool
    size: float
    error: float
    variance: float  # per sample, of the white noise that would give this error
    misfit: float  # the same, for what the fit leaves
    margin: float  # of the score over its threshold, in normal deviations


@inner
def sides(segment: Segment, at: int, window: int) -> tuple[int, int]:
    start, stop = outward(at, -(window // 2)), outward(at, window - window // 2)
    return max(start, segment.start), min(stop, segment.stop)


@inner
def normal_score(score: float, doubt: float) -> float:
    """The normal deviate that is as unlikely as `score`, given the doubt in its variance."""
    freedom = max(2 / max(doubt, 1e-6), 3.0)
    return (freedom - 1) * math.sqrt(math.log1p(score**2 / freedom) / (freedom - 1.5))


@inner
def loudness(c: Context, start: int, at: int, stop: int) -> tuple[float, float]:
    """The local variance, and the white variance that stands for rounding in the last fit.

    Without noise to dither it, rounding turns a smooth signal into a staircase.
    """
    variance = local_variance(c.trace, start, at, stop)
    rounding = max(c.noise.rounding * c.work.level / 4 - math.sqrt(variance), 0.0)
    return variance, rounding**2 * (stop - start) / 4


@inner
def fitted(c: Context, segment: Segment, at: int, window: int, family: int, degree: int) -> float:
    """Fit trends up to `degree`, and return the white variance that fits the family's noise."""
    start, stop = sides(segment, at, window)
    fit(c.trace, c.work, start, at, stop, c.plan.order[family], degree)
    variance, rounding = loudness(c, start, at, stop)
    density = window_density(c.trace, c.noise, family, start, at, stop)
    if 4 * abs((stop - at) - (at - start)) > stop - start:
        partner = c.plan.partner[family]
        density = max(density, window_density(c.trace, c.noise, partner, start, at, stop))
    # Once the neighbours are known, what a fit leaves unexplained is noise, whatever was measured.
    misfit = c.work.misfit[degree] / MISFIT if c.work.reviewing else 0.0
    return max(variance * density + rounding, misfit)


@inner
def best_window(noise: Any, family: int, window: int) -> int:
    """The window up to `window` with the least error for a step. In red noise it is narrow."""
    best, least, narrower = window, lookup(noise.safe, family, float(window)) / window, window // 2
    while narrower >= 8:
        variance = lookup(noise.safe, family, float(narrower)) / narrower
        if variance < 0.9 * least:
            best, least = narrower, variance
        narrower //= 2
    return best


@inner
def judge_family(c: Context, segment: Segment, at: int, window: int, family: int) -> Verdict:
    plan, noise, work = c.plan, c.noise, c.work
    degree, tests = plan.degree[family], WIDE_STAGES
    pools = degree == 0 and is_red(noise, window)
    if plan.order[family] == 0 and not pools:
        window = best_window(noise, family, window)
    start, stop = sides(segment, at, window)
    white = fitted(c, segment, at, window, family, degree)
    size, variance = work.size[degree], white * work.factor[degree]
    doubt, width = lookup(noise.doubt, family, float(stop - start)), float(window)
    if pools:
        local, rounding = loudness(c, start, at, stop)
        variance = local * pool(c.trace, noise, work, start, at, stop)
        variance += rounding * work.factor[degree]
        size, width, doubt, _ = pooled(noise, work)
        white, width, tests = local, max(width, 16.0), 1.0
    error = math.sqrt(variance)
    threshold = math.sqrt(max(plan.price[family] + 2 * math.log(tests / width), 1.0))
    margin = normal_score(abs(size) / error, doubt) - threshold
    return Verdict(family, window, pools, size, error, white, work.misfit[degree], margin)


@inner
def judge(c: Context, segment: Segment, at: int, window: int, order: int) -> Verdict:
    """The verdict on the simplest trend that the data allow."""
    family = 0
    while c.plan.order[family] != order:
        family += 1
    simple = judge_family(c, segment, at, window, family)
    if family + 1 == c.plan.families or c.plan.order[family + 1] != order:
        return simple
    richer = judge_family(c, segment, at, window, family + 1)
    disagrees = abs(simple.size - richer.size) > AGREEMENT * richer.error
    return richer if disagrees or richer.error < simple.error else simple


@inner
def survives_richer_trend(c: Context, segment: Segment, at: int, verdict: Verdict) -> bool:
    """Whether the change is still there once the trend may bend: a smooth curve's is not."""
    work, own = c.work, c.plan.degree[verdict.family]
    degree, window = min(own + 2, DEGREES - 1), verdict.window
    fitted(c, segment, at, window, verdict.family, degree)
    factor = work.factor[own]
    if abs(verdict.size) < 8 * verdict.error * math.sqrt(work.factor[degree] / factor):
        fitted(c, segment, at, 2 * window, verdict.family, degree)  # win back the lost precision
    while degree > own and work.factor[degree] == np.inf:
        degree -= 1
    size, error = work.size[degree], verdict.error * math.sqrt(work.factor[degree] / factor)
    if verdict.pooled:
        share = pooled(c.noise, work)[3]
        size, error = without_slope(work, size), share * error + (1 - share) * verdict.error
    return size * np.sign(verdict.size) >= max(KEEPS * abs(verdict.size), 2 * error)


@inner
def is_sudden(c: Context, segment: Segment, at: int, verdict: Verdict) -> bool:
    """Whether narrower windows see the change too, as far as they can tell."""
    family = verdict.family
    if family + 1 < c.plan.families and c.plan.order[family + 1] == 0:
        family += 1  # a steep stretch would pass for a step on a level
    degree, window = c.plan.degree[family], verdict.window // 2
    while window >= SUDDEN:
        error = math.sqrt(fitted(c, segment, at, window, family, degree) * c.work.factor[degree])
        if c.work.size[degree] * np.sign(verdict.size) + 2.5 * error < KEEPS * abs(verdict.size):
            return False
        if 4 * error > abs(verdict.size):
            break
        window //= 2
    return True
