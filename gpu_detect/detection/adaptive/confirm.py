"""From a candidate to a change: locate it, test it, and tell its order."""

from typing import Any, NamedTuple

import numpy as np

from gpu_detect.detection.adaptive.changes import Segment
from gpu_detect.detection.adaptive.fit import detrend, dot
from gpu_detect.detection.adaptive.judge import Context, Verdict, judge
from gpu_detect.detection.adaptive.locate import NEAR, best_split, locate, prepare
from gpu_detect.detection.adaptive.plan import REVIEW
from gpu_detect.detection.adaptive.pool import is_red
from gpu_detect.detection.adaptive.scrutiny import (
    DIFFERENT,
    KEEPS,
    is_one_count,
    is_sudden,
    persists,
    stands_out,
    survives_richer_trend,
)
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BLOCK

# A change with this score is beyond doubt: noise and smooth curves are caught well below it.
STRONG = 12.0
# The squared score that a second change in the same place needs, to count as being there.
DISTINCT = 12.0
# The same for one more degree of trend.
BEND = 6.0
# A pooled step leans on its narrowest windows, so it falls further short a few samples away.
POOLED_SLACK = 2.5
# A step is clear if its interval is this narrow, and its fit leaves at most CLEAN times the noise.
SHARP, CLEAN = 8, 1.9


class Finding(NamedTuple):
    real: bool
    at: int
    low: int
    high: int
    order: int
    size: float
    error: float
    score: float
    family: int
    variance: float
    clear: bool  # a sharp step that leaves only noise, so no other order need be tried


@inner
def is_clear(c: Context, verdict: Verdict, window: int, interval: int) -> bool:
    sharp = c.plan.order[verdict.family] == 0 and interval <= SHARP
    white = verdict.window == window and not verdict.pooled
    return sharp and white and verdict.misfit <= CLEAN


@inner
def examine(
    c: Context, segment: Segment, at: int, window: int, order: int, slack: float
) -> Finding:
    """Find the best change of one order near `at`, unless it is more than `slack` short there."""
    verdict, low, high = judge(c, segment, at, window, order), at, at
    real = clear = False
    if verdict.margin >= -slack - (POOLED_SLACK if verdict.pooled else 0.0):
        for _ in range(4):
            moved, low, high = locate(c, segment, at, verdict)
            distance, at = abs(moved - at), moved
            if distance:
                verdict = judge(c, segment, at, window, order)
            if distance <= min(verdict.window // 8, BLOCK // 2) or verdict.margin < -slack:
                break
        clear = is_clear(c, verdict, window, high - low)
        real = verdict.margin >= 0 and survives_richer_trend(c, segment, at, verdict, clear)
        real = real and is_sudden(c, segment, at, verdict) and not is_one_count(c, at, verdict)
        real = real and (clear or stands_out(c, segment, at, verdict))
    size, error = verdict.size, verdict.error
    score = abs(size) / error
    family, variance = verdict.family, verdict.variance
    return Finding(real, at, low, high, order, size, error, score, family, variance, clear)


@inner
def classify(c: Context, segment: Segment, found: Finding, window: int) -> Finding:
    """Give a change to the order that explains it best. Another order's filter sees it too."""
    if found.real and found.clear:
        return found
    highest = c.plan.order[c.plan.families - 1]
    degree, best = max(highest, c.plan.degree[found.family]), found
    for order in range(highest + 1):
        if order == best.order or order == found.order:
            continue
        prepare(c, segment, best.at, window, NEAR, degree)
        _, own, _ = best_split(c.work, segment, best.at, best.order, degree)
        position, gain, beside = best_split(c.work, segment, best.at, order, degree)
        # A higher order would otherwise win by taking up the bend of a smooth trend.
        bend = dot(c.work, c.work.value, c.work.value) - BEND * found.variance
        detrend(c.work, degree + 1)
        bend -= dot(c.work, c.work.value, c.work.value)
        if bend > 0:
            own = max(own, bend + best_split(c.work, segment, best.at, best.order, degree + 1)[1])
            bent = best_split(c.work, segment, best.at, order, degree + 1)
            if bend + bent[1] > gain:
                position, gain, beside = bent[0], bend + bent[1], bent[2]
        # A higher order may come with a lower one in the same place, which then names the pair.
        together = order > best.order and own + beside > gain + DISTINCT * found.variance
        if best.real and (gain <= own or together):
            if order > best.order or best.score >= STRONG or not is_red(c.noise, window):
                continue
            position = best.at  # least squares misses a step's sharp edge in red noise
        other = examine(c, segment, position, window, order, np.inf)
        if order < best.order and gain > own and best.real:
            best = other if other.real or best.score < STRONG else best
        elif other.real and (other.score > best.score or not best.real):
            best = other
    return best


@inner
def refit(c: Context, segment: Segment, change: Any, wider: int) -> bool:
    """Refine the size of a step that is as clear in a wider window. False if it is not."""
    if change.order > 0 or change.high - change.low > SHARP:
        return False
    verdict = judge(c, segment, change.at, wider, change.order)
    agrees = abs(verdict.size - change.size) <= DIFFERENT * abs(change.size) / change.score
    if not (
        verdict.margin >= 0 and agrees and is_clear(c, verdict, wider, change.high - change.low)
    ):
        return False
    if abs(verdict.size) / verdict.error > change.score:
        change.size, change.score = verdict.size, abs(verdict.size) / verdict.error
    return True


@inner
def review(c: Context, segment: Segment, at: int, order: int, window: int, wider: int) -> Finding:
    """Test a change again between its final neighbours, and refine it in a wider window."""
    narrow = examine(c, segment, at, window, order, np.inf)
    if narrow.real and order == 0 and c.plan.degree[0] == 0 and is_red(c.noise, window):
        for longer in (wider, min(REVIEW * wider, c.plan.window[c.plan.stages - 1])):
            if not persists(c, segment, narrow.at, narrow.size, narrow.error, longer):
                return Finding(False, *narrow[1:])
    if wider == window:
        return narrow if narrow.real else classify(c, segment, narrow, window)
    wide = examine(c, segment, narrow.at, wider, order, np.inf)
    if narrow.real and narrow.score >= STRONG:
        agrees = abs(wide.size - narrow.size) <= DIFFERENT * narrow.error
        if wide.real and agrees and narrow.low - 1 <= wide.at <= narrow.high + 1:
            return wide if wide.score > narrow.score else narrow
        if order == 0 or narrow.high - narrow.low <= SHARP or wide.real or agrees:
            return narrow
    best = classify(c, segment, wide, wider)
    if best.real:
        return best
    # Noise fades in a wider window. A smooth curve grows, or shows for what it is.
    there = judge(c, segment, narrow.at, wider, order)
    fades = there.size * np.sign(narrow.size) + there.error < KEEPS * abs(narrow.size)
    grows = KEEPS * (abs(wide.size) - DIFFERENT * wide.error) > abs(narrow.size)
    return best if fades or grows or wide.score > narrow.score else narrow
