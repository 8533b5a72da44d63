"""Is there a change of a given order at a given position?"""

import math
from typing import Any, NamedTuple

from gpu_detect.detection.adaptive.changes import Segment
from gpu_detect.detection.adaptive.fit import fit
from gpu_detect.detection.adaptive.loudness import local_variance
from gpu_detect.detection.adaptive.noise import lookup
from gpu_detect.detection.adaptive.pool import is_red, pool, pooled, window_density
from gpu_detect.detection.adaptive.trace import Trace, outward
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import TAPS

# A simpler trend is kept while its size is within this many errors of the next one's.
AGREEMENT = 2.2
# The residual of a fit is noisy itself, so it counts only beyond this many times the noise.
MISFIT = 1.7
# All the wider stages together raise as many false alarms as this many of one stage.
WIDE_STAGES = 2.0
# Samples are discrete, so a window narrower than this raises no more false alarms.
FINEST = 16.0
# `plan.CROSSINGS` holds at this squared threshold, and grows as it to the power NARROWING / 2.
USUAL_PRICE, NARROWING = 16.0, 2.0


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
    misfit: float  # what the fit leaves, over what the measured noise would
    threshold: float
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
def height(price: float) -> float:
    """The threshold for a price. Higher peaks are narrower, so a window has room for more."""
    price = max(price, 1.0)
    return math.sqrt(max(price + NARROWING * math.log(price / USUAL_PRICE), 1.0))


@inner
def loudness(c: Context, start: int, at: int, stop: int) -> tuple[float, float]:
    """The local variance, and the white variance that stands for rounding in the last fit.

    Without noise to dither it, rounding turns a smooth signal into a staircase.
    """
    variance = local_variance(c.trace, start, at, stop)
    rounding = max(c.noise.rounding * c.work.level / 4 - math.sqrt(variance), 0.0)
    return variance, rounding**2 * (stop - start) / 4


@inner
def fit_window(
    c: Context, segment: Segment, at: int, window: int, family: int, degree: int
) -> tuple[int, int]:
    """Fit a family's change on trends up to `degree`, and return the positions used."""
    start, stop = sides(segment, at, window)
    fit(c.trace, c.work, start, at, stop, c.plan.order[family], degree)
    return start, stop


@inner
def fitted(c: Context, segment: Segment, at: int, window: int, family: int, degree: int) -> float:
    """Fit trends up to `degree`, and return the white variance that fits the family's noise."""
    start, stop = fit_window(c, segment, at, window, family, degree)
    variance, rounding = loudness(c, start, at, stop)
    density = window_density(c.trace, c.noise, family, start, at, stop)
    if 4 * abs((stop - at) - (at - start)) > stop - start:  # lopsided
        partner = c.plan.partner[family]
        density = max(density, window_density(c.trace, c.noise, partner, start, at, stop))
    c.work.expected = variance * density + rounding
    # Once the neighbours are known, what a fit leaves unexplained is noise, whatever was measured.
    return max(c.work.expected, c.work.misfit[degree] / MISFIT if c.work.reviewing else 0.0)


@inner
def best_window(noise: Any, family: int, window: int, degree: int) -> int:
    """The window up to `window` with the least error for a step. In red noise it is narrow."""
    best, least, narrower = window, lookup(noise.safe, family, float(window)) / window, window // 2
    while narrower >= max(2 * degree + 2, TAPS):
        variance = lookup(noise.safe, family, float(narrower)) / narrower
        if variance < 0.9 * least:  # a gain within the error of the measure is none
            best, least = narrower, variance
        narrower //= 2
    return best


@inner
def judge_family(c: Context, segment: Segment, at: int, window: int, family: int) -> Verdict:
    plan, noise, work = c.plan, c.noise, c.work
    degree, tests = plan.degree[family], WIDE_STAGES
    pools = degree == 0 and is_red(noise, window)
    if plan.order[family] == 0 and not pools:
        window = best_window(noise, family, window, degree)
    start, stop = sides(segment, at, window)
    white = fitted(c, segment, at, window, family, degree)
    size, variance = work.size[degree], white * work.factor[degree]
    doubt, width = lookup(noise.doubt, family, float(stop - start)), float(stop - start)
    if pools:
        local, rounding = loudness(c, start, at, stop)
        variance = local * pool(c.trace, noise, work, start, at, stop)
        variance += rounding * work.factor[degree]
        size, width, doubt, _ = pooled(noise, work)
        white, width, tests = local, max(width, FINEST), 1.0
    error = math.sqrt(variance)
    threshold = height(plan.price[family] + 2 * math.log(tests / width))
    margin = normal_score(abs(size) / error, doubt) - threshold
    misfit = work.misfit[degree] / work.expected
    return Verdict(family, window, pools, size, error, white, misfit, threshold, margin)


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
    if richer.window < window and richer.margin < 0 and simple.margin > simple.threshold:
        return simple  # a step that is as smooth as the noise does not show in a few samples
    disagrees = abs(simple.size - richer.size) > AGREEMENT * richer.error
    return richer if disagrees or richer.error < simple.error else simple
